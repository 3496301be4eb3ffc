"""A linear program as quantities that each have bounds and a piecewise-linear convex cost.

The quantities are the columns, and then the rows with several entries. A row with one entry is a
bound on its column. A *height*, which is a priced column that only lies above lines in one other
column, becomes that column's cost curve, so that one step can cross many of its segments.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram

NONE = -1


class Curves(NamedTuple):
    """Quantity q has the breakpoints from `first[q]` to `first[q + 1] - 2`, from -inf to inf.

    A segment has the number of the breakpoint at its left. Beyond the ends, slopes are infinite.
    """

    first: Ints
    at: Floats
    slope: Floats
    # Along a segment of a height, its row holds, and the height is `rise * x + level`.
    row: Ints
    rise: Floats
    level: Floats
    # That row's dual, if it alone holds the height.
    dual: Floats


class Separable(NamedTuple):
    curves: Curves
    # The program's column for each of the first quantities, and the column of its height.
    column: Ints
    height: Ints
    # The quantities that have a height, and the one slope of each other quantity, or else 0.
    curved: Ints
    straight: Floats
    # The rows that bound quantity q are `bounding[start[q] : start[q + 1]]`.
    start: Ints
    bounding: Ints
    # Row i is `factor[i]` times the quantity `target[i]`.
    target: Ints
    factor: Floats
    equalities: int


def separate(program: ConicProgram) -> tuple[Separable, "sparse.csr_array[np.float64]"]:
    """Also returns the matrix that gives the other quantities from the first ones."""
    by_column = sparse.csc_array(program.A, copy=True)
    by_column.eliminate_zeros()
    A, (m, n) = sparse.csr_array(by_column), by_column.shape
    heights = _heights(program, by_column, A)
    is_line, is_height = np.zeros(m, dtype=bool), np.zeros(n, dtype=bool)
    for lines in heights.values():
        is_line[lines.rows] = is_height[lines.height] = True
    column, lengths = np.flatnonzero(~is_height), np.diff(A.indptr)
    single, several = (np.flatnonzero(~is_line & kind) for kind in (lengths == 1, lengths > 1))

    target, factor = np.full(m, NONE), np.ones(m)
    target[single] = np.searchsorted(column, A.indices[A.indptr[single]])
    factor[single] = A.data[A.indptr[single]]
    target[several] = len(column) + np.arange(len(several))
    bounding = np.argsort(target, kind="stable")
    start = np.searchsorted(target[bounding], np.arange(len(column) + len(several) + 1))

    segments = [
        _envelope(heights[j], program.c[j]) if j in heights else [_straight(-np.inf, program.c[j])]
        for j in column.tolist()
    ]
    # An equality that a sample drops may rest at 0 for as long as it has no price.
    free = [_straight(-np.inf, 0.0), _straight(0.0, 0.0)]
    segments += [free if row < program.cones.zero else free[:1] for row in several.tolist()]
    height = np.array([heights[j].height if j in heights else NONE for j in column.tolist()])
    zero, curved = int(program.cones.zero), np.flatnonzero(height != NONE)
    straight = np.r_[np.where(height == NONE, program.c[column], 0.0), np.zeros(len(several))]
    form = Separable(
        _curves(segments), column, height, curved, straight, start, bounding, target, factor, zero
    )
    return form, A[several][:, column]


class _Lines(NamedTuple):
    height: int
    price: float
    rows: Ints
    rise: Floats
    level: Floats
    dual: Floats


class _Segment(NamedTuple):
    at: float
    slope: float
    row: int
    rise: float
    level: float
    dual: float


def _straight(at: float, slope: float) -> _Segment:
    return _Segment(at, slope, NONE, 0.0, 0.0, 0.0)


def _heights(
    program: ConicProgram,
    by_column: "sparse.csc_array[np.float64]",
    A: "sparse.csr_array[np.float64]",
) -> dict[int, _Lines]:
    """By the column that each height belongs to."""
    rows, lengths = by_column.indices, np.diff(A.indptr)
    unfit = (by_column.data > 0) | (rows < program.cones.zero) | (lengths[rows] > 2)
    fit = np.bincount(owners(by_column.indptr), unfit, len(program.c)) == 0
    fit &= program.c > 0
    found: dict[int, _Lines] = {}
    for height in np.flatnonzero(fit).tolist():
        entries = slice(*by_column.indptr[height : height + 2])
        own, depth = rows[entries], -by_column.data[entries]
        heads, tails = A.indptr[own], A.indptr[own + 1] - 1
        other = np.where(A.indices[heads] == height, tails, heads)
        partners = set(A.indices[other].tolist()) - {height}
        if len(partners) == 1 and (column := partners.pop()) not in found and not fit[column]:
            rise, price = A.data[other] * (heads < tails) / depth, program.c[height]
            found[column] = _Lines(height, price, own, rise, -program.b[own] / depth, price / depth)
    return found


def _envelope(lines: _Lines, own_price: float) -> list[_Segment]:
    """The highest of the lines, from left to right."""
    kept: list[_Segment] = []
    for k in np.lexsort((-lines.level, lines.rise)).tolist():
        rise, level, at = lines.rise[k], lines.level[k], -np.inf
        if kept and rise == kept[-1].rise:
            continue
        while kept and (at := (kept[-1].level - level) / (rise - kept[-1].rise)) <= kept[-1].at:
            kept.pop()
        slope = own_price + lines.price * rise
        kept.append(_Segment(at, slope, lines.rows[k], rise, level, lines.dual[k]))
    return kept


def _curves(segments: list[list[_Segment]]) -> Curves:
    before, after = _straight(-np.inf, -np.inf), _straight(np.inf, np.inf)
    padded = [segment for own in segments for segment in (before, *own, after)]
    at, slope, row, rise, level, dual = np.array(padded).T.copy()
    first = np.cumsum([1, *(len(own) + 2 for own in segments)])
    return Curves(first, at, slope, row.astype(np.int64), rise, level, dual)
