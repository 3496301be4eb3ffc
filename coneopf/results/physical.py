"""Which copies of a point meet the exact equations, as the devices state them apart from rows."""

import numpy as np

from coneopf.compiler.point import Point, result_units
from coneopf.network.schema import Array

# Per unit of power: 1 kW on a base of 100 MVA.
PHYSICAL_TOL = 1e-5


def mismatch_by_copy(point: Point) -> Array:
    """The largest mismatch in each copy, in per unit; nan for a copy without values."""
    worst = np.zeros(point.leading or 1)
    for name in result_units(point.block):
        if name.endswith((".p_mismatch", ".q_mismatch")):
            worst = np.maximum(worst, np.abs(point[name]).max(axis=-1, initial=0.0))
    return worst / point.base_mva
