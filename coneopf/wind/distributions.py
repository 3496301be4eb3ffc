"""Distributions of wind speed, and their division into scenarios."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import nonnegative_array, positive, require_count, share
from coneopf.errors import InputError
from coneopf.network.schema import Array


class Bins(NamedTuple):
    """Bins hold the `speed` in the middle of each bin, in m/s, and the `probability` of each.

    Examples:
        >>> co.wind.Weibull(2, 8).bins(width=5, count=3).speed.tolist()
        [2.5, 7.5, 12.5]
    """

    speed: Array
    probability: Array


@dataclass(frozen=True)
class Weibull:
    """This wind exceeds a speed v with probability (1 - calm) exp(-(v / scale)^shape).

    Args:
        shape: Weibull's shape, usually near 2.
        scale: Weibull's scale, in m/s.
        calm: The share of time with no wind at all.

    Examples:
        >>> print(co.wind.Weibull(2, 8, calm=0.1).exceedance(0))
        0.9
    """

    shape: float
    scale: float
    calm: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", positive("shape", self.shape))
        object.__setattr__(self, "scale", positive("scale", self.scale))
        object.__setattr__(self, "calm", share("calm", self.calm, or_zero=True))

    @classmethod
    def rayleigh(cls, scale: float) -> Self:
        """Return the distribution with a shape of 2.

        Args:
            scale: Weibull's scale: 2 / sqrt(pi) times the mean, or sqrt(2) times the mode.

        Examples:
            >>> co.wind.Weibull.rayleigh(8).shape
            2.0
        """
        return cls(2.0, scale)

    def exceedance(self, speed: ArrayLike) -> Array:
        """Return the probability of wind faster than each `speed`, in m/s.

        Examples:
            >>> co.wind.Weibull(2, 8).exceedance([4, 8]).round(2).tolist()
            [0.78, 0.37]
        """
        with np.errstate(over="ignore"):
            reduced = (nonnegative_array("speed", speed) / self.scale) ** self.shape
        return np.asarray((1 - self.calm) * np.exp(-reduced))

    def density(self, speed: ArrayLike) -> Array:
        """Return the probability per m/s at each `speed`. It leaves out the calms.

        Examples:
            >>> co.wind.Weibull(2, 8).density([4, 8]).round(3).tolist()
            [0.097, 0.092]
        """
        with np.errstate(divide="ignore"):
            rise = (nonnegative_array("speed", speed) / self.scale) ** (self.shape - 1)
        return np.asarray(self.shape / self.scale * rise * self.exceedance(speed))

    def speed_exceeded(self, probability: ArrayLike) -> Array:
        """Return the speed in m/s that the wind exceeds with each `probability`.

        Examples:
            >>> print(co.wind.Weibull(2, 8).speed_exceeded(0.5).round(2))
            6.66
        """
        probability = nonnegative_array("probability", probability)
        if (probability > 1).any():
            raise InputError(f"a probability cannot be {probability.max():g}")
        with np.errstate(divide="ignore"):
            reduced = np.maximum(np.log((1 - self.calm) / probability), 0.0)
        return np.asarray(self.scale * reduced ** (1 / self.shape))

    def bins(self, width: float, count: int) -> Bins:
        """Divide the speeds from 0 into `count` bins of `width` m/s.

        The probabilities fall short of 1 by `exceedance(width * count)`. `Scenarios` takes a
        shortfall only if it is as small as a rounding error, so let the bins cover the tail.

        Examples:
            >>> print(co.wind.Weibull(2, 8).bins(width=1, count=30).probability.sum().round(4))
            1.0
        """
        width = positive("width", width)
        require_count("count", count)
        edges = width * np.arange(count + 1)
        above = self.exceedance(edges)
        above[0] = 1.0  # the first bin takes the calms
        return Bins(edges[:-1] + width / 2, above[:-1] - above[1:])
