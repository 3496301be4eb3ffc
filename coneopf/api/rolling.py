"""The answer to a rolling horizon."""

from functools import cached_property

from coneopf.analysis.check import Check, judged
from coneopf.api import summary
from coneopf.api.solution import Solution
from coneopf.methods.diagnosis import Diagnosis
from coneopf.methods.rolling.record import Rolled
from coneopf.results.physical import PHYSICAL_TOL
from coneopf.results.problem_result import JointResult
from coneopf.results.window import period_range


class RollingSolution(Solution):
    """`solve_rolling` returns this `Solution`, which joins the kept periods of all windows.

    `message` says what ended a run early.

    `windows` says how each solve ended. `finished` counts the periods that have results. If that
    is not all of them, the rest are nan, and so is `objective`.

    The status is `optimal` if every window was. A window that ends `inaccurate` or at a `limit`
    passes that status on, but the run continues if it has a solution. Ctrl-C also gives `limit`.

    No one program spans the horizon, so `bound`, `gap`, `gradient`, `jacobian`, `cut`, `recover`,
    `evaluate`, `stochastic_value` and `after_outages` are refused.

    Examples:
        >>> co.compile(net, "dc", periods=day).solve_rolling(window=2).finished
        3
    """

    def __init__(self, rolled: Rolled) -> None:
        super().__init__(JointResult.alone(rolled.solved))
        self._rolled, self.message = rolled, rolled.solved.result.message
        self.windows, self.finished = rolled.windows, rolled.finished

    @property
    def _has_point(self) -> bool:
        return self.finished > 0

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return self._rolled.diagnosis()

    def check(self, tol: float = PHYSICAL_TOL) -> Check:
        """How far the finished periods are from the exact equations, within `tol` per unit."""
        if not self._has_point:
            return super().check(tol)
        return judged(self._rolled.worst, self._point.block, tol)

    def __str__(self) -> str:
        solved, lines = self._solved, summary.heading(self._solved, self.message)
        if solved.has_point:
            lines.append(summary.objective_line(solved))
        elif self.finished:
            total = sum(w.objective for w in self.windows if w.stop <= self.finished)
            span = period_range(0, self.finished)
            lines.append(f"Objective of {span} alone: {total:.8g} {self.objective_unit}")
        if self.finished:
            lines += [*summary.totals(solved), str(self.check())]
        diagnosis = self.diagnose() if self._rolled.shows_diagnosis else None
        if self.security and not (diagnosis and diagnosis.cause == "security"):
            lines.append(str(self.security))
        return "\n".join(filter(None, [*lines, str(diagnosis or "")]))
