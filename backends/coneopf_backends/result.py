"""What a solve returns."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from coneopf_backends.arrays import Floats


class Status(StrEnum):
    """A status says how a solve ended, and equals its name in lower case.

    `OPTIMAL`, `INFEASIBLE` and `UNBOUNDED` have been checked against the program. `INACCURATE` is a
    point that misses the tolerance, `LIMIT` means that a limit or Ctrl-C ended the solve, and
    `FAILED` that the solver gave no usable answer. With integer columns, `INFEASIBLE` may rest on
    the search alone, and then has no ray.

    Examples:
        >>> sol.status == co.Status.OPTIMAL == "optimal"
        True
    """

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"


class Residuals(NamedTuple):
    """Residuals are relative distances from the optimality conditions, or nan without an iterate.

    Attributes:
        primal: How far the constraints are missed.
        dual: How far the dual constraints are missed.
        gap: How far the primal and dual objectives differ.

    Examples:
        >>> print(sol.residuals.primal < 1e-6)
        True
    """

    primal: float
    dual: float
    gap: float

    def within(self, bound: float) -> bool:
        """Return whether all three are at most `bound`.

        Examples:
            >>> Residuals(1e-9, 1e-9, 1e-5).within(1e-6)
            False
        """
        return self.primal <= bound and self.dual <= bound and self.gap <= bound


@dataclass(frozen=True, eq=False)
class ConicResult:
    """This is a checked answer. Its duals satisfy `Px + c + A'z = 0`, without the program's
    `scale`.

    `x` and `z` hold the last iterate when the status is `inaccurate` or `limit`, and nan when it
    is `infeasible`, `unbounded` or `failed`. `objective` is in the user's units, and nan unless
    the status is `optimal` or `inaccurate`, or a limit ended a search that had found integers.
    Times are in seconds; `setup_time` covers the set-up and updates since the previous solve.

    With integer columns, `z` and `residuals` are those of the program with the integers fixed.
    A search that found none gives nan, and `iterations` counts its nodes.

    Attributes:
        iterations: How many iterations all attempts took.
        solver: The back end that answered.
        solve_time: The seconds that it took.
        message: The solver's own words.
        ray: The certificate: a z that proves infeasibility, or an x that proves unboundedness.
        bound: With integer columns, the search's own lower bound. Otherwise it is nan.

    Examples:
        >>> solve(model.program).x.shape == model.program.c.shape
        True
    """

    status: Status
    x: Floats
    z: Floats
    objective: float
    residuals: Residuals
    iterations: int
    solver: str
    setup_time: float
    solve_time: float
    message: str
    # The certificate: a z that proves infeasibility, or an x that proves unboundedness.
    ray: Floats | None = None
    # With integer columns: the search's own lower bound, in the user's units. Otherwise nan.
    bound: float = math.nan
