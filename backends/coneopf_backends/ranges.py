"""A linear program as simplex solvers take it: bounds on columns, and on ranged rows.

A row of one entry becomes a bound on its column, and rows that are equal but for their sign
become one range. Columns and ranges together are the quantities, columns first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.wedges import flattening, wedge_sides

_NO_ROW = -1


class Side(NamedTuple):
    """One bound of each quantity, and the row of the program that sets it."""

    bound: Floats
    row: Ints


class Ranges:
    """Row `i` of the flattened `A` is `factor[i]` times the quantity `target[i]`."""

    def __init__(self, program: ConicProgram) -> None:
        self.sides = wedge_sides(program)
        self._flattening = flattening(program, self.sides)
        A = sparse.csr_array(self._flattening @ program.A)
        A.sort_indices()
        A.eliminate_zeros()
        rows, self.columns = A.shape
        lengths = np.diff(A.indptr)
        leading = np.where(lengths > 0, np.append(A.data, 1.0)[A.indptr[:-1]], 1.0)
        single = lengths == 1
        self.factor = np.where(single, leading, np.sign(leading))
        A.data /= self.factor[owners(A.indptr)]

        others = np.flatnonzero(~single)
        kept, place = np.unique(_first_equal(A[others]), return_inverse=True)
        self.matrix = A[others[kept]]
        self.target = np.empty(rows, np.int64)
        self.target[single] = A.indices[A.indptr[:-1][single]]
        self.target[others] = self.columns + place
        self._equality = np.arange(rows) < program.cones.zero
        self.set_bounds(program.b)

    def set_bounds(self, b: Floats) -> None:
        b = np.asarray(self._flattening @ b)
        self._lower, self._upper = self._tightest(b, -1.0), self._tightest(b, 1.0)
        # Bounds that cross by a rounding error meet. `contradiction` finds those that really do.
        self.lower, self.upper = np.minimum(self._lower.bound, self._upper.bound), self._upper.bound

    def _tightest(self, b: Floats, sign: float) -> Side:
        rows = np.flatnonzero(self._equality | (sign * self.factor > 0))
        values, target = sign * b[rows] / self.factor[rows], self.target[rows]
        bound = np.full(self.columns + self.matrix.shape[0], np.inf)
        np.minimum.at(bound, target, values)
        setting = values == bound[target]
        # Of rows that tie the first is taken, so that an equality gets the dual.
        row = np.full(bound.size, b.size)
        np.minimum.at(row, target[setting], rows[setting])
        return Side(sign * bound, np.where(row < b.size, row, _NO_ROW))

    def duals(self, multipliers: Floats) -> Floats:
        """The program's `z`, from multipliers that are positive at a quantity's lower bound."""
        return self._spread(np.maximum(multipliers, 0), np.minimum(multipliers, 0))

    def ray(self, of_ranges: Floats) -> Floats:
        """The program's certificate of infeasibility, from multipliers of the ranges alone."""
        return self.duals(np.concatenate([-(self.matrix.T @ of_ranges), of_ranges]))

    def contradiction(self, tol: float) -> Floats | None:
        """A certificate of infeasibility, if bounds cross or an empty range excludes 0."""
        lower, upper = self._lower.bound, self._upper.bound
        empty = np.concatenate([np.zeros(self.columns, bool), np.diff(self.matrix.indptr) == 0])
        excess = np.where(empty, np.maximum(lower, -upper), lower - upper)
        if excess.max(initial=0.0) <= tol:
            return None
        worst = (np.arange(excess.size) == excess.argmax()).astype(np.float64)
        return self._spread(worst * (~empty | (lower > tol)), -worst * (~empty | (upper < -tol)))

    def _spread(self, at_lower: Floats, at_upper: Floats) -> Floats:
        z = np.zeros(self.factor.size)
        for side, multipliers in ((self._lower, at_lower), (self._upper, at_upper)):
            bounded = side.row != _NO_ROW
            z[side.row[bounded]] -= multipliers[bounded] / self.factor[side.row[bounded]]
        return np.asarray(self._flattening.T @ z)


def _first_equal(A: "sparse.csr_array[np.float64]") -> Ints:
    """For each row, the first one that equals it."""
    keys = np.asarray(A @ np.random.default_rng(0).uniform(1, 2, A.shape[1]))
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    differs = np.diff(sparse.csr_array(A - A[first[group]]).indptr) > 0  # keys can collide
    return np.where(differs, np.arange(A.shape[0]), first[group])
