"""From measured wind to scenarios of the power that farms have available."""

from coneopf.wind.distributions import Bins, Weibull
from coneopf.wind.farm import Farm
from coneopf.wind.power_curve import PowerCurve
from coneopf.wind.scenarios import sample, tree

__all__ = ["Bins", "Farm", "PowerCurve", "Weibull", "sample", "tree"]
