"""LDL' of a quasi-definite matrix in every lane, without pivoting, on one shared pattern.

Column j of the lower triangle lies at column[j] .. column[j + 1], diagonal first. The factor
overwrites the matrix, with 1/D on the diagonal.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.ordering import minimum_degree
from coneopf_backends.lanes.vector import Pointers, Vector, absolute, copysign, maximum, repeat
from coneopf_backends.matrices import owners

# One index is stored for each product, so this is about 400 MB.
MOST_PRODUCTS = 100_000_000


class TooDenseError(Exception):
    """The factor has too much fill for this method."""


class Factor(NamedTuple):
    size: int
    column: Ints
    row: Ints
    # Where each product of two entries of a column is subtracted, in the order they are formed.
    target: Ints
    # 1 where a column's rows are the next column's, so that the two are eliminated together.
    twin: Ints
    # The regularisation of each pivot, with the pivot's sign.
    shift: Floats

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries of the symmetric matrix are stored."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        return _places(self.column, self.row, high.astype(np.int64), low.astype(np.int64))


def analyse(rows: Ints, columns: Ints, shift: Floats) -> tuple[Factor, Ints]:
    """The factor for a matrix with these entries, and the position of each unknown in it."""
    size = len(shift)
    hollow: Bools = np.ones(size, dtype=bool)
    hollow[rows[rows == columns]] = False
    rows, columns = rows[rows != columns], columns[rows != columns]
    both = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    graph = sparse.csr_array((np.ones(len(both[0]), dtype=bool), both), shape=(size, size))
    indptr, indices = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    order, pointers, neighbours = minimum_degree(indptr, indices, hollow, MOST_PRODUCTS)
    if len(order) < size:
        raise TooDenseError
    position = np.empty(size, dtype=np.int64)
    position[order] = steps = np.arange(size)
    owner = owners(pointers)
    keys = np.sort(np.concatenate([owner * size + position[neighbours], steps * (size + 1)]))
    column, row = (pointers + np.arange(size + 1)).astype(np.int32), (keys % size).astype(np.int32)
    return Factor(size, column, row, *_targets(column, row), shift[order]), position


@kernel
def _places(column: Ints, row: Ints, rows: Ints, columns: Ints) -> Ints:
    places = np.empty(len(rows), dtype=np.int32)
    for k in range(len(rows)):
        low, high = column[columns[k]], column[columns[k] + 1] - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if row[middle] < rows[k] else (low, middle)
        places[k] = low
    return places


@kernel
def _targets(column: Ints, row: Ints) -> tuple[Ints, Ints]:
    size, total = len(column) - 1, 0
    twin = np.zeros(size, dtype=np.int8)
    for j in range(size):
        below = column[j + 1] - column[j] - 1
        if below and row[column[j] + 1] == j + 1 and not (j and twin[j - 1]):
            twin[j] = below == column[j + 2] - column[j + 1]
        total += 0 if twin[j] else below * (below + 1) // 2
    target, product = np.empty(total, dtype=np.int32), 0
    for j in range(size):
        for a in range(column[j] + 1, 0 if twin[j] else column[j + 1]):
            place = column[row[a]]
            for b in range(a, column[j + 1]):
                while row[place] != row[b]:
                    place += 1
                target[product] = place
                product += 1
    return target, twin


@kernel
def clear(f: Pointers, K: Pointers) -> None:
    """Leave only the regularisation in the matrix."""
    for k in range(f.column[f.size]):
        K[k] = 0.0
    for j in range(f.size):
        K[f.column[j]] = f.shift[j]


@kernel
def factorise(f: Pointers, K: Pointers, signs_known: bool) -> None:
    j = product = 0
    while j < f.size:
        first, end = f.column[j], f.column[j + 1]
        inverse = _invert_pivot(f, K, j, signs_known)
        if not f.twin[j]:
            for a in range(first + 1, end):
                multiplier = K[a] * inverse
                for b in range(a, end):
                    K[f.target[product]] -= multiplier * K[b]
                    product += 1
                K[a] = multiplier
            j += 1
            continue
        # The next column has the same rows, so one pass over the targets serves both.
        beside, multiplier = end - first - 1, K[first + 1] * inverse
        for b in range(first + 1, end):
            K[b + beside] -= multiplier * K[b]
        K[first + 1], next_inverse = multiplier, _invert_pivot(f, K, j + 1, signs_known)
        for a in range(first + 2, end):
            multiplier, next_multiplier = K[a] * inverse, K[a + beside] * next_inverse
            for b in range(a, end):
                K[f.target[product]] -= multiplier * K[b] + next_multiplier * K[b + beside]
                product += 1
            K[a], K[a + beside] = multiplier, next_multiplier
        j += 2


@kernel(inline="always")
def _invert_pivot(f: Pointers, K: Pointers, j: int, sign_known: bool) -> Vector:
    """A pivot that rounding has erased is put right, and so is its sign if that is known."""
    pivot = K[f.column[j]]
    size = maximum(absolute(pivot), abs(f.shift[j]))
    K[f.column[j]] = inverse = 1.0 / copysign(size, repeat(f.shift[j]) if sign_known else pivot)
    return inverse


@kernel
def surplus_negatives(f: Pointers, K: Pointers) -> Vector:
    """How many more pivots are negative than a convex program's would be, once factorised."""
    surplus = repeat(0.0)
    for j in range(f.size):
        surplus += copysign(0.5, f.shift[j]) - copysign(0.5, K[f.column[j]])
    return surplus


@kernel
def add_to_primal_pivots(f: Pointers, K: Pointers, amount: Vector) -> None:
    for j in range(f.size):
        if f.shift[j] > 0:
            K[f.column[j]] += amount


@kernel
def solve(f: Pointers, K: Pointers, x: Pointers) -> None:
    """Overwrite the right-hand side x with the solution."""
    for j in range(f.size):
        first, value = f.column[j], x[j]
        for a in range(first + 1, f.column[j + 1]):
            x[f.row[a]] -= K[a] * value
        x[j] = value * K[first]
    for j in range(f.size - 1, -1, -1):
        value = x[j]
        for a in range(f.column[j + 1] - 1, f.column[j], -1):
            value -= K[a] * x[f.row[a]]
        x[j] = value
