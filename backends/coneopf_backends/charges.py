"""The kernels of the lower bound: project the duals, repair them, and add up the charges."""

import math
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.box import EPS
from coneopf_backends.jit import inner_kernel, kernel, unsigned

# Stands for an infinite side while repairs are compared, so that smaller faults count as better.
_FAR = 1e30
# Smaller duals count as 0, so that their squares cannot underflow.
_TINY = 1e-100
# These kernels allocate nothing. Counting references and passing `Work` would dominate their time.
_step = partial(inner_kernel, _nrt=False, forceinline=True)
# numba would compile a function once more for each literal integer that it is given.
_ZERO, _ONE = cast(int, np.int64(0)), cast(int, np.int64(1))


class Work(NamedTuple):
    """One sample's program, its structure, and scratch space."""

    p: Floats  # the diagonal
    c: Floats
    a: Floats
    b: Floats
    doubt: Floats  # how far c may be off
    # The box of all samples, and of this one.
    outer_low: Floats
    outer_high: Floats
    low: Floats
    high: Floats
    zero: int
    nonneg: int
    cone_starts: Ints
    # A by columns, and its entries by rows.
    indptr: Ints
    rows: Ints
    columns: Ints
    row_indptr: Ints
    row_entries: Ints
    dropped: Bools
    limits: Ints  # the entries of the dropped rows
    kept: Bools
    own: Ints  # see own_entries
    # The rounding of each r, relative to the size of its terms. 0 where its sign is exact.
    rounding: Floats
    r: Floats
    size: Floats
    charge: Floats
    # A repair: rows and their new duals, and what it takes to undo it.
    moved: Ints
    trial: Floats
    undo: Floats


def own_entries(columns: Ints, rows: Ints, a: Floats, cone_starts: Ints) -> Ints:
    """For each row of a cone, the entry of a column that is nowhere else in that cone, or -1.

    A head's column must also be in the next row, with an equal value: the l of `l w >= |flow|^2`.
    """
    own = np.full(cone_starts[-1], -1)
    cone = np.searchsorted(cone_starts, rows, side="right")
    # Runs of entries that one column has in one cone.
    first = np.flatnonzero(np.diff(columns * len(cone_starts) + cone, prepend=-1))
    length = np.diff(first, append=len(rows))
    place, last = rows[first] - cone_starts[cone[first] - 1], first + length - 1
    pair = (length == 2) & (rows[last] == rows[first] + 1) & (a[last] == a[first])
    fits = ((place == 0) & pair) | ((place > 1) & (length == 1))
    first = first[fits & (cone[first] > 0) & (a[first] != 0)]
    np.maximum.at(own, rows[first], first)
    return own


@kernel(_nrt=False)
def certify(
    w: Work, values: Floats, positions: Ints, table: Floats, duals: Floats, bounds: Floats
) -> None:
    for sample in range(len(duals)):
        for k in range(len(positions)):
            values[positions[k]] = table[sample, k]
        z = duals[sample]
        if not _project(w, z):
            bounds[sample] = -np.inf
            continue
        _narrow(w)
        _evaluate(w, z, _FAR)
        for j in range(len(w.c)):
            if _escapes(w, j):
                _repair_column(w, z, j)
        for cone in range(len(w.cone_starts) - 1):
            head, end = w.cone_starts[cone], w.cone_starts[cone + 1]
            if w.own[head] >= 0:
                _repair_cone(w, z, head, end)
        bounds[sample] = _evaluate(w, z, np.inf)


@_step
def _narrow(w: Work) -> None:
    """Put the sample's rows with one variable into its box, rounded outwards."""
    for j in range(len(w.c)):
        w.low[j], w.high[j] = w.outer_low[j], w.outer_high[j]
    for k in w.limits:
        i, j, a = w.rows[k], w.columns[k], w.a[k]
        if a != 0:
            limit = w.b[i] / a
            if a > 0 or i < w.zero:
                w.high[j] = max(w.low[j], min(w.high[j], limit + EPS * abs(limit)))
            if a < 0 or i < w.zero:
                w.low[j] = min(w.high[j], max(w.low[j], limit - EPS * abs(limit)))


@_step
def _project(w: Work, z: Floats) -> bool:
    """Move z into the dual cones. False if it is not finite."""
    for i in range(len(z)):
        if not math.isfinite(z[i]):
            return False
        negative = w.zero <= i < w.zero + w.nonneg and z[i] < 0
        if negative or w.dropped[i] or (abs(z[i]) < _TINY and not w.kept[i]):
            z[i] = 0.0
    for cone in range(len(w.cone_starts) - 1):
        head, end = w.cone_starts[cone], w.cone_starts[cone + 1]
        norm = _norm(z, head + 1, end)
        if z[head] < norm:
            shrink = (1 + z[head] / norm) / 2 if z[head] > -norm else 0.0
            for i in range(head + 1, end):
                z[i] *= shrink
            z[head] = _norm(z, head + 1, end)
    return True


@_step
def _norm(z: Floats, first: int, end: int) -> float:
    """Rounded up."""
    total = 0.0
    for i in range(unsigned(first), unsigned(end)):
        total += z[i] * z[i] + (_TINY * _TINY if z[i] != 0 else 0.0)
    return math.sqrt(total) * (1 + (end - first + 2) * EPS)


@_step
def _evaluate(w: Work, z: Floats, far: float) -> float:
    """The bound that z proves, without scale and offset. Sets r, size and charge."""
    total = magnitude = 0.0
    for i in range(len(z)):
        total -= w.b[i] * z[i]
        magnitude += abs(w.b[i] * z[i])
    for j in range(len(w.c)):
        r, size = w.c[j], abs(w.c[j])
        for k in range(unsigned(w.indptr[j]), unsigned(w.indptr[j + 1])):
            term = w.a[k] * z[unsigned(w.rows[k])]
            r += term
            size += abs(term)
        w.r[j], w.size[j] = r, size
        w.charge[j] = _charge(w, unsigned(j), far)
        total += w.charge[j]
        magnitude += abs(w.charge[j])
    return float(total - (len(z) + len(w.c) + 2) * EPS * magnitude)


@_step
def _error(w: Work, j: int) -> float:
    return float(w.rounding[j] * w.size[j] + 2 * EPS * abs(w.r[j]) + w.doubt[j])


@_step
def _charge(w: Work, j: int, far: float) -> float:
    """The least of `p x^2/2 + r x` in the box, for the worst r that rounding leaves possible."""
    error, low, high = _error(w, j), max(w.low[j], -far), min(w.high[j], far)
    r, p = w.r[j], w.p[j]
    if not error < np.inf:
        return -np.inf
    return min(_lowest(p, r - error, low, high), _lowest(p, r + error, low, high))


@_step
def _lowest(p: float, r: float, low: float, high: float) -> float:
    if p == 0:
        return r * low if r > 0 else r * high if r < 0 else 0.0
    x = min(max(-r / p, low), high)
    value = p * x * x / 2 + r * x - 4 * EPS * (p * x * x + abs(r * x))
    return value if math.isfinite(value) else -np.inf


@_step
def _escapes(w: Work, j: int) -> int:
    """The direction in which the column's charge falls without end: 1, -1, or 0 for none."""
    error = _error(w, unsigned(j))
    if w.p[j] == 0 and w.high[j] == np.inf and w.r[j] < error:
        return 1
    return -1 if w.p[j] == 0 and w.low[j] == -np.inf and w.r[j] > -error else 0


@_step
def _repair_column(w: Work, z: Floats, j: int) -> None:
    """Turn r to the column's finite side: by its inequalities' duals, or else an equality's."""
    side, exact = _escapes(w, j), w.rounding[j] == 0
    target = side * 4 * (w.rounding[j] * w.size[j] + w.doubt[j])
    pull, count = 0.0, _ZERO
    for k in range(w.indptr[j], w.indptr[j + 1]):
        i = w.rows[k]
        if w.zero <= i < w.zero + w.nonneg and side * w.a[k] * z[i] < 0:
            pull += w.a[k] * z[i]
            w.moved[count] = i
            count += 1
    if count:
        factor = max(1 - (w.r[j] - target) / pull - 4 * EPS, 0.0)
        for k in range(count):
            w.trial[k] = z[w.moved[k]] * factor
        _attempt(w, z, count)
    for k in range(w.indptr[j], w.indptr[j + 1]):
        i = w.rows[k]
        if i < w.zero and w.a[k] != 0 and not (w.kept[i] or w.dropped[i]) and _escapes(w, j):
            rest = w.c[j] if exact else w.r[j] - w.a[k] * z[i]
            w.moved[0], w.trial[0] = i, (target - rest) / w.a[k]
            _attempt(w, z, _ONE)


@_step
def _repair_cone(w: Work, z: Floats, head: int, end: int) -> None:
    """In `l w >= |flow|^2`, move the residuals of l and the flow to w, whose box is narrow.

    With u = z0 + z1 for l and v = z0 - z1 for w, the dual cone is `u v >= |tail|^2`.
    """
    count, l, a = end - head, w.columns[w.own[head]], w.a[w.own[head]]
    for k in range(count):
        w.moved[k] = head + k
    wanted = z[head] + z[head + 1] - w.r[l] / a
    # Where u is near 0, a new tail would need a large v, and the old tail or none does better.
    for choice in range(3):
        squares = 0.0
        for k in range(2, count):
            entry = w.own[head + k]
            w.trial[k] = z[head + k] if choice < 2 else 0.0
            if choice == 0 and entry >= 0:
                w.trial[k] -= w.r[w.columns[entry]] / w.a[entry]
            squares += w.trial[k] ** 2
        u = v = 0.0
        if wanted > 0:
            # Stop short, so that rounding cannot charge l at its upper bound.
            noise = w.size[l] / abs(a) + wanted + squares / wanted
            u = max(wanted - 4 * (w.rounding[l] + count * EPS) * noise, 0.0)
        if squares > 0:
            if u == 0:
                continue
            v = squares / u
        w.trial[1] = (u - v) / 2
        w.trial[0] = _norm(w.trial, _ONE, count)
        if _attempt(w, z, count) and choice == 0:
            return


@_step
def _attempt(w: Work, z: Floats, count: int) -> bool:
    """Give the first `count` rows in `moved` the duals in `trial`, if that raises the bound."""
    gain = 0.0
    for m in range(count):
        i = w.moved[m]
        gain -= w.b[i] * (w.trial[m] - z[i])
        for e in range(unsigned(w.row_indptr[i]), unsigned(w.row_indptr[i + 1])):
            k = unsigned(w.row_entries[e])
            j, old, new = unsigned(w.columns[k]), w.a[k] * z[i], w.a[k] * w.trial[m]
            w.undo[e, 0], w.undo[e, 1], w.undo[e, 2] = w.r[j], w.size[j], w.charge[j]
            w.r[j] = (w.c[j] if w.rounding[j] == 0 and new != old else w.r[j] - old) + new
            w.size[j] += abs(new) - abs(old)
    for m in range(count):
        i = w.moved[m]
        for e in range(unsigned(w.row_indptr[i]), unsigned(w.row_indptr[i + 1])):
            j = unsigned(w.columns[unsigned(w.row_entries[e])])
            charge = _charge(w, j, _FAR)
            gain += charge - w.charge[j]
            w.charge[j] = charge
    for m in range(count - 1, -1, -1):
        i = w.moved[m]
        if gain > 0:
            z[i] = w.trial[m]
            continue
        for e in range(unsigned(w.row_indptr[i]), unsigned(w.row_indptr[i + 1])):
            j = unsigned(w.columns[unsigned(w.row_entries[e])])
            w.r[j], w.size[j], w.charge[j] = w.undo[e, 0], w.undo[e, 1], w.undo[e, 2]
    return gain > 0
