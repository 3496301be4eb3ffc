"""What a branch-and-bound solver is asked, and what it claims."""

from collections.abc import Callable
from typing import NamedTuple

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import Status


class Goal(NamedTuple):
    """When one search may stop. A limit of `None` is no limit."""

    gap: float
    # How far a row may be missed, and an integer column be from a whole number.
    feasibility: float
    nodes: int | None
    seconds: float | None
    # Another thread sets `stop[0]` to end the search, which then raises `KeyboardInterrupt`.
    stop: Bools
    # A feasible point to improve on.
    start: Floats | None = None


class Found(NamedTuple):
    """A search's unchecked claim. `unbounded` leaves open whether any point is feasible."""

    status: Status
    # The best point, if there is one.
    x: Floats | None
    # In the user's units.
    bound: float
    nodes: int
    message: str


Search = Callable[[ConicProgram, Goal], Found]
