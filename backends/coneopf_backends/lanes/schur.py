"""The system that joins linked blocks: the sum of their Schur complements.

    [ K1      B1 ]
    [     K2  B2 ]      S = sum of (Ck - Bk' Kk^-1 Bk), over the columns that copies share
    [ B1' B2' C  ]

Columns that the same copies share form a group, and S is dense between groups that meet in a copy.
It is thus one dense matrix for scenarios, and block-tridiagonal for periods.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.lanes.factor import backward, factorise, forward, surplus_negatives
from coneopf_backends.lanes.pattern import Factor, analyse_groups
from coneopf_backends.lanes.structure import PRIMAL_REGULARISATION
from coneopf_backends.lanes.vector import by_lane, pointers
from coneopf_backends.matrices import owners


class _System(NamedTuple):
    K: Floats
    x: Floats
    work: Floats


class Schur:
    def __init__(self, block: Factor, linked: Ints, width: int) -> None:
        """`linked` has, for each copy and border unknown, its column in the whole, or -1."""
        self._block, present = block, linked >= 0
        copy = np.nonzero(present)[0]
        columns, unknown = np.unique(linked[present], return_inverse=True)
        signature = np.bincount(unknown, np.random.default_rng(0).random(len(linked))[copy])
        _, group, sizes = np.unique(signature, return_inverse=True, return_counts=True)
        member = sparse.csr_array((np.ones(len(copy)), (copy, group[unknown])))
        meets = sparse.coo_array(member.T @ member)
        shift = np.full(len(columns), PRIMAL_REGULARISATION * 1e-4)
        self._factor, position = analyse_groups(meets.row, meets.col, sizes, shift)
        position = position[np.argsort(np.argsort(group, kind="stable"))]

        # What is not linked, and the lanes that only fill the last group, add to a spare place.
        size, entries = self._factor.size, len(self._factor.row)
        self._system = _System(np.zeros(entries + 1), np.zeros(size + 1), np.zeros(size))
        at = np.full((-(-len(linked) // width) * width, linked.shape[1]), size, dtype=np.int32)
        at[: len(linked)][present] = position[unknown]
        first = block.column[block.interior]
        one = at[:, block.row[first:] - block.interior]
        other = at[:, owners(block.column[block.interior :] - first)]
        places, both = np.full_like(one, entries), np.maximum(one, other) < size
        places[both] = self._factor.places(one[both], other[both])
        self._places, self._sums = by_lane(places, width), by_lane(at, width)
        self._sources = by_lane(at[: len(linked)], width)

    def factorise(self, K: Floats, signs_known: bool, damping: float) -> float:
        """From the blocks' partial factors. Returns how many pivots have the wrong sign."""
        _sum(K, self._places, self._system.K)
        self._system.K[self._factor.column[:-1]] += damping
        return _factorise(self._factor, self._system, signs_known)

    def solve(self, x: Floats) -> None:
        """Replace each block's share of the right-hand side, in its border, by the solution."""
        _sum(x, self._sums, self._system.x)
        _solve(self._factor, self._system)
        self._system.x[-1] = 0.0
        x[:, self._block.interior :] = self._system.x[self._sources]


@kernel
def _sum(values: Floats, places: Ints, total: Floats) -> None:
    """Add up the last entries of every lane, each at its place."""
    for k in range(len(total)):
        total[k] = 0.0
    groups, entries, width = places.shape
    first = values.shape[1] - entries
    for group in range(groups):
        for k in range(entries):
            for lane in range(width):
                total[unsigned(places[group, k, lane])] += values[group, unsigned(first + k), lane]


@kernel
def _factorise(factor: Factor, system: _System, signs_known: bool) -> float:
    f, own = pointers(factor), pointers(system)
    factorise(f, own.K, own.work, signs_known)
    return float(surplus_negatives(f, own.K))


@kernel
def _solve(factor: Factor, system: _System) -> None:
    f, own = pointers(factor), pointers(system)
    forward(f, own.K, own.x)
    backward(f, own.K, own.x)
