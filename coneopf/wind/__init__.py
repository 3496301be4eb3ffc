"""From measured wind to scenarios of the power that farms have available."""

from coneopf.wind.distributions import Weibull
from coneopf.wind.farm import Farm
from coneopf.wind.files import read_power_curve, read_speeds
from coneopf.wind.fitting import fit
from coneopf.wind.markov import MarkovChain
from coneopf.wind.power_curve import PowerCurve
from coneopf.wind.reduction import reduce
from coneopf.wind.scenarios import sample, tree

__all__ = [
    "Farm",
    "MarkovChain",
    "PowerCurve",
    "Weibull",
    "fit",
    "read_power_curve",
    "read_speeds",
    "reduce",
    "sample",
    "tree",
]
