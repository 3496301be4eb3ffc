"""Joins the periods of each scenario into one program, which scenarios then copy as a block.

A device reaches back one period through a stand-in column. Here each stand-in is folded into the
column that it stands for, one copy earlier. The first period reaches round to the last.
"""

from dataclasses import dataclass, replace

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.layout import Layout
from coneopf.compose.tiling import Tiling, tile
from coneopf.network.schema import Array
from coneopf_backends import ProgramBatch, Varying
from coneopf_backends.matrices import csc, owners


@dataclass(frozen=True, eq=False)
class Horizon:
    # One program for each scenario.
    batch: ProgramBatch
    # For each of the block's columns: its place within a period, and whether it is a stand-in.
    place: Array
    stand_in: Array
    tiling: Tiling

    @property
    def columns(self) -> Array:
        """For each period, where the block's columns are in a scenario's program."""
        periods = len(self.tiling.weights)
        period = (np.arange(periods)[:, None] - self.stand_in) % periods
        return np.asarray(period * int((~self.stand_in).sum()) + self.place)

    def split(self, x: Array, z: Array) -> tuple[Array, Array]:
        """From a row for each scenario to a row for each of their periods, with hourly duals."""
        rows, weights = self.tiling.rows, self.tiling.weights
        share = np.where(rows.stride == 0, len(weights), weights[:, None])
        duals = np.atleast_2d(z)[:, rows.positions(len(weights))] / share
        primal = np.atleast_2d(x)[:, self.columns]
        return primal.reshape(-1, primal.shape[-1]), duals.reshape(-1, duals.shape[-1])


def join_periods(assembly: Assembly) -> Horizon:
    hours = np.array(assembly.block.options.copies.hours)
    place, stand_in = _places(assembly.block.layout)
    folded, ahead = _fold(assembly.batch, place, stand_in, len(hours))
    first = {
        name: Varying(at, values[: len(hours)]) for name, (at, values) in folded.varying.items()
    }
    scenario = ProgramBatch(folded.program, first, folded.offsets[: len(hours)])
    tiling = tile(scenario, hours, np.zeros(len(folded.program.c), dtype=bool))
    moved = _reach_ahead(tiling, folded.program.A.indices, ahead)

    varying, period = {}, np.arange(len(hours))[:, None]
    for name, (at, values) in folded.varying.items() if len(folded) > len(hours) else ():
        positions = at + period * len(folded.program.values()[name])
        by_period = values.reshape(-1, len(hours), len(at))
        if name == "b":
            positions = tiling.rows.of(at).positions(len(hours))
        elif name == "A":
            positions[-1] += moved[at] - at
        else:
            by_period = by_period * tiling.weights[:, None]
        if (differs := (by_period != by_period[0]).any(axis=0)).any():
            order = np.argsort(positions[differs])
            varying[name] = Varying(
                positions[differs][order], by_period[:, differs][:, order].copy()
            )
    lazy = None
    if varying:
        lazy = np.empty(tiling.rows.total, dtype=bool)
        lazy[tiling.rows.positions(len(hours))] = assembly.block.layout.lazy_rows
    offsets = folded.offsets.reshape(-1, len(hours)) @ hours
    return Horizon(ProgramBatch(tiling.program, varying, offsets, lazy), place, stand_in, tiling)


def _places(layout: Layout) -> tuple[Array, Array]:
    original = np.arange(layout.columns)
    for stand_in, name in layout.stand_ins.items():
        kept = layout.groups[stand_in].kept
        original[layout.positions(stand_in)[kept]] = layout.positions(name)[kept]
    is_stand_in = original != np.arange(layout.columns)
    return (np.cumsum(~is_stand_in) - 1)[original], is_stand_in


def _fold(
    batch: ProgramBatch, place: Array, stand_in: Array, periods: int
) -> tuple[ProgramBatch, Array]:
    """The block without stand-ins, and a mask of the entries that lie in the next period's rows."""
    block, real = batch.program, ~stand_in
    A, P, cones = block.A, block.P, block.cones
    column = owners(A.indptr)
    section = cones.sections[A.indices]
    order = np.lexsort((A.indices, stand_in[column], section, place[column]))
    ahead, new_position = stand_in[column][order], np.argsort(order)
    indptr = np.append(0, np.bincount(place[column], minlength=real.sum()).cumsum()).astype(
        np.int32
    )
    p_indptr = np.append(0, np.diff(P.indptr)[real].cumsum()).astype(np.int32)
    program = replace(
        block,
        P=csc(P.data, place[P.indices].astype(np.int32), p_indptr, int(real.sum())),
        c=block.c[real],
        A=csc(A.data[order], A.indices[order], indptr, A.shape[0]),
    )
    varying = dict(batch.varying)
    if "c" in varying:
        varying["c"] = Varying(place[varying["c"].positions], varying["c"].values)
    if "A" in varying:
        positions, values = new_position[varying["A"].positions], varying["A"].values
        by_period = values.reshape(-1, periods, len(positions))
        by_period = np.where(ahead[positions], np.roll(by_period, -1, axis=1), by_period)
        varying["A"] = Varying(positions, by_period.reshape(values.shape))
    return ProgramBatch(program, varying, batch.offsets), ahead


def _reach_ahead(tiling: Tiling, block_rows: Array, ahead: Array) -> Array:
    """Move those entries one period on. Returns where the last period's entries end up in it."""
    A, periods = tiling.program.A, len(tiling.weights)
    rows, data = A.indices.reshape(periods, -1), A.data.reshape(periods, -1)
    stride = tiling.rows.stride[block_rows[ahead]].astype(np.int32)
    rows[:, ahead] += stride
    rows[-1, ahead] -= periods * stride
    order = np.lexsort((rows[-1], owners(A.indptr[: A.shape[1] // periods + 1])))
    rows[-1], data[-1] = rows[-1, order], data[-1, order]
    return np.argsort(order)
