"""The one policy: what "auto" means, and what is tried next if a solve settles nothing."""

from dataclasses import dataclass, replace

import numpy as np

from coneopf.compose.joint import JointProblem
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.results.physical import PHYSICAL_TOL, mismatch_by_copy
from coneopf.results.problem_result import JointResult, ProblemResult
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf.solve.solver import Solver, backend_errors
from coneopf.solve.starts import joint_start, started
from coneopf_backends import ConicProgram, ConicResult, Residuals, Settings, Status, backend_class

# Nonzeros, about 1,000 buses. From here on a second solve costs enough to be planned for.
LARGE = 50_000
# With fewer samples, setting lanes up costs more than it saves.
FEWEST_FOR_LANES = 4
# A stiff branch turns a small residual into a large mismatch, which these tolerances mend.
FINE_TOLS = (1e-10, 1e-12)
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def solves_exactly(name: str) -> bool:
    with backend_errors():
        return name == "auto" or backend_class(name).exact


def for_program(name: str, settings: Settings, exact: bool = False) -> Solver:
    if exact and not solves_exactly(name):
        raise InputError(
            f'the solver {name} needs a convex formulation, unlike "ac"; use lanes or ipopt'
        )
    return Solver(("lanes" if exact else "clarabel") if name == "auto" else name, settings)


def for_problem(problem: Problem) -> Solver:
    return for_program("auto", Settings(), problem.block.options.held)


def for_batch(
    name: str, settings: Settings, samples: int | None = None, exact: bool = False
) -> Solver:
    """`samples` is their number, if it is known."""
    few = samples is not None and samples < FEWEST_FOR_LANES
    return for_program("lanes" if name == "auto" and not few else name, settings, exact)


def for_subproblems(name: str, settings: Settings) -> tuple[Solver, Solver]:
    """One for the batch, and one for what it leaves, which the caller may not need solved."""
    return without_fallback(for_batch(name, settings)), for_program("auto", Settings(settings.tol))


def without_fallback(solver: Solver) -> Solver:
    own = {"fallback": False} if solver.name == "lanes" else {}
    options = {**solver.settings.options, **own}
    return Solver(solver.name, replace(solver.settings, options=options))


def finer(solver: Solver) -> list[Solver]:
    """What is tried in turn on an optimum that is not physical."""
    settings = replace(without_fallback(solver).settings, tighten=False)
    tols = [tol for tol in FINE_TOLS if tol < (settings.tol or 1.0) and not is_limited(settings)]
    return [Solver(solver.name, replace(settings, tol=tol)) for tol in tols]


def is_limited(settings: Settings) -> bool:
    """A caller who sets a limit gets no second attempt at an exact point."""
    return bool(settings.max_iter or settings.time_limit or "max_iter" in settings.options)


def solve_alone(problem: Problem, solver: Solver) -> ProblemResult:
    return solve(JointProblem((problem,)), solver).members[0]


def solve(
    joint: JointProblem, solver: Solver, start: JointResult | None = None, tol: float = PHYSICAL_TOL
) -> JointResult:
    """Every further attempt is named in the message, and counts in the time and iterations.

    An exact problem sets out from `start`, and is `optimal` only if it is physical within `tol`.
    """
    if joint.held:
        return _exactly(joint, solver, start, tol)
    return with_rare_scenarios_solved(_with_retries(joint, solver), solver)


@dataclass
class Rounds:
    """Solves problems that differ only in their outages, each from the last point found."""

    solver: Solver
    last: JointResult | None = None
    tol: float = PHYSICAL_TOL

    def __call__(self, joint: JointProblem) -> JointResult:
        solved = solve(joint, self.solver, self.last, self.tol)
        self.last = solved if joint.held and solved.has_point else self.last
        return solved


def checked(solved: JointResult, tol: float = PHYSICAL_TOL) -> JointResult:
    """The answer, but `inaccurate` if it claims an exact optimum that is not physical."""
    if solved.result.status is not Status.OPTIMAL:
        return solved
    for point in (member.point for member in solved.members):
        if point.block.options.held and not (worst := mismatch_by_copy(point).max()) <= tol:
            miss = f"it misses the exact equations by {worst * point.base_mva:.2g} MVA"
            return solved.noting(f"{solved.result.message}, but {miss}", status=Status.INACCURATE)
    return solved


def _exactly(
    joint: JointProblem, solver: Solver, start: JointResult | None, tol: float
) -> JointResult:
    """Only `soc` can prove infeasibility, and that is far quicker than a fallback's failure."""
    settings, limited = solver.settings, is_limited(solver.settings)

    def once(native: Solver, own: Settings, last: JointResult | None) -> JointResult:
        program = _stated_for(native, joint)
        program = started(program, joint_start(joint, last)) if last else program
        return with_rare_scenarios_solved(JointResult.of(joint, native.solve(program, own)), solver)

    def attempt(native: Solver, own: Settings, last: JointResult | None) -> JointResult:
        best = checked(found := once(native, own, last), tol)
        for fine in finer(native) if best is not found else ():
            again = checked(once(fine, fine.settings, found), tol)
            best = _better(best, again, f"solved again at tolerance {fine.settings.tol:g}")
            if best.result.status is Status.OPTIMAL:
                break
        return best

    best = attempt(solver, without_fallback(solver).settings, start)
    if best.result.status in _SETTLED or (limited and best.result.status is not Status.FAILED):
        return best
    relaxed = solve(joint.with_members(problem.relaxed() for problem in joint.members), Solver())
    if relaxed.result.status is Status.INFEASIBLE:
        proof = _without_point(best, Status.INFEASIBLE, "even the soc relaxation is infeasible")
        return counting(proof, best.result, relaxed.result)
    if not limited:
        best = counting(best, best.result, relaxed.result)
        again = attempt(replace(solver), settings, relaxed if relaxed.has_point else None)
        how = "retried from the answer under soc" if relaxed.has_point else "retried"
        best = _better(best, again, f"{how}, by {again.result.solver}")
    if best.has_point:
        return best
    message = f"no exact point was found, though one may exist ({best.result.message})"
    return _without_point(best, Status.FAILED, message)


def _stated_for(solver: Solver, joint: JointProblem) -> ConicProgram:
    return joint.in_blocks if solver.name == "lanes" else joint.program


def _without_point(solved: JointResult, status: Status, message: str) -> JointResult:
    x, z = (np.full(len(vector), np.nan) for vector in (solved.result.x, solved.result.z))
    blank = replace(solved.result, x=x, z=z, objective=np.nan, residuals=Residuals(*[np.nan] * 3))
    return JointResult.of(solved.joint, replace(blank, status=status, message=message))


def _with_retries(joint: JointProblem, solver: Solver) -> JointResult:
    """A caller who sets a limit or the solver's options gets just that solve."""
    settings, clarabel = solver.settings, solver.name == "clarabel"
    if settings.max_iter or settings.time_limit or settings.options:
        return JointResult.of(joint, solver.solve(_stated_for(solver, joint)))
    large = clarabel and joint.program.A.nnz >= LARGE
    # Refining each step takes 40% of Clarabel's time, and most programs end as well without it.
    unrefined = {"iterative_refinement_enable": False}
    first = replace(settings, options=unrefined, tighten=False) if large else settings
    best = JointResult.of(joint, solver.solve(_stated_for(solver, joint), first))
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
