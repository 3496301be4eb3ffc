"""Cones that are linear in truth: `t >= norm(u, 0, ...)` is the wedge `t + u >= 0`, `t - u >= 0`.

Ratings take that form in a model without reactive power.
"""

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Ints
from coneopf_backends.errors import CurvedConeError
from coneopf_backends.program import ConicProgram


def _tails_in_use(program: ConicProgram) -> tuple[Ints, Ints]:
    """The rows after a cone's first that are not 0, and the cone of each."""
    cones, used = program.cones, program.b != 0
    used[program.A.indices[program.A.data != 0]] = True
    used[: cones.linear] = used[cones.soc_heads] = False
    rows = np.flatnonzero(used)
    return rows, np.searchsorted(cones.soc_heads, rows) - 1


def is_curved(program: ConicProgram) -> bool:
    """Whether any cone is more than a wedge."""
    return bool((np.diff(_tails_in_use(program)[1]) == 0).any())


def wedge_sides(program: ConicProgram) -> Ints:
    """Each cone's row `u`, or its first row if it has none."""
    cones = program.cones
    if not cones.soc:
        return np.zeros(0, np.int64)
    rows, owner = _tails_in_use(program)
    if (np.diff(owner) == 0).any():
        others = "'scip' or 'mosek'" if program.has_integers else "'clarabel' or 'lanes'"
        raise CurvedConeError(
            "the solver highs takes linear constraints only, but this program holds second-order "
            f"cones; use the formulation 'dc', or the solver {others}"
        )
    sides = cones.soc_heads.copy()
    sides[owner] = rows
    return sides


def flattening(program: ConicProgram, sides: Ints) -> "sparse.csr_array[np.float64]":
    """`T` such that `Ts` is the equalities and then inequalities. Their duals map back by `T'`."""
    cones, rows = program.cones, sparse.eye_array(program.b.size, format="csr")
    if not cones.soc:
        return rows
    t, u = rows[cones.soc_heads], rows[sides]
    return sparse.csr_array(sparse.vstack([rows[: cones.linear], t + u, t - u]))
