"""Conic optimal power flow, compiled straight to sparse matrices."""

from coneopf import startup as startup  # before the slow imports

# isort: split
from coneopf import devices as devices  # registers the built-in devices
from coneopf import wind
from coneopf.api.compilation import compile
from coneopf.api.joint import Joint
from coneopf.api.model import Model
from coneopf.api.solution import Solution
from coneopf.errors import ConeOPFError, InputError, UnavailableError
from coneopf.io import read
from coneopf.io.programs import load_program
from coneopf.methods.security.sample_count import samples_needed
from coneopf.network.merging import merge_samples
from coneopf.network.network import Network
from coneopf.network.outage_sampling import sample_outages
from coneopf.network.periods import Periods
from coneopf.network.samples import Scenarios
from coneopf.network.sampling import sample_loads
from coneopf.results.runs import Runs
from coneopf_backends import Status

__all__ = [
    "ConeOPFError",
    "InputError",
    "Joint",
    "Model",
    "Network",
    "Periods",
    "Runs",
    "Scenarios",
    "Solution",
    "Status",
    "UnavailableError",
    "compile",
    "load_program",
    "merge_samples",
    "read",
    "sample_loads",
    "sample_outages",
    "samples_needed",
    "wind",
]
