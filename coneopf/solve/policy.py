"""One solve, and what is tried next if it ends neither solved nor refuted."""

from dataclasses import replace

import numpy as np

from coneopf.compose.problem import Problem, ProblemResult
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf.solve.solver import Solver
from coneopf_backends import Status

# Nonzeros, about 1,000 buses. From here on a second solve costs enough to be planned for.
LARGE = 50_000
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def solve(problem: Problem, solver: Solver) -> ProblemResult:
    """Every further attempt is named in the message, and counts in the time and iterations.

    A caller who sets a limit or the solver's options gets just that solve.
    """
    return with_rare_scenarios_solved(_with_retries(problem, solver), solver)


def _with_retries(problem: Problem, solver: Solver) -> ProblemResult:
    settings, clarabel = solver.settings, solver.name == "clarabel"
    if settings.max_iter or settings.time_limit or settings.options:
        return problem.answered_by(solver.solve(problem.program))
    large = clarabel and problem.program.A.nnz >= LARGE
    # Refining each step takes 40% of Clarabel's time, and most programs end as well without it.
    unrefined = {"iterative_refinement_enable": False}
    first = replace(settings, options=unrefined, tighten=False) if large else settings
    best = problem.answered_by(solver.solve(problem.program, first))
    if best.result.status in _SETTLED or not (clarabel or best.has_point):
        return best

    rescaled = problem.around(best.point.iterate()) if best.has_point else problem
    again = Solver(solver.name, replace(settings, tighten=not large)).solve(rescaled.program)
    how = "retried, rescaled from the last iterate" if best.has_point else "retried"
    best = _better(best, rescaled.answered_by(again), how)
    if clarabel and best.result.status not in _SETTLED:
        alone = replace(settings, options={"fallback": False}, tighten=False)
        again = Solver("lanes", alone).solve(problem.program)
        best = _better(best, problem.answered_by(again), "retried with lanes")
    return best


def _better(old: ProblemResult, new: ProblemResult, how: str) -> ProblemResult:
    def badness(solved: ProblemResult) -> float:
        if solved.result.status in _SETTLED:
            return 0.0
        return max(solved.result.residuals) if solved.has_point else np.inf

    return min(old, new, key=badness).noting(
        f"{old.result.message}; {how}: {new.result.status}",
        iterations=old.result.iterations + new.result.iterations,
        setup_time=old.result.setup_time + new.result.setup_time,
        solve_time=old.result.solve_time + new.result.solve_time,
    )
