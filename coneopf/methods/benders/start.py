"""The first point: the optimum for a few stand-ins, each the mean of similar scenarios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coneopf.compose.axis import join, positions
from coneopf.errors import InputError
from coneopf.methods.benders.groups import partition
from coneopf.methods.benders.split import Split
from coneopf.network.schema import Array
from coneopf.solve.solver import Solver
from coneopf_backends import ConicProgram, ProgramBatch, Settings, Status
from coneopf_backends.batch import Blocks

# Solving scenarios together costs about as much as 8 passes over them.
SCENARIOS_EACH = 8
FEWEST, MOST = 16, 256
# Rows, columns and nonzeros of all stand-ins: Benders must stay small in memory.
LARGEST = 2_000_000


class Start(NamedTuple):
    x: Array
    # What the stand-ins expect x to cost.
    cost: float


def first_point(
    split: Split, probability: Array, solver: str, time_limit: float | None
) -> Start | None:
    """None if not even the mean scenario has a solution."""
    program, scenarios = split.batch.program, int(np.count_nonzero(probability))
    room = LARGEST // int(sum(program.A.shape) + program.A.nnz)
    count = min(max(scenarios // SCENARIOS_EACH, FEWEST), scenarios // 2, MOST, room)
    if count > 1 and scenarios >= FEWEST:
        name = "lanes" if solver in ("auto", "lanes") else "clarabel"
        together = Solver(name, Settings(time_limit=time_limit))
        try:
            if start := _optimum(split, probability, count, together):
                return start
        except InputError:  # they do not fit in memory, and a poorer start will do
            pass
    return _optimum(split, probability, 1, Solver())


def _optimum(split: Split, probability: Array, count: int, solver: Solver) -> Start | None:
    table = split.batch.table
    groups = partition(table, probability, count)
    weights = np.array([probability[group].sum() for group in groups])
    means = np.array([probability[group] @ table[group] for group in groups]) / weights[:, None]
    offsets = np.full(len(groups), probability @ split.batch.offsets)
    batch = replace(split.batch.with_table(means), offsets=offsets)
    program, first = _joined(batch, weights, split.shared)
    result = solver.solve(program)
    # This x may be the answer, so it must keep the first stage's own limits.
    return Start(result.x[first], result.objective) if result.status is Status.OPTIMAL else None


def _joined(batch: ProgramBatch, weights: Array, shared: Array) -> tuple[ConicProgram, Array]:
    """The extensive form with its blocks, and where the first stage is in it."""
    if len(batch) == 1:
        return batch[0], np.flatnonzero(shared)
    joined = [join(batch, weights, shared)]
    rows, columns = map(np.arange, batch.program.A.shape)
    blocks = Blocks(batch, positions(joined, "columns", columns), positions(joined, "rows", rows))
    return replace(joined[0].batch.program, blocks=blocks), blocks.columns[0, shared]
