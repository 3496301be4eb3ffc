"""Solves each sample of an exact problem, and spends more only on those that need it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem
from coneopf.compose.subprogram import with_fixed
from coneopf.network.schema import Array
from coneopf.results.physical import PHYSICAL_TOL, mismatch_by_copy
from coneopf.solve import policy
from coneopf.solve.rare import sample_point
from coneopf.solve.solver import Solver
from coneopf.solve.starts import sample_starts, started
from coneopf_backends import BatchResult, Settings, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.batch import repeated

# For the columns of a problem's samples, the values that are given, and nan for the others.
Given = Callable[[Problem], Array]


class _Programs:
    """A problem's samples as programs in the columns that are not given."""

    def __init__(self, problem: Problem, given: Given | None) -> None:
        self.problem, self.batch = problem, policy.samples_of(problem, problem.joins)
        self._x = given(problem) if given else np.full(len(self.batch.program.c), np.nan)
        self.free, self._whole = np.isnan(self._x), given is None
        if given:
            count, fixed = len(self.batch), ~self.free
            # The rest need only be right beside the whole cost.
            cost = np.full(count, abs(self.batch.program.objective(np.nan_to_num(self._x))))
            rest = with_fixed(self.batch, fixed, np.tile(self._x[fixed], (count, 1)))
            self.batch = replace(rest, offsets=cost)

    def point(self, result: BatchResult, solver: Solver | None = None) -> Point:
        """With a solver, rare scenarios are solved again. Given columns leave no duals."""
        if not self._whole:
            x = np.tile(self._x, (len(result.x), 1))
            x[:, self.free] = result.x
            return self.problem.point(x, np.zeros((len(x), len(self.problem.samples.program.b))))
        if solver:
            return sample_point(self.problem, result, solver)
        return self.problem.point(result.x, result.z)


class ExactBatches:
    """Keeps its back ends from one batch to the next. The steps are those of `policy.solve`."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._limited = replace(solver), policy.is_limited(solver.settings)
        self._first = policy.without_fallback(solver)
        self._finer = policy.finer(solver)
        self._relaxed = policy.for_batch("auto", Settings()), policy.for_program("auto", Settings())

    def solve(
        self, problem: Problem, stop: Bools, given: Given | None = None
    ) -> tuple[BatchResult, Point]:
        programs = _Programs(problem, given)
        result = self._first.solve_batch(programs.batch, stop)
        left = (result.status != Status.OPTIMAL) & (result.solver != "")
        if self._limited:
            left &= result.status != Status.LIMIT
        if left.any() and not stop[0]:
            self._settle(programs, result, np.flatnonzero(left), stop, given)
        point = programs.point(result, self._solver)
        rough = _unphysical(result, point)
        for fine in self._finer:
            if len(rough) and not stop[0]:
                again = fine.solve_batch(programs.batch.subset(rough), stop)
                again.iterations[:] += result.iterations[rough]
                better = again.status == Status.OPTIMAL
                for whole, part in zip(result, again, strict=True):
                    whole[rough[better]] = part[better]
                point = programs.point(result, self._solver)
                rough = _unphysical(result, point)
        result.status[rough] = repeated(Status.INACCURATE, 1)
        return result, point

    def _settle(
        self,
        programs: _Programs,
        result: BatchResult,
        left: Array,
        stop: Bools,
        given: Given | None,
    ) -> None:
        """Prove these samples infeasible, or else start again from their relaxed answers."""
        relaxed = _Programs(programs.problem.relaxed(), given)
        solver = self._relaxed[len(left) < policy.FEWEST_FOR_LANES]
        found = solver.solve_batch(relaxed.batch.subset(left), stop)
        proven = found.status == Status.INFEASIBLE
        lost = left[proven | np.isnan(result.objective[left])]
        result.x[lost] = result.z[lost] = result.objective[lost] = np.nan
        result.status[lost] = repeated(Status.FAILED, 1)
        result.status[left[proven]] = repeated(Status.INFEASIBLE, 1)
        result.solver[left[proven]] = found.solver[proven]
        if not (proven.all() or self._limited):
            whole = BatchResult.blank(relaxed.batch)
            whole.x[left] = found.x
            starts = sample_starts(programs.problem, relaxed.point(whole))[:, programs.free]
            for sample in left[~proven].tolist():
                if not stop[0]:
                    _again(self._solver, programs, result, sample, starts[sample])
        if stop[0]:  # nothing was settled for these
            cut_off = left[result.status[left] == Status.FAILED]
            result.status[cut_off], result.solver[cut_off] = repeated(Status.LIMIT, 1), ""


def _again(solver: Solver, programs: _Programs, result: BatchResult, sample: int, x: Array) -> None:
    found = solver.solve(started(programs.batch[sample], x))
    iterations = result.iterations[sample] + found.iterations
    first_point = np.isfinite(found.objective) and np.isnan(result.objective[sample])
    if found.status is Status.OPTIMAL or first_point:
        result.record(sample, found)
    result.iterations[sample] = iterations


def _unphysical(result: BatchResult, point: Point) -> Array:
    """The samples that the solver calls optimal, but that fail the independent check."""
    worst = mismatch_by_copy(point).reshape(len(result.x), -1).max(axis=1)
    return np.flatnonzero((result.status == Status.OPTIMAL) & ~(worst <= PHYSICAL_TOL))
