"""From the wind's speed distribution to the power that a farm has available."""

from coneopf.wind.distributions import Bins, Weibull
from coneopf.wind.power_curve import PowerCurve

__all__ = ["Bins", "PowerCurve", "Weibull"]
