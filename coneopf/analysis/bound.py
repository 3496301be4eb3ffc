"""Certified lower bounds: a box from the rows and the devices' bounds, for the back ends' bound.

The duals are projected onto their cones, and what remains of their residual is charged to the box.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf.analysis.dependence import Moved
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.block import Block, Range
from coneopf.compiler.bounds import KnownBounds
from coneopf.compiler.device import stamped_devices
from coneopf.compose.axis import positions
from coneopf.compose.problem import Problem
from coneopf.network.schema import Array
from coneopf_backends import ConicResult, ProgramBatch, Status, Varying
from coneopf_backends.bound import lower_bound
from coneopf_backends.box import Box, alike, propagate, value_range
from coneopf_backends.matrices import owners

# The devices' bounds hold for exact data, and the program's coefficients are rounded.
_ROOM = 1e-6
# Per unit. Priced limits bound nothing, so a decomposition takes none to be passed by more.
MOST_EXCESS = 1e3


def certified_bound(problem: Problem, result: ConicResult) -> float:
    """A lower bound on the program's optimum, tie-break included, in the user's units.

    It is inf for an infeasible program, and -inf if the duals prove nothing.
    """
    if result.status is Status.INFEASIBLE:
        return np.inf
    if not np.isfinite(result.z).all():
        return -np.inf
    box, ceiling = program_box(problem), np.inf
    if problem.block.options.elastic and np.isfinite(result.objective):
        # The optimum is either above this ceiling, or in the box of the points that cost less.
        ceiling = result.objective + _ROOM * abs(result.objective)
        box = program_box(problem, start=_affordable(problem, box, ceiling))
    return min(ceiling, lower_bound(problem.program, result.x, result.z, box))


def _affordable(problem: Problem, box: Box, ceiling: float) -> Box:
    """The block's columns at any point that costs no more than this. It limits the violations."""
    program, columns = problem.program, np.arange(problem.block.layout.columns)
    (low, high), c = propagate(ProgramBatch.single(program), box), program.c
    least = c * np.where(c > 0, low, np.where(c < 0, high, 0.0))
    room = (ceiling - program.offset) / program.scale - least.sum()
    room += _ROOM * (abs(room) + np.abs(least).sum())
    priced = (c > 0) & np.isfinite(low)
    high[priced] = np.minimum(high[priced], low[priced] + room / c[priced])
    # The excess of a base case is in no row, so it may as well be 0.
    idle = (c == 0) & (abs(program.A).sum(axis=0) == 0) & (program.P.diagonal() == 0)
    high[idle] = np.maximum(low[idle], 0.0)
    by_copy = positions(problem.joins, "columns", columns)
    return Box(np.full(len(columns), -np.inf), high[by_copy].max(axis=0))


def program_box(problem: Problem, moved: Moved | None = None, start: Box | None = None) -> Box:
    """A box for the whole program, which holds whatever b is in the block's `moved` rows."""
    whole = Box.everything(len(problem.program.c))
    by_copy = positions(problem.joins, "columns", np.arange(problem.block.layout.columns))
    for samples, _, box in boxes(problem.assembly, moved, start):
        columns = by_copy[samples]
        np.maximum.at(whole.low, columns, np.broadcast_to(box.low, columns.shape))
        np.minimum.at(whole.high, columns, np.broadcast_to(box.high, columns.shape))
    return whole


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
    for batch, box in _scenario_boxes(problem):
        # The variables of a device that is out of service are free, so 0 will do for them.
        A, used = batch.program.A, np.any(value_range(batch, "c"), axis=0)
        used[owners(A.indptr)[np.any(value_range(batch, "A"), axis=0)]] = True
        lows.append(np.where(used, box.low, 0.0))
        highs.append(np.where(used, box.high, 0.0))
    return Box(np.min(lows, axis=0), np.max(highs, axis=0))


def _scenario_boxes(problem: Problem) -> Iterator[tuple[ProgramBatch, Box]]:
    """For each set of scenarios that are alike. A column that copies share obeys all of them."""
    block, start = problem.block, Box.everything(problem.block.layout.columns)
    for name in (name for part in block.parts.values() for name in part.excess):
        at = block.layout.positions(name)
        start.high[at[at >= 0]] = MOST_EXCESS
    found = list(boxes(problem.assembly, start=start))
    if not problem.within_scenario:
        yield from ((batch, box) for _, batch, box in found)
        return
    columns = positions(problem.within_scenario, "columns", np.arange(block.layout.columns))
    box_of = np.empty((len(problem.batch), len(columns)), dtype=np.intp)
    for number, (samples, _, _) in enumerate(found):
        box_of.flat[samples] = number
    for scenarios, batch in alike(problem.batch):
        low, high = np.full(columns.shape, np.inf), np.full(columns.shape, -np.inf)
        for number, (_, _, box) in enumerate(found):
            at = (box_of[scenarios] == number).any(axis=0)
            low[at], high[at] = np.minimum(low[at], box.low), np.maximum(high[at], box.high)
        joined = Box.everything(len(batch.program.c))
        np.maximum.at(joined.low, columns, low)
        np.minimum.at(joined.high, columns, high)
        yield batch, propagate(batch, joined)


def boxes(
    assembly: Assembly, moved: Moved | None = None, start: Box | None = None
) -> Iterator[tuple[Array, ProgramBatch, Box]]:
    """One box for all samples, or one for each set of outages."""
    block = assembly.block
    with np.errstate(all="ignore"):
        declared = [b for d in stamped_devices(block) if d.bounds for b in d.bounds(block)]
    # A derived bound may rest on any equation, as on the loads in the balances.
    derivable = moved is None or not moved.rows[_equations(block)].any()
    for samples, batch in alike(assembly.batch):
        box = Box.everything(block.layout.columns)
        if given := moved.box if moved else start:
            box.low[:], box.high[:] = given
        for name, limits in declared:
            if not callable(limits):
                _confine(KnownBounds(block, samples, batch, box), name, limits)
        firm = batch if moved is None else without_rows(batch, moved.rows)
        known = KnownBounds(block, samples, batch, propagate(firm, box))
        for name, derive in declared:
            if derivable and callable(derive) and np.isinf(known[name]).any():
                _confine(known, name, derive(known))
                known = replace(known, box=propagate(firm, known.box))
        yield samples, batch, known.box


def _equations(block: Block) -> Array:
    """All equalities but those that stand for a closed range."""
    layout = block.layout
    closed = [layout.positions(name) for name in layout.groups if name.endswith(".fixed")]
    return np.setdiff1d(np.arange(layout.sizes[0]), np.concatenate([[-1], *closed]))


def _confine(known: KnownBounds, name: str, limits: Range) -> None:
    """Narrow a variable to what holds in all the samples. A limit of nan says nothing."""
    columns, box = known.block.layout.positions(name), known.box
    low, high = (known.by_sample(np.zeros(len(columns)) + limit) for limit in limits)
    low, high, columns = (a[columns >= 0] for a in (low.min(axis=0), high.max(axis=0), columns))
    box.low[columns] = np.fmax(box.low[columns], low * (1 - _ROOM * np.sign(low)))
    box.high[columns] = np.fmin(box.high[columns], high * (1 + _ROOM * np.sign(high)))
