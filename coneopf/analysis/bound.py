"""Certified lower bounds: a box from the network's physics, for the back ends' bound."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf.analysis.dependence import Moved
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.block import Block
from coneopf.compose.problem import Problem
from coneopf.devices.bus import P_BALANCE
from coneopf.devices.dc_branch import resistance
from coneopf.devices.islands import references
from coneopf.devices.phase_shifter import PHASE
from coneopf.devices.tap_changer import adjustable, ratio
from coneopf.network.schema import Array
from coneopf_backends import ConicResult, ProgramBatch, Status, Varying
from coneopf_backends.bound import lower_bound
from coneopf_backends.box import Box, alike, propagate, value_range
from coneopf_backends.matrices import owners

# The limits below hold for exact data, and the program's coefficients are rounded.
_ROOM = 1 + 1e-6


def certified_bound(problem: Problem, result: ConicResult) -> float:
    """A lower bound on the program's optimum, tie-break included, in the user's units.

    It is inf for an infeasible program, and -inf if the duals prove nothing.
    """
    if result.status is Status.INFEASIBLE:
        return np.inf
    if not np.isfinite(result.z).all():
        return -np.inf
    return lower_bound(problem.program, result.x, result.z, program_box(problem))


def program_box(problem: Problem, moved: Moved | None = None) -> Box:
    """A box for the whole program, which holds whatever b is in the block's `moved` rows."""
    start = Box.everything(len(problem.program.c))
    for samples, _, box in boxes(problem.assembly, moved):
        columns = problem.columns(samples)
        np.maximum.at(start.low, columns, np.broadcast_to(box.low, columns.shape))
        np.minimum.at(start.high, columns, np.broadcast_to(box.high, columns.shape))
    return start


def without_rows(batch: ProgramBatch, moved: Array) -> ProgramBatch:
    """The batch with these rows emptied, and all of each cone that holds one."""
    program, gone = batch.program, batch.program.cones.whole(moved)
    A = program.A
    kept = {"A": ~gone[A.indices], "b": ~gone}
    emptied = sparse.csc_array((A.data * kept["A"], A.indices, A.indptr), shape=A.shape)
    varying = {
        name: Varying(at, values * kept[name][at])
        for name, (at, values) in batch.varying.items()
        if name in kept
    }
    return ProgramBatch(replace(program, A=emptied, b=program.b * ~gone), varying, batch.offsets)


def enclosing_box(problem: Problem) -> Box:
    """One box for the program of every scenario."""
    lows, highs = [], []
    for _, batch, box in boxes(problem.assembly):
        # The variables of a device that is out of service are free, so 0 will do for them.
        A, used = batch.program.A, np.any(value_range(batch, "c"), axis=0)
        used[owners(A.indptr)[np.any(value_range(batch, "A"), axis=0)]] = True
        lows.append(np.where(used, box.low, 0.0))
        highs.append(np.where(used, box.high, 0.0))
    sides = np.min(lows, axis=0), np.max(highs, axis=0)
    if horizon := problem.horizon:
        return Box(*(np.tile(side[~horizon.stand_in], len(horizon.columns)) for side in sides))
    return Box(*sides)


def boxes(
    assembly: Assembly, moved: Moved | None = None
) -> Iterator[tuple[Array, ProgramBatch, Box]]:
    """One box for all samples, or one for each set of outages."""
    block = assembly.block
    with np.errstate(all="ignore"):
        limits = list(_limits(block))
    for samples, batch in alike(assembly.batch):
        box = Box.everything(block.layout.columns)
        if moved:
            box.low[:], box.high[:] = moved.box
        for name, limit in limits:
            _confine(box, block, name, _of(limit, samples).max(axis=0))
        firm = batch if moved is None else without_rows(batch, moved.rows)
        box = propagate(firm, box)
        # The limit on linear flows rests on the loads and phase shifts.
        balanced = moved is None or not moved.rows[_flow_equations(block)].any()
        if balanced and not block.options.ac and "branch.p" in block.named:
            columns = block.layout.positions("branch.p")
            if np.isinf(box.high - box.low)[columns[columns >= 0]].any():
                _confine(box, block, "branch.p", _linear_flows(block, samples, batch, box))
                box = propagate(firm, box)
        yield samples, batch, box


def _flow_equations(block: Block) -> Array:
    """All equalities but those that stand for a closed range."""
    layout = block.layout
    closed = [layout.positions(name) for name in layout.groups if name.endswith(".fixed")]
    return np.setdiff1d(np.arange(layout.sizes[0]), np.concatenate([[-1], *closed]))


def _of(values: Array, samples: Array) -> Array:
    """These samples' rows, or just one row if the values do not vary."""
    return values[samples] if values.ndim == 2 else values[None]


def _confine(box: Box, block: Block, name: str, limit: Array) -> None:
    """abs(variable) <= limit, where the limit is not nan."""
    columns = block.layout.positions(name)
    columns, limit = columns[columns >= 0], limit[columns >= 0] * _ROOM
    box.low[columns] = np.fmax(box.low[columns], -limit)
    box.high[columns] = np.fmin(box.high[columns], limit)


def _limits(block: Block) -> Iterator[tuple[str, Array]]:
    """Limits on the size of variables that no chain of single rows implies."""
    if "branch.l" in block.named:
        branch = block.table("branch")
        flows = ("branch.p", "branch.q")
        z = np.hypot(branch.r, branch.x)
        lowest = np.where(adjustable(branch), branch.tap_min, ratio(branch))
        yield from _series_limits(block, "branch", "bus", flows, z, lowest)
    if "dc_branch.l" in block.named:
        line = block.table("dc_branch")
        r = resistance(line)
        yield from _series_limits(block, "dc_branch", "dc_bus", ("dc_branch.p_from",), r, 1.0)
    if "bus.theta" in block.named:
        # An island that an outage splits off floats, so some optimum has its reference at 0.
        roots = references(block.table("branch"))
        yield "bus.theta", np.where(roots == np.arange(roots.shape[-1]), 0.0, np.inf)


def _series_limits(
    block: Block, table: str, buses: str, flows: tuple[str, ...], z: Array, tap: Array | float
) -> Iterator[tuple[str, Array]]:
    """The cone and the voltage drop give vt^2 >= (z sqrt(l) - vs)^2, even with a slack cone."""
    series, vmax = block.table(table), np.abs(block.table(buses).vmax)
    vs, vt = vmax[..., series.rows_of("from_bus")] / tap, vmax[..., series.rows_of("to_bus")]
    current = np.where(block.named[f"{table}.l"].where, (vs + vt) / z, np.inf)
    yield f"{table}.l", current**2
    for name in flows:
        yield name, vs * current


def _linear_flows(block: Block, samples: Array, batch: ProgramBatch, box: Box) -> Array:
    """Limits on the flows of the dc formulation.

    Through positive reactances, the flow that injections cause has no loops, so no branch carries
    more than the whole supply. Phase shifts add a flow f with sum(x f^2) <= sum(shift^2 / x).
    Other branches count as injections.
    """
    branch, A = block.table("branch"), batch.program.A
    x = _of(np.where(branch.in_service(), branch.x * ratio(branch), np.inf), samples).min(axis=0)
    shift = _of(np.abs(np.deg2rad(branch.shift)), samples).max(axis=0)
    if PHASE in block.named:
        at, moves = block.layout.positions(PHASE), _of(block.named[PHASE].where, samples)
        reach = np.maximum(-box.low[at], box.high[at])
        shift = np.where(moves.any(axis=0), np.maximum(shift, reach), shift)
    columns, rows = block.layout.positions("branch.p"), block.layout.positions(P_BALANCE)
    passive, rows = (x > 0) & (x < np.inf) & (columns >= 0), rows[rows >= 0]
    low, high = box.low.copy(), box.high.copy()
    low[columns[passive]] = high[columns[passive]] = 0.0

    # A balance row's b - Ax is the power injected at its bus.
    column = owners(A.indptr)
    most = [
        -a * np.where(a > 0, low[column], np.where(a < 0, high[column], 0.0))
        for a in value_range(batch, "A")
    ]
    injected = sparse.csc_array((np.maximum(*most), A.indices, A.indptr), shape=A.shape).sum(axis=1)
    supply = np.maximum(injected + value_range(batch, "b")[1], 0.0)[rows].sum()
    limit = np.full(len(x), np.inf)
    limit[passive] = supply + np.sqrt((shift[passive] ** 2 / x[passive]).sum() / x[passive])
    return limit
