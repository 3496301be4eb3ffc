"""The continuous program that is left once the integer columns have their values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.matrices import canonical
from coneopf_backends.program import ConicProgram


class Fixed:
    """`program` has the same columns, but the integer ones are empty.

    Rows that hold no other column are left out, since their duals could be anything.
    """

    def __init__(self, whole: ConicProgram, x: Floats) -> None:
        assert whole.integer is not None
        self._integer, cones = whole.integer, whole.cones
        self.values = np.where(whole.integer, np.round(x), 0.0) + 0.0  # no -0.0
        free = sparse.diags_array((~whole.integer).astype(np.float64))
        A, P = canonical(whole.A @ free), canonical(free @ whole.P @ free)
        A.eliminate_zeros()
        P.eliminate_zeros()
        self._rows = rows = cones.whole(np.bincount(A.indices, minlength=cones.rows) > 0)
        pull = whole.P @ self.values + whole.P.T @ self.values
        b = whole.b - whole.A @ self.values
        # By how much the integers miss those rows, relative to their terms.
        size = np.maximum(np.abs(whole.b), abs(whole.A) @ np.abs(self.values))
        size[cones.linear :] = size[cones.linear :][~rows[cones.linear :]].max(initial=1.0)
        self.violation = cones.violation(np.where(rows, 0.0, b / np.maximum(size, 1.0)))
        self.program = ConicProgram(
            P,
            np.where(whole.integer, 0.0, whole.c + pull),
            canonical(A[rows]),
            b[rows],
            cones.of_rows(rows),
            whole.scale,
            whole.objective(self.values),
        )

    def restore(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """`x` and `z` of the whole program, from an answer to `program`."""
        duals = np.zeros(len(self._rows))
        duals[self._rows] = z
        return np.where(self._integer, self.values, x), duals


def relaxation(program: ConicProgram) -> ConicProgram:
    """The program with every column continuous."""
    return replace(program, integer=None)
