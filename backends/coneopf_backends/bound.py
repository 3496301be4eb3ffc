"""A lower bound on the optimum from any duals, however inaccurate.

For `z` in the dual cones and `r = c + A'z`, every feasible `x` costs at least
`-b'z + x'Px/2 + r'x`. The least of that over a box is found column by column: the column's charge.
Repairs only choose a better `z`; the bound is then computed afresh, with allowance for rounding.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.box import EPS, Box, propagate, value_range
from coneopf_backends.charges import Work, certify, own_entries
from coneopf_backends.matrices import Csc, owners
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.triangles import surely_semidefinite

# Larger duals prove nothing, and could overflow in an eigenvalue.
_HUGE = 1e150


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
    batch = ProgramBatch.single(program)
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


def _is_diagonal(P: Csc) -> bool:
    return np.array_equal(P.indices, owners(P.indptr))


def _project_matrices(cones: Cones, z: Floats) -> None:
    """Move each sample's matrices into their cone. The kernel takes them as they are."""
    for side, rows in cones.matrices():
        usable = np.abs(z[:, rows]).max(axis=(1, 2)) < _HUGE
        z[~usable] = np.nan
        at = np.flatnonzero(usable)[:, None, None], rows
        z[at] = surely_semidefinite(z[at], side)


def _bounds(
    batch: ProgramBatch, z: Floats, box: Box, ignore: Bools | None, doubt: Floats
) -> tuple[Floats, Floats]:
    program = batch.program
    A, cones, (m, n) = program.A, program.cones, program.A.shape
    cones.require_convex("a certified bound")
    if z.shape != (len(batch), m):
        raise ValueError(f"z has shape {z.shape}, but the programs ask for {(len(batch), m)}")
    values = np.concatenate([program.P.diagonal(), program.c, A.data, program.b])
    starts = np.cumsum([0, n, n, A.nnz])
    places = [batch.changes(name).positions.astype(np.int64) for name in program.values()]
    places[0] = program.P.indices[places[0]].astype(np.int64)
    positions = np.concatenate([at + start for at, start in zip(places, starts, strict=True)])

    rows, columns = A.indices.astype(np.int64), owners(A.indptr)
    a_low, a_high = value_range(batch, "A")
    used = (a_low != 0) | (a_high != 0)
    kept = np.zeros(m, dtype=bool) if ignore is None else np.array(ignore, dtype=bool)
    # The box stands in for a row with one variable: each sample narrows it by its own such rows.
    dropped = (np.bincount(rows[used], minlength=m) <= 1) & ~kept
    dropped[cones.linear :] = False
    live = used & ~dropped[rows]
    terms = np.bincount(columns[live], minlength=n)
    units = np.bincount(columns[live & (a_low == a_high) & (np.abs(a_low) == 1)], minlength=n)
    cone_starts = np.append(cones.soc_heads, cones.psd_start).astype(np.int64)
    indptr = A.indptr.astype(np.int64)

    p, c, a, b = np.split(values, starts[1:])
    work = Work(
        *(p, c, a, b, doubt, box.low, box.high, np.empty(n), np.empty(n)),
        zero=int(cones.zero),
        nonneg=int(cones.nonneg),
        cone_starts=cone_starts,
        indptr=indptr,
        rows=rows,
        columns=columns,
        row_indptr=np.append(0, np.bincount(rows, minlength=m).cumsum()),
        row_entries=np.argsort(rows, kind="stable"),
        dropped=dropped,
        limits=np.flatnonzero(used & dropped[rows]),
        kept=kept,
        # The matrices' rows count as one further cone here, which is never repaired.
        own=own_entries(columns, rows, a, np.append(cone_starts, m)),
        rounding=np.where((terms <= 1) & (units == terms), 0.0, (terms + 2) * EPS),
        r=np.empty(n),
        size=np.empty(n),
        charge=np.empty(n),
        moved=np.empty(m, dtype=np.int64),
        trial=np.empty(m),
        undo=np.empty((A.nnz, 3)),
    )
    bounds, z = np.empty(len(batch)), np.array(z, dtype=np.float64, order="C")
    _project_matrices(cones, z)
    certify(work, values, positions, batch.table, z, bounds)
    with np.errstate(all="ignore"):
        bounds *= program.scale
        bounds += batch.offsets - 2 * EPS * (np.abs(bounds) + np.abs(batch.offsets))
    return np.where(np.isfinite(bounds), bounds, -np.inf), z
