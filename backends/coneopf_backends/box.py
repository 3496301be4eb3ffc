"""Bounds on the variables that a program's rows imply, by interval propagation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.jit import kernel
from coneopf_backends.program import Cones
from coneopf_backends.triangles import triangle

# Twice the relative error of one operation, which leaves room for the allowances' own rounding.
EPS = 2.0**-52
_OVER_ROOT_HALF = 0.7072


class Box(NamedTuple):
    """`low <= x <= high`; a side may be infinite."""

    low: Floats
    high: Floats

    @classmethod
    def everything(cls, columns: int) -> "Box":
        return cls(np.full(columns, -np.inf), np.full(columns, np.inf))


def value_range(batch: ProgramBatch, name: str) -> tuple[Floats, Floats]:
    """The least and greatest that any sample holds in each entry of "A" or "b"."""
    low, high = (batch.program.values()[name].copy() for _ in range(2))
    positions, values = batch.changes(name)
    low[positions], high[positions] = values.min(axis=0), values.max(axis=0)
    return low, high


def alike(batch: ProgramBatch) -> Iterator[tuple[Ints, ProgramBatch]]:
    """Groups of samples with the same zeros in `A`.

    A coefficient that may be 0 bounds nothing, so one box for all groups would often be infinite.
    """
    zeros = batch.changes("A").values == 0
    if (zeros == zeros[0]).all():
        yield np.arange(len(batch)), batch
        return
    group = np.unique(np.packbits(zeros, axis=1), axis=0, return_inverse=True)[1].ravel()
    for samples in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        yield samples, batch.subset(samples)


def propagate(batch: ProgramBatch, start: Box, ignore: Bools | None = None) -> Box:
    """A box around every point of `start` that is feasible in any sample.

    It holds whatever `b` is in the equality rows that `ignore` marks.
    """
    batch.program.cones.require_convex("a certified bound")
    A = batch.program.A
    plus, minus = _implied_rows(batch.program.cones, ignore)
    (a_low, a_high), (b_low, b_high) = value_range(batch, "A"), value_range(batch, "b")
    # An interval travels as one complex number, so that both ends share a sparsity pattern.
    rising, falling = (
        sparse.csc_array((ends, A.indices, A.indptr), shape=A.shape).tocsr()
        for ends in (a_low + 1j * a_high, a_high + 1j * a_low)
    )
    rows = plus @ rising - minus @ falling
    columns = rows.tocsc()
    box = Box(start.low.copy(), start.high.copy())
    limit = np.asarray(plus @ b_high - minus @ b_low)
    _tighten(rows.indptr, rows.indices, rows.data, limit, columns.indptr, columns.indices, *box)
    return box


def _implied_rows(
    cones: Cones, ignore: Bools | None
) -> "tuple[sparse.csr_array[np.float64], sparse.csr_array[np.float64]]":
    """Matrices with `(plus - minus) s >= 0`: ±s of equalities, heads, head ± tail, and minors."""
    equal = np.arange(cones.zero) if ignore is None else np.flatnonzero(~ignore[: cones.zero])
    first = cones.linear
    head = np.repeat(cones.soc_heads, cones.soc_sizes)
    tail = np.flatnonzero(head != np.arange(first, cones.psd_start))
    head, tail = head[tail], tail + first
    single = np.concatenate([cones.heads, equal])
    # The rows that each inequality adds and subtracts; -1 for none.
    added = np.concatenate([single, np.full(len(equal), -1), head, head])
    also = np.concatenate([np.full(len(single) + len(equal) + len(tail), -1), tail])
    taken = np.concatenate([np.full(len(single), -1), equal, tail, np.full(len(tail), -1)])

    def picking(picks: Ints) -> "sparse.csr_array[np.float64]":
        used = picks >= 0
        indptr = np.concatenate([[0], used.sum(axis=1).cumsum()])
        shape = (len(picks), cones.rows)
        return sparse.csr_array((np.ones(indptr[-1]), picks[used], indptr), shape=shape)

    plus, minus = [picking(np.column_stack([added, also]))], [picking(taken[:, None])]
    for side, rows in cones.matrices():
        row, column, _ = triangle(side)
        diagonal, off = rows[:, row == column], row != column
        entries = picking(rows[:, off].reshape(-1, 1))
        ends = np.stack([diagonal[:, row[off]], diagonal[:, column[off]]], axis=-1)
        # |X_ij| <= (X_ii + X_jj) / 2, and the row holds X_ij times sqrt(2).
        reach = _OVER_ROOT_HALF * picking(ends.reshape(-1, 2))
        plus += [picking(diagonal.reshape(-1, 1)), reach + entries, reach]
        minus += [picking(np.full((diagonal.size + ends.size // 2, 1), -1)), entries]
    if not cones.psd:
        return plus[0], minus[0]
    return sparse.csr_array(sparse.vstack(plus)), sparse.csr_array(sparse.vstack(minus))


@kernel
def _tighten(
    indptr: Ints,
    indices: Ints,
    intervals: np.ndarray[tuple[int], np.dtype[np.complex128]],
    limit: Floats,
    column_indptr: Ints,
    column_rows: Ints,
    low: Floats,
    high: Floats,
) -> None:
    """Shrink the box by the rows `a'x <= limit`, until none of them gains much."""
    stale, least = np.ones(len(limit), dtype=np.bool_), np.empty(len(low))
    while stale.any():
        for row in range(len(limit)):
            if not stale[row]:
                continue
            stale[row] = False
            first, last = indptr[row], indptr[row + 1]
            room, size, unbounded = limit[row], abs(limit[row]), 0
            for k in range(first, last):
                j, a = indices[k], intervals[k]
                least[j] = min(_least(a.real, low[j], high[j]), _least(a.imag, low[j], high[j]))
                if least[j] == -np.inf:
                    unbounded += 1
                else:
                    room -= least[j]
                    size += abs(least[j])
            room += (last - first + 4) * EPS * size  # rounds every bound below outwards
            if unbounded > 1 or not np.isfinite(room):
                continue
            for k in range(first, last):
                j, a = indices[k], intervals[k]
                if unbounded and least[j] > -np.inf:
                    continue
                own = room if unbounded else room + least[j]
                lo, hi = low[j], high[j]
                # Sides never cross: on an infeasible program they would chase each other for ever.
                if a.real > 0:
                    high[j] = max(lo, min(hi, max(own / a.real, own / a.imag)))
                elif a.imag < 0:
                    low[j] = min(hi, max(lo, min(own / a.real, own / a.imag)))
                closed = np.isinf(lo) != np.isinf(low[j]) or np.isinf(hi) != np.isinf(high[j])
                if closed or high[j] - low[j] < 0.7 * (hi - lo) - 1e-6:
                    for entry in range(column_indptr[j], column_indptr[j + 1]):
                        stale[column_rows[entry]] = True


@kernel(inline="always")
def _least(a: float, low: float, high: float) -> float:
    return a * low if a > 0 else a * high if a < 0 else 0.0
