"""A lower bound on the optimum from any duals, however inaccurate.

For `z` in the dual cones and `r = c + A'z`, every feasible `x` costs at least
`-b'z + x'Px/2 + r'x`. The least of that over a box is found column by column: the column's charge.
Repairs only choose a better `z`; the bound is then computed afresh, with allowance for rounding.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.box import EPS, Box, propagate, value_range
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.program import ConicProgram

# Stands for an infinite side while repairs are compared, so that smaller faults count as better.
_FAR = 1e30
# Smaller duals count as 0, so that their squares cannot underflow.
_TINY = 1e-100
# These kernels allocate nothing. Counting references and passing `_Work` would dominate their time.
_step = kernel(_nrt=False, forceinline=True)


def lower_bound(program: ConicProgram, x: Floats, z: Floats, start: Box | None = None) -> float:
    """A bound in the user's units, or -inf. `start` must hold an optimum.

    `x` is used only if `P` is not diagonal: the cost is then replaced by its tangent at `x`.
    """
    doubt, P = np.zeros(len(program.c)), program.P
    if not _is_diagonal(P):
        full = P + sparse.triu(P, 1).T
        slope, error = np.asarray(full @ x), (len(x) + 4) * EPS * np.asarray(abs(full) @ np.abs(x))
        doubt = error + EPS * np.abs(program.c) * (error > 0)
        drop = program.scale * float(x @ slope / 2 + np.abs(x) @ error)
        offset = program.offset - drop - 2 * EPS * (abs(program.offset) + abs(drop))
        program = replace(program, P=sparse.csc_array(P.shape), c=program.c + slope, offset=offset)
    batch = ProgramBatch(program, {}, np.array([program.offset]))
    box = propagate(batch, start or Box.everything(len(doubt)))
    return float(_bounds(batch, z[None], box, None, doubt)[0][0])


def lower_bounds(
    batch: ProgramBatch, z: Floats, box: Box, ignore: Bools | None = None
) -> tuple[Floats, Floats]:
    """Each sample's bound, and the repaired duals that prove it. `P` must be diagonal.

    `box` comes from `propagate`, with the same `ignore`. The duals of those rows are left as they
    are, and when `b` changes there, `bound - scale * z @ change` is a bound again.
    """
    if not _is_diagonal(batch.program.P):
        raise ValueError("bounds for a batch need a diagonal P")
    return _bounds(batch, z, box, ignore, np.zeros(len(batch.program.c)))


def _is_diagonal(P: "sparse.csc_array[np.float64]") -> bool:
    return np.array_equal(P.indices, np.repeat(np.arange(P.shape[1]), np.diff(P.indptr)))


class _Work(NamedTuple):
    """One sample's program, its structure, and scratch space."""

    p: Floats  # the diagonal
    c: Floats
    a: Floats
    b: Floats
    doubt: Floats  # how far c may be off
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
    kept: Bools
    own: Ints  # see _own_entries
    # The rounding of each r, relative to the size of its terms. 0 where its sign is exact.
    rounding: Floats
    r: Floats
    size: Floats
    charge: Floats
    # A repair: rows and their new duals, and what it takes to undo it.
    moved: Ints
    trial: Floats
    undo: Floats


def _bounds(
    batch: ProgramBatch, z: Floats, box: Box, ignore: Bools | None, doubt: Floats
) -> tuple[Floats, Floats]:
    program = batch.program
    A, cones, (m, n) = program.A, program.cones, program.A.shape
    if z.shape != (len(batch), m):
        raise ValueError(f"z has shape {z.shape}, but the programs ask for {(len(batch), m)}")
    values = np.concatenate([program.P.diagonal(), program.c, A.data, program.b])
    starts = np.cumsum([0, n, n, A.nnz])
    places = [batch.changes(name).positions.astype(np.int64) for name in program.values()]
    places[0] = program.P.indices[places[0]].astype(np.int64)
    positions = np.concatenate([at + start for at, start in zip(places, starts, strict=True)])

    rows, columns = A.indices.astype(np.int64), np.repeat(np.arange(n), np.diff(A.indptr))
    a_low, a_high = value_range(batch, "A")
    used = (a_low != 0) | (a_high != 0)
    kept = np.zeros(m, dtype=bool) if ignore is None else np.array(ignore, dtype=bool)
    # The box stands in for a row with one variable, unless the row differs between samples.
    dropped = (np.bincount(rows[used], minlength=m) <= 1) & ~kept
    dropped[cones.zero + cones.nonneg :] = False
    dropped[rows[a_low != a_high]] = dropped[np.not_equal(*value_range(batch, "b"))] = False
    live = used & ~dropped[rows]
    terms = np.bincount(columns[live], minlength=n)
    units = np.bincount(columns[live & (a_low == a_high) & (np.abs(a_low) == 1)], minlength=n)
    cone_starts = np.append(cones.heads[cones.nonneg :], m).astype(np.int64)
    indptr = A.indptr.astype(np.int64)

    p, c, a, b = np.split(values, starts[1:])
    work = _Work(
        *(p, c, a, b, doubt, box.low, box.high),
        zero=int(cones.zero),
        nonneg=int(cones.nonneg),
        cone_starts=cone_starts,
        indptr=indptr,
        rows=rows,
        columns=columns,
        row_indptr=np.append(0, np.bincount(rows, minlength=m).cumsum()),
        row_entries=np.argsort(rows, kind="stable"),
        dropped=dropped,
        kept=kept,
        own=_own_entries(indptr, rows, a, cone_starts),
        rounding=np.where((terms <= 1) & (units == terms), 0.0, (terms + 2) * EPS),
        r=np.empty(n),
        size=np.empty(n),
        charge=np.empty(n),
        moved=np.empty(m, dtype=np.int64),
        trial=np.empty(m),
        undo=np.empty((A.nnz, 3)),
    )
    bounds, z = np.empty(len(batch)), np.array(z, dtype=np.float64, order="C")
    _certify(work, values, positions, batch.table, z, bounds)
    with np.errstate(all="ignore"):
        bounds *= program.scale
        bounds += batch.offsets - 2 * EPS * (np.abs(bounds) + np.abs(batch.offsets))
    return np.where(np.isfinite(bounds), bounds, -np.inf), z


@kernel
def _own_entries(indptr: Ints, rows: Ints, a: Floats, cone_starts: Ints) -> Ints:
    """For each row of a cone, the entry of a column that is nowhere else in that cone, or -1.

    A head's column must also be in the next row, with an equal value: the l of `l w >= |flow|^2`.
    """
    own = np.full(cone_starts[-1], -1)
    for j in range(len(indptr) - 1):
        k = indptr[j]
        while k < indptr[j + 1]:
            cone, first = np.searchsorted(cone_starts, rows[k], side="right"), k
            while k < indptr[j + 1] and rows[k] < cone_starts[cone]:
                k += 1
            if cone > 0 and a[first] != 0:
                place = rows[first] - cone_starts[cone - 1]
                pair = k - first == 2 and rows[k - 1] == rows[first] + 1 and a[k - 1] == a[first]
                if (place == 0 and pair) or (place > 1 and k - first == 1):
                    own[rows[first]] = first
    return own


@_step
def _certify(
    w: _Work, values: Floats, positions: Ints, table: Floats, duals: Floats, bounds: Floats
) -> None:
    for sample in range(len(duals)):
        for k in range(len(positions)):
            values[positions[k]] = table[sample, k]
        z = duals[sample]
        if not _project(w, z):
            bounds[sample] = -np.inf
            continue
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
def _project(w: _Work, z: Floats) -> bool:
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
def _evaluate(w: _Work, z: Floats, far: float) -> float:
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
        w.charge[j] = _charge(w, j, far)
        total += w.charge[j]
        magnitude += abs(w.charge[j])
    return float(total - (len(z) + len(w.c) + 2) * EPS * magnitude)


@_step
def _error(w: _Work, j: int) -> float:
    return float(w.rounding[j] * w.size[j] + 2 * EPS * abs(w.r[j]) + w.doubt[j])


@_step
def _charge(w: _Work, j: int, far: float) -> float:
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
def _escapes(w: _Work, j: int) -> int:
    """The direction in which the column's charge falls without end: 1, -1, or 0 for none."""
    if w.p[j] == 0 and w.high[j] == np.inf and w.r[j] < _error(w, j):
        return 1
    return -1 if w.p[j] == 0 and w.low[j] == -np.inf and w.r[j] > -_error(w, j) else 0


@_step
def _repair_column(w: _Work, z: Floats, j: int) -> None:
    """Turn r to the column's finite side: by its inequalities' duals, or else an equality's."""
    side, exact = _escapes(w, j), w.rounding[j] == 0
    target = side * 4 * (w.rounding[j] * w.size[j] + w.doubt[j])
    pull, count = 0.0, 0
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
            _attempt(w, z, 1)


@_step
def _repair_cone(w: _Work, z: Floats, head: int, end: int) -> None:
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
        w.trial[0] = _norm(w.trial, 1, count)
        if _attempt(w, z, count) and choice == 0:
            return


@_step
def _attempt(w: _Work, z: Floats, count: int) -> bool:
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
