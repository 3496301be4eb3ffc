"""The power of a turbine or a farm at each wind speed."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import nonnegative_array, positive
from coneopf.errors import InputError
from coneopf.network.schema import Array


class PowerCurve:
    """A power curve joins points with straight lines, and gives no power outside them.

    Call it with speeds of any shape: `curve(bins.speed)`.

    Args:
        speed: Rising speeds in m/s.
        power: The MW at each.

    Examples:
        >>> co.wind.PowerCurve([3, 12, 25], [0, 2, 2])([7.5, 30]).tolist()
        [1.0, 0.0]
    """

    def __init__(self, speed: ArrayLike, power: ArrayLike) -> None:
        self.speed = nonnegative_array("speed", speed)
        self.power = nonnegative_array("power", power)
        if self.speed.ndim != 1 or self.speed.size < 2 or self.power.shape != self.speed.shape:
            raise InputError(
                "a power curve needs two or more speeds and a power for each, "
                f"got shapes {self.speed.shape} and {self.power.shape}"
            )
        for before in np.flatnonzero(np.diff(self.speed) <= 0)[:1]:
            raise InputError(
                f"the speeds must rise, but speed[{before + 1}] is {self.speed[before + 1]:g} "
                f"after {self.speed[before]:g}"
            )
        self.speed.flags.writeable = self.power.flags.writeable = False

    @classmethod
    def linear(cls, cut_in: float, rated_speed: float, cut_out: float, rating: float) -> Self:
        """Rise from 0 at `cut_in` to `rating` at `rated_speed`, and hold it up to `cut_out`.

        Examples:
            >>> print(co.wind.PowerCurve.linear(3, 12, 25, rating=2)(7.5))
            1.0
        """
        cut_in = positive("cut_in", cut_in, or_zero=True)
        rated_speed, cut_out = positive("rated_speed", rated_speed), positive("cut_out", cut_out)
        rating = positive("rating", rating, or_zero=True)
        if not cut_in < rated_speed < cut_out:
            raise InputError(
                "expected cut_in < rated_speed < cut_out, "
                f"got {cut_in:g}, {rated_speed:g} and {cut_out:g}"
            )
        return cls([cut_in, rated_speed, cut_out], [0.0, rating, rating])

    @property
    def rating(self) -> float:
        """This is the highest power, in MW."""
        return float(self.power.max())

    def __call__(self, speed: ArrayLike) -> Array:
        speed = nonnegative_array("speed", speed)
        return np.asarray(np.interp(speed, self.speed, self.power, left=0.0, right=0.0))

    def __repr__(self) -> str:
        return f"<PowerCurve: {self.rating:g} MW, from {self.speed[0]:g} to {self.speed[-1]:g} m/s>"
