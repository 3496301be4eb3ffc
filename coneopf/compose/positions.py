"""Where the block's columns and rows are in the program of all scenarios and periods."""

import numpy as np

from coneopf.compose.problem import Problem
from coneopf_backends.arrays import Ints


def leading(problem: Problem) -> tuple[int, ...]:
    """The scenario and period axes that results have."""
    hours = problem.assembly.block.options.copies.hours
    scenarios = () if problem.probability is None else (len(problem.probability),)
    return (*scenarios, len(hours)) if hours else scenarios


def column_map(problem: Problem, local: Ints) -> Ints:
    """Columns of the block as columns of the program, with a row for each sample."""
    samples = np.arange(int(np.prod(leading(problem))))
    return np.where(local < 0, -1, problem.columns(samples)[:, local]).astype(np.int64)


def row_map(problem: Problem, local: Ints) -> Ints:
    rows = local[None]
    if problem.horizon:
        periods = problem.horizon.tiling
        rows = periods.rows.of(local).positions(len(periods.weights))
    if problem.tiling:
        rows = problem.tiling.rows.of(rows.ravel()).positions(len(problem.tiling.weights))
    return np.where(local < 0, -1, rows.reshape(int(np.prod(leading(problem))), len(local))).astype(
        np.int64
    )
