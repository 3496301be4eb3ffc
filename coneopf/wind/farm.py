"""Turbines that stand in the same wind."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import require_count, share
from coneopf.errors import InputError
from coneopf.network.samples import Scenarios
from coneopf.network.schema import Array
from coneopf.wind.distributions import Weibull
from coneopf.wind.power_curve import PowerCurve

AVAILABLE = "wind.available"
_QUADRATURE_POINTS = 100_000


class Farm:
    """A farm is a number of turbines in one wind. Call it with speeds in m/s to get MW.

    Args:
        turbines: How many there are of each power curve.
        wind: The distribution of the speed at hub height.
        loss: The share of the power that wakes and other losses take.

    Examples:
        >>> curve = co.wind.PowerCurve.linear(3, 12, 25, rating=2)
        >>> print(co.wind.Farm({curve: 20}, co.wind.Weibull(2, 8), loss=0.15)(15))
        34.0
    """

    def __init__(
        self, turbines: Mapping[PowerCurve, int], wind: Weibull, loss: float = 0.0
    ) -> None:
        curves = list(turbines) if isinstance(turbines, Mapping) else []
        if not curves or not all(isinstance(curve, PowerCurve) for curve in curves):
            raise InputError("turbines must map each PowerCurve to a count, as {curve: 20}")
        for count in turbines.values():
            require_count("a count of turbines", count)
        if not isinstance(wind, Weibull):
            raise InputError(
                f"wind must be a Weibull, such as a fit's distribution, not {type(wind).__name__}"
            )
        self.turbines, self.wind, self.loss = (
            dict(turbines),
            wind,
            share("loss", loss, or_zero=True),
        )

    @property
    def rating(self) -> float:
        """This is the installed power in MW, before losses."""
        return sum(count * curve.rating for curve, count in self.turbines.items())

    def __call__(self, speed: ArrayLike) -> Array:
        gross = sum(count * curve(speed) for curve, count in self.turbines.items())
        return np.asarray((1 - self.loss) * gross)

    def states(self, count: int) -> Scenarios:
        """Return `count` equally likely outputs, rising, each the mean of its slice of the
        distribution.

        Examples:
            >>> curve = co.wind.PowerCurve.linear(3, 12, 25, rating=2)
            >>> farm = co.wind.Farm({curve: 20}, co.wind.Weibull(2, 8))
            >>> len(farm.states(3))
            3
        """
        require_count("count", count)
        points = count * max(_QUADRATURE_POINTS // count, 1)
        output = self(self.wind.speed_exceeded((np.arange(points) + 0.5) / points))
        return Scenarios({AVAILABLE: np.sort(output).reshape(count, -1).mean(axis=1)})

    def __repr__(self) -> str:
        return f"<Farm: {sum(self.turbines.values())} turbines, {self.rating:g} MW>"
