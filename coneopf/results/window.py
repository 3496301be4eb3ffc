"""How one window of a rolling horizon ended."""

from dataclasses import dataclass

from coneopf_backends import Residuals, Status


@dataclass(frozen=True)
class Window:
    """Periods count from 0. Those from `start` up to `stop` are kept, and up to `end` solved.

    `objective` and `tie_break` are those of the kept periods, and nan without a solution. All else
    is of the whole solve. `gap` is what the search for whole numbers left, and else 0.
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
