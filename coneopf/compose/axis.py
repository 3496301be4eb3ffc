"""One axis: joins each run of consecutive programs in a batch into one, and splits answers again.

A device reaches back to an earlier period through a stand-in column. Joining folds each stand-in
into the column that it stands for, so many copies earlier. The first reaches round to the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coneopf.compose.tiling import Spread, Tiling, common_rows, tile
from coneopf.network.schema import Array
from coneopf_backends import ProgramBatch, Varying
from coneopf_backends.matrices import csc, owners


@dataclass(frozen=True, eq=False)
class Join:
    """A program for each run of copies, and where each copy's columns and rows went in it."""

    batch: ProgramBatch
    columns: Spread
    rows: Spread
    # What each copy's cost was multiplied by. They average 1, which keeps duals near 1.
    weights: Array

    def split(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Each copy's x, and its z as if its weight were 1. Copies of weight 0 have no duals."""
        copies = len(self.weights)
        weights = np.where(self.weights > 0, self.weights, np.nan)[:, None]
        share = np.where(self.rows.stride == 0, copies, weights)
        x, z = x[..., self.columns.positions(copies)], z[..., self.rows.positions(copies)] / share
        return x.reshape(-1, x.shape[-1]), z.reshape(-1, z.shape[-1])


def positions(joins: Sequence[Join], side: Literal["columns", "rows"], local: Array) -> Array:
    """Where these of the block are after the joins, with a row for each copy. -1 stays -1."""
    found = local[None]
    for step in joins:
        copies, spread = len(step.weights), getattr(step, side)
        found = spread.of(found.ravel()).positions(copies).reshape(copies * len(found), len(local))
    return np.where(local < 0, -1, found).astype(np.int64)


def join(
    batch: ProgramBatch,
    weights: Array,
    shared: Array | None = None,
    stand_ins: tuple[Array, Array] | None = None,
) -> Join:
    """Join as many copies at a time as there are weights for their costs.

    They have one column in common wherever `shared` is set. Or else `stand_ins` has, for each
    column, the one that it stands in for and how many copies earlier, or itself and 0.
    """
    copies, lazy = len(weights), batch.lazy
    if stand_ins is not None:
        original, lags = stand_ins
        place = (np.cumsum(lags == 0) - 1)[original]
        batch, ahead = _fold(batch, place, lags, copies)
    shared = np.zeros(len(batch.program.c), dtype=bool) if shared is None else shared
    first = {name: Varying(at, values[:copies]) for name, (at, values) in batch.varying.items()}
    common = common_rows(batch, shared, copies)
    tiling = tile(
        ProgramBatch(batch.program, first, batch.offsets[:copies]), weights, shared, common
    )
    columns, rows = tiling.spreads["c"], tiling.spreads["b"]
    varying = _between_runs(batch, tiling) if len(batch) > copies else {}
    if stand_ins is not None:
        columns = columns.of(place)._replace(lag=lags)
        moved = _reach_ahead(tiling, batch.program.A.indices, ahead)
        if "A" in varying:
            places, unmoved = varying["A"].positions.copy(), tiling.program.A.nnz - len(moved)
            places[places >= unmoved] = unmoved + moved[places[places >= unmoved] - unmoved]
            varying["A"] = _sorted(places, varying["A"].values)
    joined_lazy = None
    if varying and lazy is not None:
        joined_lazy = np.empty(rows.total, dtype=bool)
        joined_lazy[rows.positions(copies)] = lazy
    offsets = batch.offsets.reshape(-1, copies) @ weights
    joined = ProgramBatch(tiling.program, varying, offsets, joined_lazy)
    return Join(joined, columns, rows, tiling.weights)


def _between_runs(batch: ProgramBatch, tiling: Tiling) -> dict[str, Varying]:
    """Where the joined programs differ from the first."""
    copies, varying = len(tiling.weights), {}
    for name, (at, values) in batch.varying.items():
        spread, by_run = tiling.spreads[name].of(at), values.reshape(-1, copies, len(at))
        once, priced = spread.stride == 0, name in ("c", "P")
        by_run = by_run * tiling.weights[:, None] if priced else by_run
        together = by_run[:, :, once].sum(axis=1) if priced else by_run[:, 0, once]
        table = np.hstack([together, by_run[:, :, ~once].reshape(len(by_run), -1)])
        places = np.append(spread.first[once], spread.of(~once).positions(copies))
        if (differs := (table != table[0]).any(axis=0)).any():
            varying[name] = _sorted(places[differs], table[:, differs])
    return varying


def _sorted(places: Array, values: Array) -> Varying:
    order = np.argsort(places)
    return Varying(places[order], np.take(values, order, axis=1))


def _fold(
    batch: ProgramBatch, place: Array, lags: Array, copies: int
) -> tuple[ProgramBatch, Array]:
    """The batch without stand-ins, and for each entry how many copies ahead its row lies."""
    block, real = batch.program, lags == 0
    A, P, cones = block.A, block.P, block.cones
    column = owners(A.indptr)
    section = cones.sections[A.indices]
    order = np.lexsort((A.indices, lags[column], section, place[column]))
    ahead, new_position = lags[column][order], np.argsort(order)
    counts = np.bincount(place[column], minlength=real.sum())
    indptr, p_indptr = (
        np.append(0, n.cumsum()).astype(np.int32) for n in (counts, np.diff(P.indptr)[real])
    )
    program = replace(
        block,
        P=csc(P.data, place[P.indices].astype(np.int32), p_indptr, int(real.sum())),
        c=block.c[real],
        integer=block.integer_among(real),
        A=csc(A.data[order], A.indices[order], indptr, A.shape[0]),
    )
    varying = dict(batch.varying)
    if "c" in varying:
        varying["c"] = Varying(place[varying["c"].positions], varying["c"].values)
    if "A" in varying:
        at, values = new_position[varying["A"].positions], varying["A"].values
        by_run = values.reshape(-1, copies, len(at)).copy()
        for lag in np.setdiff1d(ahead[at], 0):
            by_run[..., ahead[at] == lag] = np.roll(by_run[..., ahead[at] == lag], -lag, axis=1)
        varying["A"] = Varying(at, by_run.reshape(values.shape))
    return ProgramBatch(program, varying, batch.offsets), ahead


def _reach_ahead(tiling: Tiling, block_rows: Array, ahead: Array) -> Array:
    """Move entries so many copies on. Returns their new places in the copies that reach round."""
    A, copies = tiling.program.A, len(tiling.weights)
    rows, data = A.indices.reshape(copies, -1), A.data.reshape(copies, -1)
    moving = np.flatnonzero(ahead)
    stride = tiling.spreads["b"].stride[block_rows[moving]].astype(np.int32)
    rows[:, moving] += (ahead[moving] * stride).astype(np.int32)
    column = owners(A.indptr[: A.shape[1] // copies + 1])
    moved = np.empty((ahead.max(initial=0), rows.shape[1]), dtype=np.int64)
    for k, copy in enumerate(range(copies - len(moved), copies)):
        rows[copy, moving] -= copies * stride * (copy + ahead[moving] >= copies)
        order = np.lexsort((rows[copy], column))
        rows[copy], data[copy] = rows[copy, order], data[copy, order]
        moved[k, order] = k * len(order) + np.arange(len(order))
    return moved.ravel()
