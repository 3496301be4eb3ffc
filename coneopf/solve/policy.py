"""The one policy: what "auto" means, and what is tried next if a solve settles nothing."""

from dataclasses import replace

import numpy as np

from coneopf.compose.joint import JointProblem
from coneopf.compose.problem import Problem
from coneopf.results.problem_result import JointResult, ProblemResult
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf.solve.solver import Solver
from coneopf_backends import ConicProgram, ConicResult, Settings, Status

# Nonzeros, about 1,000 buses. From here on a second solve costs enough to be planned for.
LARGE = 50_000
# With fewer samples, setting lanes up costs more than it saves.
FEWEST_FOR_LANES = 4
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def for_program(name: str, settings: Settings) -> Solver:
    return Solver("clarabel" if name == "auto" else name, settings)


def for_batch(name: str, settings: Settings, samples: int | None = None) -> Solver:
    """`samples` is their number, if it is known."""
    few = samples is not None and samples < FEWEST_FOR_LANES
    return Solver("lanes", settings) if name == "auto" and not few else for_program(name, settings)


def for_sequence(name: str, settings: Settings, first: ConicProgram) -> Solver:
    """For programs that differ little, where lanes starts each solve from the one before."""
    return for_batch(name, settings) if first.A.nnz >= LARGE else for_program(name, settings)


def for_subproblems(name: str, settings: Settings) -> tuple[Solver, Solver]:
    """One for the batch, and one for what it leaves, which the caller may not need solved."""
    batch = for_batch(name, settings)
    if batch.name == "lanes":
        batch = Solver("lanes", replace(settings, options={**settings.options, "fallback": False}))
    return batch, for_program("auto", Settings(settings.tol))


def solve_alone(problem: Problem, solver: Solver) -> ProblemResult:
    return solve(JointProblem((problem,)), solver).members[0]


def solve(joint: JointProblem, solver: Solver) -> JointResult:
    """Every further attempt is named in the message, and counts in the time and iterations.

    A caller who sets a limit or the solver's options gets just that solve.
    """
    return with_rare_scenarios_solved(_with_retries(joint, solver), solver)


def _with_retries(joint: JointProblem, solver: Solver) -> JointResult:
    settings, clarabel = solver.settings, solver.name == "clarabel"
    if settings.max_iter or settings.time_limit or settings.options:
        return JointResult.of(joint, solver.solve(joint.program))
    large = clarabel and joint.program.A.nnz >= LARGE
    # Refining each step takes 40% of Clarabel's time, and most programs end as well without it.
    unrefined = {"iterative_refinement_enable": False}
    first = replace(settings, options=unrefined, tighten=False) if large else settings
    best = JointResult.of(joint, solver.solve(joint.program, first))
    if best.result.status in _SETTLED or not (clarabel or best.has_point):
        return best

    rescaled, how = joint, "retried"
    if best.has_point:
        rescaled = joint.with_members(m.problem.around(m.point.iterate()) for m in best.members)
        how = "retried, rescaled from the last iterate"
    again = Solver(solver.name, replace(settings, tighten=not large)).solve(rescaled.program)
    best = _better(best, JointResult.of(rescaled, again), how)
    if clarabel and best.result.status not in _SETTLED:
        alone = replace(settings, options={"fallback": False}, tighten=False)
        again = Solver("lanes", alone).solve(joint.program)
        best = _better(best, JointResult.of(joint, again), "retried with lanes")
    return best


def _better(old: JointResult, new: JointResult, how: str) -> JointResult:
    def badness(solved: JointResult) -> float:
        if solved.result.status in _SETTLED:
            return 0.0
        return max(solved.result.residuals) if solved.has_point else np.inf

    message = f"{old.result.message}; {how}: {new.result.status}"
    return counting(min(old, new, key=badness).noting(message), old.result, new.result)


def counting(solved: JointResult, *solves: ConicResult) -> JointResult:
    """The answer, with the time and iterations of all these solves."""
    names = ("iterations", "setup_time", "solve_time")
    effort = {name: sum(getattr(result, name) for result in solves) for name in names}
    return solved.noting(solved.result.message, **effort)
