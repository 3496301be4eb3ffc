"""From a relaxed point to one that satisfies the exact equations, by a sequence of conic solves.

Each solve linearises the exact angles at the last point, and prices the distance of every relaxed
value from the tangent plane of its exact one. That distance is 0 only at an exact point.
"""

from collections.abc import Mapping
from time import perf_counter

import numpy as np

from coneopf.compiler.problem import Solved
from coneopf.network.schema import Array
from coneopf.results.check import check_point
from coneopf.studies.retry import LARGE
from coneopf.studies.solver import Solver
from coneopf_backends import Settings, Status

# Penalties, in multiples of the objective's largest price.
FIRST_PENALTY, CLOSING_PENALTY, LAST_PENALTY = 1e-3, 0.3, 1e3
GROWTH = 5.0
# A cone is slack if it absorbs this much power, in per unit.
SLACK = 1e-5
# The search ends once a step changes the objective by less than this share.
SETTLED = 3e-5


class _Penalties:
    """Each cone has its own, and all lie on a common floor. Low ones allow long steps."""

    def __init__(self, start: Solved) -> None:
        self._unit = start.point.scale
        self._most = LAST_PENALTY * max(1.0, np.abs(start.problem.assembly.program.c).max())
        self._own = {name: np.zeros(v.value.shape) for name, v in start.point.relaxed.items()}
        self._floor, self._total = FIRST_PENALTY, np.inf

    def prices(self) -> dict[str, Array]:
        return {
            name: self._unit * np.minimum(np.maximum(own, self._floor), self._most)
            for name, own in self._own.items()
        }

    def adapt(self, absorbed: Mapping[str, Array], closing: bool) -> None:
        total = sum(float(power.sum()) for power in absorbed.values())
        slack = {name: power > SLACK for name, power in absorbed.items()}
        for name, own in self._own.items():
            self._own[name] = np.where(slack[name], np.maximum(own, self._floor) * GROWTH, own)
        if closing:
            self._floor = max(self._floor * GROWTH, CLOSING_PENALTY)
        elif not any(where.any() for where in slack.values()):
            self._floor = max(self._floor / 2, FIRST_PENALTY)
        elif total > self._total / 2:  # the slack only moves from cone to cone
            self._floor *= 2
        self._total = total


def recover(start: Solved, solver: str, tol: float, max_solves: int) -> Solved:
    """`start` is an AC point. The answer is `optimal` only if it is physical within `tol`."""
    began = perf_counter()
    penalties = _Penalties(start)
    problem = start.problem.with_options(start.point.guide(penalties.prices()), formulation="loop")
    if solver == "auto":  # lanes starts each solve from the one before
        solver = "lanes" if problem.program.A.nnz >= LARGE else "clarabel"
    steps = Solver(solver, Settings(tighten=False))
    last, closing, iterations, solves = start, False, 0, 0
    status, why = Status.INACCURATE, "it ran out of solves"
    while solves < max_solves:
        solved = problem.answered_by(steps.solve(problem.program))
        iterations, solves = iterations + solved.result.iterations, solves + 1
        if not np.isfinite(solved.objective):
            why = f"the last solve ended {solved.result.status}"
            break
        absorbed = _absorbed(solved)
        tight = all((power <= SLACK).all() for power in absorbed.values())
        change = abs(solved.objective - last.objective)
        closing |= tight and change <= SETTLED * max(
            abs(solved.objective), 1e-3 * solved.point.scale
        )
        last = solved
        if closing and last.result.status is Status.OPTIMAL:
            if check_point(last.point, tol / 2, last.counted).physical:
                status = Status.OPTIMAL
                break
        penalties.adapt(absorbed, closing)
        problem = problem.around(last.point.guide(penalties.prices()))

    message = f"recovered an exact point in {solves} solves"
    if status is not Status.OPTIMAL:
        message = f"no exact optimum was recovered in {solves} solves: {why}"
    seconds = perf_counter() - began
    return last.noting(
        message, status=status, iterations=iterations, setup_time=0.0, solve_time=seconds
    )


def _absorbed(solved: Solved) -> dict[str, Array]:
    counted = np.asarray(solved.counted)[..., None]
    return {
        name: np.where(counted, solved.point.cone_gap(name) * relaxed.weight, 0.0)
        for name, relaxed in solved.point.relaxed.items()
    }
