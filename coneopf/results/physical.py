"""Which copies of a point meet the exact equations, as the devices state them apart from rows."""

from typing import NamedTuple

import numpy as np

from coneopf.compiler.point import Point, result_units
from coneopf.network.schema import Array

# Per unit of power: 1 kW on a base of 100 MVA.
PHYSICAL_TOL = 1e-5


class Figure(NamedTuple):
    """Something that the check measures, in every table whose device has this `output`."""

    output: str
    title: str
    unit: str
    adds_up: bool = False  # over the elements

    def sizes(self, point: Point) -> dict[str, Array]:
        """By table, with a row for each copy."""
        names = (name for name in result_units(point.block) if name.endswith(f".{self.output}"))
        return {name.partition(".")[0]: np.atleast_2d(np.abs(point[name])) for name in names}


FIGURES = {
    "cone_gap": Figure("cone_gap", "largest cone gap", "pu"),
    "fictitious_mw": Figure("p_fictitious", "fictitious loss", "MW", True),
    "fictitious_mvar": Figure("q_fictitious", "fictitious reactive loss", "MVAr", True),
    "mismatch_mw": Figure("p_mismatch", "largest mismatch", "MW"),
    "mismatch_mvar": Figure("q_mismatch", "largest mismatch", "MVAr"),
    "loop_error": Figure("loop_error", "largest loop error", "deg"),
}


def mismatch_by_copy(point: Point) -> Array:
    """The largest mismatch in each copy, in per unit; nan for a copy without values."""
    worst = np.zeros(point.leading or 1)
    for name in ("mismatch_mw", "mismatch_mvar"):
        for sizes in FIGURES[name].sizes(point).values():
            worst = np.maximum(worst, sizes.max(axis=1, initial=0.0))
    return worst / point.base_mva
