"""Gaussian elimination of 2x2 blocks in every lane, on one symmetric pattern.

The values need not be symmetric. Nothing is pivoted, so the diagonal blocks must stay regular.
Block k is entries 4k to 4k + 3 of a lane array, row by row. The diagonal blocks come first, and
then each block below the diagonal with its mirror image.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Ints
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.ordering import minimum_degree
from coneopf_backends.lanes.vector import Pointers, Vector
from coneopf_backends.matrices import owners

Block = tuple[Vector, Vector, Vector, Vector]


class BlockPattern(NamedTuple):
    size: int
    # The rows below the diagonal in column j are row[column[j] : column[j + 1]].
    column: Ints
    row: Ints
    # The block from which each product is subtracted, in the order they are formed.
    target: Ints

    @property
    def blocks(self) -> int:
        return self.size + 2 * len(self.row)

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """The numbers of these blocks."""
        keys = owners(self.column).astype(np.int64) * self.size + self.row
        low, high = np.minimum(rows, columns).astype(np.int64), np.maximum(rows, columns)
        below = self.size + 2 * np.searchsorted(keys, low * self.size + high)
        return np.where(rows == columns, rows, below + (rows < columns)).astype(np.int32)


def analyse(rows: Ints, columns: Ints, size: int) -> tuple[BlockPattern, Ints]:
    """The pattern that holds these blocks and their fill, and each block row's position in it."""
    rows, columns = rows[rows != columns], columns[rows != columns]
    both = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    graph = sparse.csr_array((np.ones(len(both[0]), dtype=bool), both), shape=(size, size))
    indptr, indices = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    none, ones = np.zeros(size, dtype=bool), np.ones(size, dtype=np.int64)
    order, column, neighbours = minimum_degree(indptr, indices, ones, none, none, 2**62)
    position = np.empty(size, dtype=np.int32)
    position[order] = np.arange(size)
    owner = owners(column).astype(np.int64)
    row = (np.sort(owner * size + position[neighbours]) % size).astype(np.int32)
    partners = np.diff(column)[owner]
    left = np.repeat(np.arange(len(row)), partners)
    right = np.arange(len(left)) + (column[owner] - np.cumsum(partners) + partners)[left]
    pattern = BlockPattern(size, column, row, row[:0])
    return pattern._replace(target=pattern.places(row[left], row[right])), position


@kernel
def solve(f: Pointers, K: Pointers, X: Pointers) -> None:
    """Overwrite X, a block for each row and so two right-hand sides, with the solution.

    K is used up.
    """
    product = 0
    for j in range(f.size):
        first, end = f.column[j], f.column[j + 1]
        a, b, c, d = _get(K, j)
        scale = 1.0 / (a * d - b * c)
        inverse = d * scale, -b * scale, -c * scale, a * scale
        for k in range(first, end):
            _scale(K, f.size + 2 * k + 1, inverse)
        _scale(X, j, inverse)
        for i in range(first, end):
            lower = _get(K, f.size + 2 * i)
            for k in range(first, end):
                _subtract(K, f.target[product], lower, _get(K, f.size + 2 * k + 1))
                product += 1
            _subtract(X, f.row[i], lower, _get(X, j))
    for j in range(f.size - 1, -1, -1):
        for k in range(f.column[j], f.column[j + 1]):
            _subtract(X, j, _get(K, f.size + 2 * k + 1), _get(X, f.row[k]))


@kernel
def add(K: Pointers, k: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    """Add [[a, b], [c, d]] to block k."""
    K[4 * k] += a
    K[4 * k + 1] += b
    K[4 * k + 2] += c
    K[4 * k + 3] += d


@kernel
def _get(K: Pointers, k: int) -> Block:
    return K[4 * k], K[4 * k + 1], K[4 * k + 2], K[4 * k + 3]


@kernel
def _scale(K: Pointers, k: int, left: Block) -> None:
    (a, b, c, d), (e, f, g, h) = left, _get(K, k)
    K[4 * k], K[4 * k + 1] = a * e + b * g, a * f + b * h
    K[4 * k + 2], K[4 * k + 3] = c * e + d * g, c * f + d * h


@kernel
def _subtract(K: Pointers, k: int, left: Block, right: Block) -> None:
    (a, b, c, d), (e, f, g, h) = left, right
    K[4 * k] = K[4 * k] - a * e - b * g
    K[4 * k + 1] = K[4 * k + 1] - a * f - b * h
    K[4 * k + 2] = K[4 * k + 2] - c * e - d * g
    K[4 * k + 3] = K[4 * k + 3] - c * f - d * h
