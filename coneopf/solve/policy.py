"""The one policy: what "auto" means, and what is tried next if a solve settles nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from coneopf.compose.axis import Join
from coneopf.compose.joint import JointProblem
from coneopf.compose.memory import lack_of_room
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, UnavailableError
from coneopf.results.physical import PHYSICAL_TOL, mismatch_by_copy
from coneopf.results.problem_result import JointResult, ProblemResult
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf.solve.solver import RELAX_ADVICE, Solver, backend_errors
from coneopf.solve.starts import joint_start, started
from coneopf_backends import (
    ConicProgram,
    ConicResult,
    ProgramBatch,
    Residuals,
    Settings,
    SolverUnavailableError,
    Status,
    backend_class,
)
from coneopf_backends.advice import install_advice
from coneopf_backends.fixing import relaxation
from coneopf_backends.wedges import is_curved

# Nonzeros, about 1,000 buses. From here on a second solve costs enough to be planned for.
LARGE = 50_000
# With fewer samples, or copies of a block, the lanes cost more than they save.
FEWEST_FOR_LANES = 4
# Nonzeros, about 500 buses. Below this, Clarabel is done before the kernels of lanes are loaded.
SMALLEST_FOR_LANES = 30_000
# Lanes squares each inequality and cone, and Clarabel does not. Networks give 2 to 6 products for
# each nonzero, but a user's row over many variables can give any number.
MOST_PRODUCTS = 50
# Nonzeros of one sample, from which its linked blocks are faster than samples side by side.
SMALLEST_LINKED_SAMPLE = 50_000
# A stiff branch turns a small residual into a large mismatch, which these tolerances mend.
FINE_TOLS = (1e-10, 1e-12)
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def solves_exactly(name: str) -> bool:
    with backend_errors():
        return name == "auto" or backend_class(name).exact


def for_program(name: str, settings: Settings, exact: bool = False) -> Solver:
    """For a caller that hands programs to the solver itself, and so gets no retries."""
    if exact and not solves_exactly(name):
        raise InputError(
            f'the solver {name} needs a convex formulation, unlike "ac"; use lanes or ipopt'
        )
    return Solver(("lanes" if exact else "clarabel") if name == "auto" else name, settings)


def for_joint(name: str, settings: Settings, exact: bool = False, workers: int = 1) -> Solver:
    """For `solve`, which decides a convex "auto" anew for each program."""
    undecided = name == "auto" and not exact
    return Solver(name if undecided else for_program(name, settings, exact).name, settings, workers)


def for_problem(problem: Problem) -> Solver:
    return for_joint("auto", Settings(), problem.block.options.held)


def may_link(solver: Solver) -> bool:
    """Whether a large program of many copies would be solved as linked blocks."""
    return solver.name == "lanes" or (solver.name == "auto" and not solver.settings.options)


def fastest(joint: JointProblem) -> str:
    """The solver for a convex program. It depends on nothing but the program's pattern."""
    nonzeros = joint.program.A.nnz
    if nonzeros < SMALLEST_FOR_LANES or joint.program.cones.psd:
        return "clarabel"
    # Copies share their pattern, so one block tells as much as the whole.
    program = joint.program if joint.additions else joint.members[0].assembly.program
    cones = program.cones
    widths = np.bincount(program.A.indices, minlength=cones.rows).astype(np.float64)
    products = (np.add.reduceat(widths, cones.heads) ** 2).sum() if len(cones.heads) else 0
    return "lanes" if products <= MOST_PRODUCTS * program.A.nnz else "clarabel"


def for_integers(program: ConicProgram) -> str:
    """The solver for a program with integer columns: the first installed one that takes it."""
    if program.cones.psd or not is_curved(program):  # any solver refuses the first by name
        return "highs"
    for name in ("scip", "mosek"):  # MOSEK may be installed, and yet have no licence
        with suppress(SolverUnavailableError):
            return backend_class(name).name
    raise UnavailableError(
        "integer variables with second-order cones need the solver scip or mosek; to get the "
        f"first, {install_advice('scip')}. Or use the formulation dc. {RELAX_ADVICE}"
    )


def samples_of(problem: Problem, joins: Sequence[Join]) -> ProgramBatch:
    """The programs after these joins, with their blocks if lanes should solve them one by one."""
    batch = joins[-1].batch if joins else problem.assembly.batch
    if not links_samples(problem, len(problem.assembly.batch) // len(batch)):
        return batch
    return replace(batch, program=replace(batch.program, blocks=problem.blocks_of(joins)))


def links_samples(problem: Problem, copies: int) -> bool:
    """Whether a sample with so many copies of the block fills the lanes, and is large."""
    nonzeros = copies * problem.assembly.program.A.nnz
    return copies >= 2 * FEWEST_FOR_LANES and nonzeros >= SMALLEST_LINKED_SAMPLE


def for_batch(
    name: str,
    settings: Settings,
    samples: int | None = None,
    exact: bool = False,
    nonzeros: int = 0,
    like: ConicProgram | None = None,
) -> Solver:
    """`samples` is their number, if it is known, and `nonzeros` the size of each.

    `like` has the kinds of column and cone that they have.

    "auto" is lanes, unless the samples have integers or semidefinite cones, or are so few and small
    that Clarabel is done sooner.
    """
    if like and like.has_integers and name == "auto":
        return Solver(for_integers(like), settings)
    if like and like.cones.psd:
        return for_program(name, settings, exact)
    large = nonzeros >= SMALLEST_FOR_LANES and not settings.options
    few = samples is not None and samples < FEWEST_FOR_LANES and not large
    return for_program("lanes" if name == "auto" and not few else name, settings, exact)


def for_outages(name: str, solver: Solver) -> Solver:
    """For samples of statuses, given what `for_batch` made of that name.

    They lie far apart for an interior point, but only a few pivots from one basis.
    """
    settings = solver.settings
    if name != "auto" or solver.name != "lanes" or settings.options or is_limited(settings):
        return solver
    return replace(solver, settings=replace(settings, options={"simplex": True}))


def for_subproblems(name: str, settings: Settings, like: ConicProgram) -> tuple[Solver, Solver]:
    """One for the batch, and one for what it leaves, which the caller may not need solved."""
    if like.has_integers:
        return for_batch(name, settings, like=like), for_batch("auto", settings, like=like)
    batch = without_fallback(for_batch(name, settings, like=like))
    return batch, for_program("auto", Settings(settings.tol))


def without_fallback(solver: Solver) -> Solver:
    own = {"fallback": False} if solver.name == "lanes" else {}
    options = {**solver.settings.options, **own}
    return replace(solver, settings=replace(solver.settings, options=options))


def finer(solver: Solver) -> list[Solver]:
    """What is tried in turn on an optimum that is not physical."""
    settings = replace(without_fallback(solver).settings, tighten=False)
    tols = [tol for tol in FINE_TOLS if tol < (settings.tol or 1.0) and not is_limited(settings)]
    return [replace(solver, settings=replace(settings, tol=tol)) for tol in tols]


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
    if joint.program.has_integers:
        chosen = solver.named(for_integers(joint.program)) if solver.name == "auto" else solver
        return with_rare_scenarios_solved(
            JointResult.of(joint, chosen.solve(joint.program)), chosen
        )
    if solver.name != "auto":
        return with_rare_scenarios_solved(_with_retries(joint, solver), solver)
    chosen = solver.named("clarabel" if solver.settings.options else fastest(joint))
    solved = (_lanes_first if chosen.name == "lanes" else _with_retries)(joint, chosen)
    return with_rare_scenarios_solved(solved, chosen)


def solve_relaxation(joint: JointProblem) -> JointResult:
    """A quick guide to what a program with integer columns will do, and no answer to it."""
    solver = Solver("clarabel", Settings(tighten=False))
    return JointResult.of(joint, solver.solve(relaxation(joint.program)))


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
    convex = joint.with_members(problem.relaxed() for problem in joint.members)
    relaxed = solve(convex, for_joint("auto", Settings(), workers=solver.workers))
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
    """A few convex copies are faster as one sparse matrix than with a dense border."""
    few = not joint.held and joint.members[0].block.samples < FEWEST_FOR_LANES
    if solver.name != "lanes":
        return joint.program
    return replace(joint.in_blocks, blocks=None) if few else joint.in_blocks


def _without_point(solved: JointResult, status: Status, message: str) -> JointResult:
    x, z = (np.full(len(vector), np.nan) for vector in (solved.result.x, solved.result.z))
    blank = replace(solved.result, x=x, z=z, objective=np.nan, residuals=Residuals(*[np.nan] * 3))
    return JointResult.of(solved.joint, replace(blank, status=status, message=message))


def _lanes_first(joint: JointProblem, lanes: Solver) -> JointResult:
    """Then Clarabel with its retries, or with what is left of the caller's limits."""
    settings, program = lanes.settings, _stated_for(lanes, joint)
    alone = replace(without_fallback(lanes).settings, tighten=False)
    best = JointResult.of(joint, found := lanes.solve(program, alone))
    if found.status in _SETTLED:
        return best
    lanes.release()
    max_iter = settings.max_iter and settings.max_iter - found.iterations
    time_limit = settings.time_limit and settings.time_limit - found.solve_time
    if any(left is not None and left <= 0 for left in (max_iter, time_limit)):
        return best.noting(f"{found.message} within the limit", status=Status.LIMIT)
    if lack := lack_of_room(program, "clarabel"):
        return best.noting(f"{found.message}; not retried, as Clarabel {lack}")
    rest = Solver("clarabel", replace(settings, max_iter=max_iter, time_limit=time_limit))
    again = _with_retries(joint, rest, lanes_tried=True)
    kept = min(again, best, key=_badness)
    message = f"{found.message}; retried with Clarabel: {again.result.message}"
    return counting(kept.noting(message), found, again.result)


def _with_retries(joint: JointProblem, solver: Solver, lanes_tried: bool = False) -> JointResult:
    """A caller who sets a limit or the solver's options gets just that solve."""
    settings, clarabel = solver.settings, solver.name == "clarabel"
    if settings.max_iter or settings.time_limit or settings.options:
        return JointResult.of(joint, solver.solve(_stated_for(solver, joint)))
    large = clarabel and joint.program.A.nnz >= LARGE
    # Refining each step takes 40% of Clarabel's time, and most programs end as well without it.
    unrefined = {"iterative_refinement_enable": False}
    first = replace(settings, options=unrefined, tighten=False) if large else settings
    if clarabel and joint.program.cones.psd:
        # It mostly stops just short of its tolerance here, and another attempt ends no closer.
        return JointResult.of(joint, solver.solve(joint.program, replace(first, tighten=False)))
    best = JointResult.of(joint, solver.solve(_stated_for(solver, joint), first))
    if best.result.status in _SETTLED or not (clarabel or best.has_point):
        return best

    rescaled, how = joint, "retried"
    if best.has_point:
        rescaled = joint.with_members(m.problem.around(m.point.iterate()) for m in best.members)
        how = "retried, rescaled from the last iterate"
    afresh = replace(solver, settings=replace(settings, tighten=not large))
    again = afresh.solve(_stated_for(solver, rescaled))
    best = _better(best, JointResult.of(rescaled, again), how)
    if clarabel and not lanes_tried and best.result.status not in _SETTLED:
        alone = replace(settings, options={"fallback": False}, tighten=False)
        again = Solver("lanes", alone).solve(joint.program)
        best = _better(best, JointResult.of(joint, again), "retried with lanes")
    return best


def _badness(solved: JointResult) -> float:
    if solved.result.status in _SETTLED:
        return 0.0
    return max(solved.result.residuals) if solved.has_point else np.inf


def _better(old: JointResult, new: JointResult, how: str) -> JointResult:
    message = f"{old.result.message}; {how}: {new.result.status}"
    return counting(min(old, new, key=_badness).noting(message), old.result, new.result)


def counting(solved: JointResult, *solves: ConicResult) -> JointResult:
    """The answer, with the time and iterations of all these solves."""
    names = ("iterations", "setup_time", "solve_time")
    effort = {name: sum(getattr(result, name) for result in solves) for name in names}
    return solved.noting(solved.result.message, **effort)
