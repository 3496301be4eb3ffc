"""Solves the scenarios' subproblems for one first stage, through the batch path."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coneopf.methods.benders.feasibility import deepest_cut
from coneopf.methods.benders.split import Split
from coneopf.methods.monte_carlo import CHUNK_VALUES
from coneopf.network.schema import Array
from coneopf.solve import policy
from coneopf.solve.pool import Pool
from coneopf_backends import Settings, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.bound import lower_bounds
from coneopf_backends.box import Box, value_range

# A first stage that is infeasible for this many scenarios of a chunk needs no more evidence.
ENOUGH_REFUTED = 4


class Costs(NamedTuple):
    """For each sample, in the objective's units.

    `lower + slope @ (x' - x)` is below its recourse cost at every x', however it was solved. For
    an infeasible sample it is instead at most 0 at every feasible x', and `upper` is inf. For a
    sample that was not solved, `upper` is nan.
    """

    upper: Array
    lower: Array
    slope: Array
    residuals: Array
    # The recourse and its duals; without columns unless they were asked for.
    y: Array
    z: Array


class _Task(NamedTuple):
    x: Array
    rows: slice
    whole: bool
    exhaustive: bool


class Recourse:
    """`order` lists the scenarios so that similar ones, which warm-start each other, adjoin."""

    def __init__(
        self,
        split: Split,
        order: Array,
        solver: str,
        settings: Settings,
        workers: int,
        executor: Any,
    ) -> None:
        self._split, self._order = split, order
        self._pool = Pool(partial(_Job, split, order, solver, settings), workers, executor)

    def at_scenarios(self, x: Array, whole: bool = False, exhaustive: bool = False) -> Costs:
        count, workers = len(self._order), self._pool.workers
        most = max(64, CHUNK_VALUES // sum(self._split.batch.program.A.shape))
        size = max(32, math.ceil(count / (workers * math.ceil(count / (most * workers)))))
        tasks = [_Task(x, slice(k, k + size), whole, exhaustive) for k in range(0, count, size)]
        parts = self._pool.map(tasks)
        if self._pool.interrupted:
            raise KeyboardInterrupt
        joined = Costs(*(np.empty((count, *field.shape[1:]), field.dtype) for field in parts[0]))
        for task in reversed(tasks):  # parts are let go one by one, so that memory does not double
            for target, values in zip(joined, parts.pop(), strict=True):
                target[self._order[task.rows]] = values
        return joined


class _Job:
    def __init__(self, split: Split, order: Array, solver: str, settings: Settings) -> None:
        self._split, self._order = split, order
        self._solver, self._referee = policy.for_subproblems(
            solver, settings, split.recourse.program
        )
        coupled = np.zeros(len(split.recourse.program.b), dtype=bool)
        coupled[split.coupling.program.A.indices] = True
        # The bound must not leave these rows to the box, which knows nothing of x.
        program = split.recourse.program
        used = np.any(value_range(split.recourse.pick(split.batch.table), "A"), axis=0)
        lone = np.bincount(program.A.indices[used], minlength=len(coupled)) == 1
        self._moving = coupled & (lone | (np.arange(len(coupled)) >= program.cones.zero))
        self._box = Box(split.box.low[~split.shared], split.box.high[~split.shared])

    def __call__(self, task: _Task, stop: Bools) -> Costs:
        split = self._split
        table = split.batch.table[self._order[task.rows]]
        batch = split.subproblems(task.x, table)
        # The recourse need only be right beside the whole cost.
        fixed = abs(split.first.program.objective(task.x))
        whole = replace(batch, offsets=np.full(len(batch), fixed))
        result = self._solver.solve_batch(whole, stop)
        refuted: dict[int, tuple[float, Array]] = {}
        for sample in np.flatnonzero(result.status != Status.OPTIMAL).tolist():
            if stop[0] or (len(refuted) >= ENOUGH_REFUTED and not task.exhaustive):
                break
            result.record(sample, again := self._referee.solve(whole[sample]))
            if again.status is Status.OPTIMAL:
                continue
            # Solvers also fail, without a certificate, just outside the feasible set.
            if not task.whole and (cut := deepest_cut(split, batch[sample], table[sample])):
                refuted[sample] = cut
            elif again.ray is not None and again.status is Status.INFEASIBLE:
                direction = split.slopes(again.ray[None], table[[sample]])[0]
                size = np.abs(direction).max(initial=0.0) or 1.0
                refuted[sample] = -float(batch[sample].b @ again.ray) / size, direction / size
            elif again.status is Status.INFEASIBLE:  # no integers fit, which gives no cut
                refuted[sample] = -np.inf, np.zeros(len(task.x))

        lower, z = lower_bounds(batch, result.z, self._box, self._moving)
        upper = np.where(result.status == Status.OPTIMAL, result.objective - fixed, np.nan)
        slope = batch.program.scale * split.slopes(z, table)
        for sample, cut in refuted.items():
            upper[sample], (lower[sample], slope[sample]) = np.inf, cut
        columns = slice(None) if task.whole else slice(0)
        y, duals = result.x[:, columns].copy(), result.z[:, columns].copy()
        return Costs(upper, lower, slope, result.residuals, y, duals)
