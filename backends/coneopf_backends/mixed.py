"""Solves a program with integer columns: search, fix the integers, solve the rest, and check.

The answer is that of the second solve, so it has duals and passes the ordinary check. Only the
bound, and infeasibility that the relaxation does not prove, rest on the search's word.

A search takes 1e-6 for 0, which a large coefficient can exploit. If the fixed program is infeasible
or misses the gap, the search runs again at a tighter tolerance, and a gap that is still missed
gives `inaccurate`. Rows that hold only integers are checked directly, and their duals are 0.

For a solver that cannot search with a quadratic objective, `tangents` are added at each point found
until the true cost meets the gap, and Clarabel does the second solve.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.batch import with_values
from coneopf_backends.fixing import Fixed, relaxation
from coneopf_backends.pricing import natural_unit
from coneopf_backends.program import ConicProgram
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE
from coneopf_backends.result import ConicResult, Residuals, Status
from coneopf_backends.search import Found, Goal, Search
from coneopf_backends.settings import Settings
from coneopf_backends.tangents import Tangents

# The solvers' usual tolerance, then the one for a search whose claim the check has refuted.
_FEASIBILITIES = (1e-6, 1e-9)
# A search prunes by absolute tolerances, so it is given prices whose median is this.
_TYPICAL_PRICE = 100.0
# Of the gap: what a search is asked for. The rest is for rounding, or for the tangents' error.
_SHARE_OF_GAP, _SHARE_WITH_TANGENTS = 0.999, 0.5


class Solvers(NamedTuple):
    """What a back end brings to a mixed-integer solve."""

    name: str
    search: Search
    continuous: Callable[[ConicProgram], ConicResult]
    # Whether `search` takes a quadratic objective.
    quadratic: bool


class MixedSolve:
    """One solve, with the best point and bound that its searches have found."""

    def __init__(
        self, program: ConicProgram, solvers: Solvers, settings: Settings, tol: float, stop: Bools
    ) -> None:
        self._program, self._solvers, self._settings = program, solvers, settings
        self._accepted, self._stop = ACCEPTED_TOL_MULTIPLE * tol, stop
        self._stated, self._start = _evenly_priced(program), perf_counter()
        self._best: ConicResult | None = None
        self._bound, self._nodes, self._searches = -math.inf, 0, 0
        self._fault = ""

    def result(self) -> ConicResult:
        tangents, gap = None, self._settings.gap
        if self._program.P.data.any() and not self._solvers.quadratic:
            if not math.isfinite(self._relaxed.objective):
                return self._without_optimum(None)
            error = (1 - _SHARE_WITH_TANGENTS) * gap * abs(self._relaxed.objective)
            tangents = Tangents(self._stated, self._relaxed.x, error / self._stated.scale)
        for feasibility in _FEASIBILITIES[: 1 + self._settings.tighten]:
            found = self._refine(feasibility, tangents)
            if self._gap_is_met() or found.status is not Status.OPTIMAL:
                break
        if self._best:
            return self._with_point(self._best, found)
        if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return self._without_optimum(found)
        if found.status is Status.LIMIT:
            return self._blank(Status.LIMIT, f"{found.message}, before a point was found")
        return self._blank(Status.FAILED, found.message + self._fault)

    def _refine(self, feasibility: float, tangents: Tangents | None) -> Found:
        """Search once. With tangents, add more and repeat while that finds new integers."""
        seen, columns = set[bytes](), self._program.c.size
        gap = self._settings.gap * (_SHARE_WITH_TANGENTS if tangents else _SHARE_OF_GAP)
        while True:
            program, start = self._stated, self._best.x if self._best else None
            if tangents:
                program, start = (
                    tangents.linear(),
                    None if start is None else tangents.lifted(start),
                )
            found = self._search(program, gap, feasibility, start)
            if found.status in (Status.OPTIMAL, Status.LIMIT):
                self._bound = max(self._bound, found.bound)
            if found.x is None or found.status is Status.UNBOUNDED:
                return found
            fixed = Fixed(self._program, found.x[:columns])
            point, integers = self._complete(fixed), fixed.values.tobytes()
            done = found.status is not Status.OPTIMAL or self._gap_is_met() or integers in seen
            if done or not tangents or point is None:
                return found
            seen.add(integers)
            tangents.add(found.x[:columns])
            tangents.add(point)

    def _search(
        self, program: ConicProgram, gap: float, feasibility: float, start: Floats | None = None
    ) -> Found:
        """Within what is left of the user's limits."""
        nodes, seconds = self._settings.max_iter, self._settings.time_limit
        nodes = nodes and nodes - self._nodes
        seconds = seconds and seconds - (perf_counter() - self._start)
        if any(left is not None and left <= 0 for left in (nodes, seconds)):
            return Found(Status.LIMIT, None, -math.inf, 0, "the limit was reached")
        goal = Goal(gap, feasibility, nodes, seconds, self._stop, start)
        found = self._solvers.search(program, goal)
        self._nodes, self._searches = self._nodes + found.nodes, self._searches + 1
        return found

    def _complete(self, fixed: Fixed) -> Floats | None:
        """The best point with these integers, if there is one. It is kept if none was better."""
        if not fixed.violation <= self._accepted:
            self._fault = f", but its integers miss a row by {fixed.violation:.1e}"
            return None
        rest = self._solvers.continuous(fixed.program)
        if not math.isfinite(rest.objective):
            self._fault = f", but with its integers fixed the program is {rest.status}"
            return None
        x, z = fixed.restore(rest.x, rest.z)
        residuals = rest.residuals._replace(primal=max(rest.residuals.primal, fixed.violation))
        point = replace(rest, x=x, z=z, residuals=residuals)
        self._best = min(self._best or point, point, key=_rank)
        return x

    def _noise(self, best: ConicResult) -> float:
        size = self._program.scale * natural_unit(self._program, best.x)[0]
        return self._accepted * max(size, abs(best.objective))

    def _gap_is_met(self) -> bool:
        if not (best := self._best):
            return False
        allowed = max(self._settings.gap * abs(best.objective), self._noise(best))
        return abs(best.objective - self._bound) <= allowed

    def _with_point(self, best: ConicResult, found: Found) -> ConicResult:
        gap = (best.objective - self._bound) / (abs(best.objective) or 1.0)
        status, message = best.status, found.message
        if self._gap_is_met():
            self._bound = min(self._bound, best.objective)
        elif gap < 0:
            status, message = Status.INACCURATE, f"{message}, but a point lies below its bound"
            self._bound = -math.inf
        elif found.status is Status.LIMIT:
            status, message = Status.LIMIT, f"{message}, at a gap of {gap:.2g}"
        else:
            status = Status.INACCURATE
            message += f", but the gap of {gap:.2g} exceeds {self._settings.gap:g}"
        if self._searches > 1:
            message += f"; {self._searches} searches"
        message += f"; duals by {best.solver} with the integers fixed"
        if best.status is not Status.OPTIMAL:
            message += f": {best.message}"
        return self._finished(best, status, message)

    @cached_property
    def _relaxed(self) -> ConicResult:
        return self._solvers.continuous(relaxation(self._program))

    def _without_optimum(self, found: Found | None) -> ConicResult:
        """The relaxation gives the certificate, if there is one."""
        relaxed = self._relaxed
        if relaxed.status is Status.INFEASIBLE:
            self._bound = math.inf
            return self._finished(relaxed, relaxed.status, "even the relaxation is infeasible")
        if not (found and found.status is Status.INFEASIBLE):
            values = self._program.values()
            free = values | {name: np.zeros_like(values[name]) for name in ("P", "c")}
            found = self._search(with_values(self._program, free, 0.0), 0.0, _FEASIBILITIES[-1])
        if found.status is Status.INFEASIBLE:
            self._bound = math.inf
            message = "the search found that no integers fit, which has no certificate"
            return self._blank(Status.INFEASIBLE, message)
        if relaxed.status is Status.UNBOUNDED and found.x is not None:
            message = "the relaxation is unbounded, and some integers fit"
            return self._finished(relaxed, relaxed.status, message)
        status = Status.LIMIT if found.status is Status.LIMIT else Status.FAILED
        return self._blank(status, f"no optimum was found, and the relaxation is {relaxed.status}")

    def _blank(self, status: Status, message: str) -> ConicResult:
        z, x = (np.full(size, np.nan) for size in self._program.A.shape)
        unknown = Residuals(math.nan, math.nan, math.nan)
        blank = ConicResult(status, x, z, math.nan, unknown, 0, "", 0.0, 0.0, "")
        return self._finished(blank, status, message)

    def _finished(self, result: ConicResult, status: Status, message: str) -> ConicResult:
        return replace(
            result,
            status=status,
            iterations=self._nodes,
            solver=self._solvers.name,
            setup_time=0.0,
            solve_time=perf_counter() - self._start,
            message=message,
            bound=self._bound,
        )


def _rank(point: ConicResult) -> tuple[bool, float]:
    return point.status is not Status.OPTIMAL, point.objective


def _evenly_priced(program: ConicProgram) -> ConicProgram:
    prices = np.abs(np.concatenate([program.c, program.P.data]))
    unit = float(np.median(prices[prices > 0])) / _TYPICAL_PRICE if prices.any() else 1.0
    values = program.values() | {"c": program.c / unit, "P": program.P.data / unit}
    return with_values(program, values, program.offset, program.scale * unit)
