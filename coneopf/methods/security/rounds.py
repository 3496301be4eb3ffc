"""Solve, add what an outage would break, and repeat until nothing is left."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from coneopf.compiler.point import Point
from coneopf.compose.joint import JointProblem
from coneopf.compose.outages import Losses
from coneopf.compose.problem import Problem
from coneopf.methods.security.copies import CopyScreening
from coneopf.methods.security.linear import LinearScreening, has_factors
from coneopf.methods.security.screening import Screening
from coneopf.progress import progress_bar
from coneopf.results.problem_result import JointResult
from coneopf.results.security import Breach
from coneopf.solve.policy import counting, solve_relaxation
from coneopf_backends import Status

# To name what cannot be secured, violations cost this many times the largest price.
LAST_RESORT = 1e3
Answer = TypeVar("Answer")
Solve = Callable[[JointProblem], JointResult]


def screening(problem: Problem, listed: bool = False) -> Screening | None:
    """None for a problem without contingencies. If `listed`, it holds all of them at once."""
    if not problem.criteria:
        return None
    intact = problem.intact
    losses = Losses(intact.block, problem.criteria)
    linear = has_factors(intact.block, problem.criteria, losses)
    study = LinearScreening(intact, losses) if linear else CopyScreening(intact, losses)
    if listed:
        study.add_all()
    return study


def with_every_outage(problem: Problem) -> Problem:
    study = screening(problem, listed=True)
    return study.problem(study.criteria.violation_cost) if study else problem


def until_secure(problem: Problem, solve: Callable[[Problem], tuple[Point, Answer]]) -> Answer:
    """The last answer, with no report. `solve` may treat the problem as a batch."""
    study = screening(problem)
    while True:
        point, answer = solve(study.problem(study.criteria.violation_cost) if study else problem)
        if not (study and study.add_violated(point)):
            return answer


def solve_securely(
    joint: JointProblem,
    solve: Solve,
    listed: bool = False,
    progress: bool | None = False,
    studies: Sequence[Screening | None] = (),
    witness: Solve | None = None,
) -> JointResult:
    """If it has no solution, `witness` or else `solve` finds the least that must be violated."""
    studies = studies or [screening(problem, listed) for problem in joint.members]
    if not any(studies):
        return solve(joint)
    prices = [study.criteria.violation_cost if study else None for study in studies]
    solved, rounds = _screen(joint, studies, prices, solve, progress)
    reports = [
        study.report(member.point if solved.has_point else None, rounds) if study else None
        for study, member in zip(studies, solved.members, strict=True)
    ]
    priced = solved
    stuck = (Status.INFEASIBLE, Status.FAILED) if joint.held else (Status.INFEASIBLE,)
    if solved.result.status in stuck and any(
        study and study.held() and not price for study, price in zip(studies, prices, strict=True)
    ):
        scale = max(
            problem.intact.assembly.program.scale / problem.block.base_mva
            for problem in joint.members
        )
        prices = [price or LAST_RESORT * scale for price in prices]
        priced = _screen(joint, studies, prices, witness or solve, progress)[0]
    for report, study, price, member in zip(reports, studies, prices, priced.members, strict=True):
        if report and study and price and priced.has_point:
            report.violations.extend(_worst_first(study, member.point))
    pairs = zip(solved.members, reports, strict=True)
    return solved.with_members(replace(member, security=report) for member, report in pairs)


def reported(given: JointResult) -> JointResult:
    """An answer from elsewhere to a problem that lists every outage, with its security report."""
    (member,) = given.members
    if not (study := screening(member.problem, listed=True)):
        return given
    point = member.point if member.has_point else None
    if point:
        study.add_violated(point)
    report = study.report(point, 1)
    if point and study.criteria.violation_cost:
        report.violations.extend(_worst_first(study, point))
    return given.with_members([replace(member, security=report)])


def _worst_first(study: Screening, point: Point) -> list[Breach]:
    return sorted(study.breaches(point), key=lambda breach: -breach.amount)


def _secured(
    joint: JointProblem, studies: Sequence[Screening | None], prices: Sequence[float | None]
) -> JointProblem:
    members = zip(joint.members, studies, prices, strict=True)
    return joint.with_members(s.problem(price) if s else own for own, s, price in members)


def _screen_relaxation(
    joint: JointProblem, studies: Sequence[Screening | None], prices: Sequence[float | None]
) -> None:
    """Each round with integers is a whole search. The relaxation finds most outages that matter."""
    added = [True]
    while any(added):
        solved = solve_relaxation(_secured(joint, studies, prices))
        pairs = zip(studies, solved.members if solved.has_point else (), strict=False)
        added = [study.add_violated(member.point) for study, member in pairs if study]


def _screen(
    joint: JointProblem,
    studies: Sequence[Screening | None],
    prices: Sequence[float | None],
    solve: Solve,
    progress: bool | None,
) -> tuple[JointResult, int]:
    solves, outages = [], sum(len(study.cases) - 1 for study in studies if study)
    if any(problem.has_integers for problem in joint.members):
        _screen_relaxation(joint, studies, prices)
    with progress_bar(progress, total=outages, unit="outage", desc="Screening") as bar:
        while True:
            solved = solve(_secured(joint, studies, prices))
            solves.append(replace(solved.result, x=solved.result.x[:0], z=solved.result.z[:0]))
            bar.set_description(f"Screening after solve {len(solves)}", refresh=False)
            bar.update(-bar.n)
            pairs = zip(studies, solved.members if solved.has_point else (), strict=False)
            added = [
                study.add_violated(member.point, bar.update) for study, member in pairs if study
            ]
            if any(added) and solved.result.status is Status.LIMIT:
                solved = solved.noting(f"{solved.result.message}, before every outage was secured")
            elif any(added):
                continue
            return counting(solved, *solves), len(solves)
