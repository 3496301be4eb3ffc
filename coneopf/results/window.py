"""How one window of a rolling horizon ended."""

from dataclasses import dataclass

from coneopf_backends import Residuals, Status


@dataclass(frozen=True)
class Window:
    """A window records how one solve of a rolling horizon ended. Periods count from 0.

    Attributes:
        start: The first period.
        stop: The period before which results are kept.
        end: The period before which the look-ahead ends.
        status: How the solve ended.
        objective: The objective of the kept periods, or nan without a solution.
        tie_break: The tie-break of the kept periods, likewise.
        gap: The gap that a search for integers left, and else 0.
        solver: The back end that answered.
        iterations: How many iterations it took.
        solve_time: How many seconds it took.
        residuals: How far the answer is from optimal.
        message: What the solver said.

    Examples:
        >>> first = co.compile(net, "dc", periods=day).solve_rolling(2, lookahead=1).windows[0]
        >>> first.start, first.stop, first.end
        (0, 2, 3)
    """

    start: int
    stop: int
    end: int
    status: Status
    objective: float
    tie_break: float
    gap: float
    solver: str
    iterations: int
    solve_time: float
    residuals: Residuals
    message: str

    def __str__(self) -> str:
        ahead = f", looking ahead to {self.end}" if self.end > self.stop else ""
        return f"the window of {period_range(self.start, self.stop)}{ahead}"


def period_range(start: int, stop: int) -> str:
    """As messages put it, counting from 1."""
    return f"periods {start + 1} to {stop}" if stop > start + 1 else f"period {stop}"
