"""From a relaxed point to one that satisfies the exact equations, by a sequence of conic solves.

Each solve linearises the exact angles at the last point, and prices the distance of every relaxed
value from the tangent plane of its exact one. That distance is 0 only at an exact point.

The sequence stops once a step changes the objective by under 3e-5 of itself, so its prices are only
within about 1%. It lists every outage, and misses some points that the exact method finds.
"""

from collections.abc import Mapping
from time import perf_counter

import numpy as np

from coneopf.analysis.check import check_point
from coneopf.compiler.iterate import Iterate
from coneopf.devices.bus import P_BALANCE
from coneopf.devices.loops import LOOP
from coneopf.display import counted
from coneopf.network.schema import Array
from coneopf.results.problem_result import JointResult, ProblemResult
from coneopf.solve import policy
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf_backends import Settings, Status

# Penalties, in multiples of the largest price that matters.
FIRST_PENALTY, CLOSING_PENALTY, LAST_PENALTY = 1e-3, 0.3, 1e3
GROWTH = 5.0
# A cone is slack if it absorbs this much power, in per unit.
SLACK = 1e-5
# The search ends once a step changes the objective by less than this share.
SETTLED = 3e-5
# The solver's tolerance once two closing steps have not been enough.
FINE_TOL = 1e-10
# A price this many times the marginal one belongs to something that stays idle.
OUT_OF_REACH = 30.0


def _largest_price(start: ProblemResult) -> float:
    prices = start.problem.assembly.prices
    marginal = np.nanmax(np.abs(start.point.dual(P_BALANCE)), initial=prices.min())
    return min(float(prices[prices <= OUT_OF_REACH * marginal].max()), start.point.scale)


class _Penalties:
    """Each cone has its own, and all lie on a common floor. Low ones allow long steps."""

    def __init__(self, start: ProblemResult, unit: float) -> None:
        self._unit = unit
        self._most = LAST_PENALTY * max(1.0, np.abs(start.problem.assembly.program.c).max())
        self._own = {name: np.zeros(v.value.shape) for name, v in start.point.relaxed.items()}
        self._floor, self._total = FIRST_PENALTY, np.inf

    def around(self, last: ProblemResult, loose: bool) -> Iterate:
        """If `loose`, loops need not close either, at a price."""
        prices = {
            name: self._unit * np.minimum(np.maximum(own, self._floor), self._most)
            for name, own in self._own.items()
        }
        prices |= {LOOP: np.array(LAST_PENALTY * self._unit)} if loose else {}
        return last.point.iterate(prices, self._unit * min(self._floor, self._most))

    def adapt(self, absorbed: Mapping[str, Array], closing: bool) -> None:
        total = sum(float(power.sum()) for power in absorbed.values())
        slack = {name: power > SLACK for name, power in absorbed.items()}
        for name, own in self._own.items():
            self._own[name] = np.where(slack[name], np.maximum(own, self._floor) * GROWTH, own)
        if closing:
            self._floor = min(max(self._floor * GROWTH, CLOSING_PENALTY), 30 * CLOSING_PENALTY)
        elif not any(where.any() for where in slack.values()):
            self._floor = max(self._floor / 2, FIRST_PENALTY)
        elif total > self._total / 2:  # the slack only moves from cone to cone
            self._floor *= 2
        self._total = total


def conic_sequence(start: JointResult, solver: str, tol: float, max_solves: int) -> JointResult:
    """The answer is `optimal` only if it is physical within `tol`."""
    began, loose = perf_counter(), False
    unit = max(map(_largest_price, start.members))
    penalties = [_Penalties(member, unit) for member in start.members]
    joint = start.joint.with_members(
        member.problem.with_options(own.around(member, loose), formulation="loop")
        for member, own in zip(start.members, penalties, strict=True)
    )
    steps = policy.for_program(solver, Settings(tighten=False))
    last, closing, iterations, solves = start, 0, 0, 0
    status, why = Status.INACCURATE, "it ran out of solves"
    while solves < max_solves:
        settings = Settings(FINE_TOL, tighten=False) if closing > 2 else None
        solved = JointResult.of(joint, steps.solve(joint.program, settings))
        solved = with_rare_scenarios_solved(solved, steps)
        iterations, solves = iterations + solved.result.iterations, solves + 1
        if solved.has_point:
            absorbed = [_absorbed(member) for member in solved.members]
            closing += bool(closing) or _settled(last, solved, absorbed, unit)
            last = solved
            accurate = last.result.status is Status.OPTIMAL or last.result.residuals.within(1e-7)
            physical = (check_point(member.point, tol / 2).physical for member in last.members)
            if closing and accurate and all(physical):
                status = Status.OPTIMAL
                break
            for own, power in zip(penalties, absorbed, strict=True):
                own.adapt(power, bool(closing))
        elif loose:
            why = f"the last solve ended {solved.result.status}"
            break
        else:
            loose = True
        joint = joint.with_members(
            problem.around(own.around(member, loose))
            for problem, member, own in zip(joint.members, last.members, penalties, strict=True)
        )

    count = counted(solves, "solve")
    message = f"recovered an exact point in {count}"
    if status is not Status.OPTIMAL:
        message = f"no exact optimum was recovered in {count}: {why}"
    seconds = perf_counter() - began
    return last.noting(
        message, status=status, iterations=iterations, setup_time=0.0, solve_time=seconds
    )


def _settled(
    before: JointResult, now: JointResult, absorbed: list[dict[str, Array]], price: float
) -> bool:
    tight = all((power <= SLACK).all() for own in absorbed for power in own.values())
    size = max(abs(now.objective), 1e-3 * price)
    return tight and abs(now.objective - before.objective) <= SETTLED * size


def _absorbed(solved: ProblemResult) -> dict[str, Array]:
    return {
        name: solved.point.cone_gap(name) * relaxed.weight
        for name, relaxed in solved.point.relaxed.items()
    }
