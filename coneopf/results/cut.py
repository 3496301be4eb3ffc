"""A plane below the optimal value."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coneopf.errors import InputError
from coneopf.network.schema import Array


@dataclass(frozen=True, eq=False)
class Cut:
    """A cut states that optimum >= `intercept` + sum(`slope[column]` * values), for all values.

    Call it with values by column to get that bound.

    `value` is the optimum that was found, tie-break included. An intercept of -inf means that the
    duals prove nothing. From a batch, everything has a leading sample axis.

    Examples:
        >>> sol.cut("bus.pd").slope["bus.pd"].shape
        (8,)
    """

    value: Array
    slope: dict[str, Array]
    intercept: Array

    def __call__(self, values: Mapping[str, ArrayLike]) -> Array:
        """The lower bound at these values."""
        if set(values) != set(self.slope):
            raise InputError(f"give values for exactly these columns: {', '.join(self.slope)}")
        total = self.intercept
        for name, slope in self.slope.items():
            terms = plane_terms(slope, values[name])
            total = total + terms.reshape(*np.shape(self.intercept), -1).sum(axis=-1)
        return total


def plane_terms(slope: Array, values: ArrayLike) -> Array:
    """slope * values, where a limit without a slope may be infinite."""
    return np.asarray(slope * np.where(slope == 0, 0.0, values))
