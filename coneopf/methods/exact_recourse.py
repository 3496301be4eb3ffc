"""What each scenario costs under the exact equations, once the first stage is given."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem
from coneopf.compose.subprogram import Subprogram, rows_holding
from coneopf.methods.monte_carlo import chunk_size_for
from coneopf.methods.security.rounds import until_secure
from coneopf.network.samples import sample_count
from coneopf.network.schema import Array
from coneopf.results.physical import PHYSICAL_TOL
from coneopf.solve import policy
from coneopf.solve.exact_batch import ExactBatches, Given
from coneopf.solve.pool import Pool
from coneopf_backends import ProgramBatch, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.residuals import measure


def exact_costs(
    problem: Problem, given: Given, columns: Mapping[str, Array], workers: int, executor: Any
) -> Array:
    """Without the tie-break: inf where `soc` proves it infeasible, and nan if it is not solved."""
    alone, periods = replace(problem, probability=None), problem.block.options.copies.periods
    pool, count = Pool(partial(_Job, alone, given), workers, executor), sample_count(columns)
    size = periods * min(chunk_size_for(alone, "auto"), math.ceil(count / periods / pool.workers))
    parts = pool.map(
        {name: values[start : start + size] for name, values in columns.items()}
        for start in range(0, count, size)
    )
    if pool.interrupted:
        raise KeyboardInterrupt
    return np.concatenate(parts)


class _Job:
    def __init__(self, problem: Problem, given: Given) -> None:
        self._problem, self._given = problem, given
        self._batches = ExactBatches(policy.for_problem(problem))

    def __call__(self, columns: Mapping[str, Array], stop: Bools) -> Array:
        other = self._problem.changed(self._problem.block.network, columns, ())
        return until_secure(other, partial(self._price, stop))

    def _price(self, stop: Bools, problem: Problem) -> tuple[Point, Array]:
        result, point = self._batches.solve(problem, stop, self._given)
        cost = problem.total(point.cost(Kind.COST, Kind.PENALTY, Kind.SQUARE))
        cost = np.where(result.status == Status.OPTIMAL, cost, np.nan)
        allowed = _allows(problem.samples, self._given(problem))
        return point, np.where(allowed & (result.status != Status.INFEASIBLE), cost, np.inf)


def _allows(batch: ProgramBatch, x: Array) -> Array:
    """Which samples let the first stage meet its own rows, whose limits they may have moved."""
    fixed = np.isfinite(x)
    rows = ~rows_holding(batch.program, ~fixed)
    if not (rows.any() and fixed.any()):
        return np.ones(len(batch), dtype=bool)
    own = Subprogram.of(batch, rows, fixed).pick(batch.table)
    limits = np.column_stack([np.zeros(len(own)), own.changes("A").values, own.changes("b").values])
    _, first, group = np.unique(limits, axis=0, return_index=True, return_inverse=True)
    misses = [measure(own[k], x[fixed], np.zeros(rows.sum()))[0].primal for k in first]
    return np.asarray(np.array(misses)[group.ravel()] <= PHYSICAL_TOL)
