"""Certified bounds and cuts for each sample of a batch."""

from collections.abc import Iterator, Sequence

import numpy as np

from coneopf.analysis.bound import boxes, certified_bound
from coneopf.analysis.cuts import cut
from coneopf.compose.problem import Problem
from coneopf.methods.secured import solve_secured
from coneopf.network.schema import Array
from coneopf.results.problem_result import ProblemResult
from coneopf.solve import policy
from coneopf_backends import BatchResult, Settings, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.bound import lower_bounds


def is_coupled(problem: Problem) -> bool:
    """The box that certifies a coupled problem's answer is found for one sample at a time."""
    return bool(problem.shape or problem.criteria)


def sample_bounds(problem: Problem, result: BatchResult, stop: Bools) -> Array:
    """What `Solution.bound` gives for each sample. For an exact problem, `soc` is solved."""
    if problem.has_integers:
        return result.bound
    count, held = len(result.status), problem.block.options.held
    problem, bounds = problem.relaxed(), np.full(count, np.nan)
    if is_coupled(problem):
        for sample, solved in _each_alone(problem, np.ones(count, dtype=bool), Settings()):
            bounds[sample] = certified_bound(solved.problem, solved.result)
            if stop[0]:
                break
        return bounds
    if held:
        result = policy.for_batch("auto", Settings(), count).solve_batch(problem.batch, stop)
    for samples, batch, box in boxes(problem.assembly):
        bounds[samples] = lower_bounds(batch, np.nan_to_num(result.z[samples]), box)[0]
    return np.where(result.status == Status.INFEASIBLE, np.inf, bounds)


def coupled_cuts(
    problem: Problem, columns: Sequence[str], solved: Array, settings: Settings
) -> tuple[Array, dict[str, Array]]:
    """The intercepts and slopes of the samples in the mask `solved`."""
    intercept = np.full(len(solved), np.nan)
    slope = {name: np.full(_by_sample(problem, name).shape, np.nan) for name in columns}
    for sample, answer in _each_alone(problem, solved, settings, columns):
        found = cut(answer, columns)
        intercept[sample] = found.intercept
        for name in columns:
            slope[name][sample] = found.slope[name]
    return intercept, slope


def _by_sample(problem: Problem, name: str) -> Array:
    values, block = problem.block.inputs.column(name), problem.block
    by_copy = np.broadcast_to(values, (block.samples, values.shape[-1]))
    return by_copy.reshape(block.samples // len(problem.weights), *problem.shape, values.shape[-1])


def _each_alone(
    problem: Problem, wanted: Array, settings: Settings, columns: Sequence[str] = ()
) -> Iterator[tuple[int, ProblemResult]]:
    """These `columns` get a row for each scenario and period, as those that vary do."""
    solver, states = policy.for_joint("auto", settings), len(problem.weights)
    inputs = {n: _by_sample(problem, n) for n in (*problem.block.inputs.varying, *columns)}

    for sample in np.flatnonzero(wanted).tolist():
        own = {
            name: values[sample].reshape(states, -1) if problem.shape else values[sample]
            for name, values in inputs.items()
        }
        yield sample, solve_secured(problem.changed(problem.block.network, own, ()), solver)
