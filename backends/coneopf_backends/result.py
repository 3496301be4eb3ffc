"""What a solve returns."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from coneopf_backends.arrays import Floats


class Status(StrEnum):
    """How a solve ended. `optimal`, `infeasible` and `unbounded` have been checked."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"


class Residuals(NamedTuple):
    """Relative distances from the optimality conditions; nan without an iterate."""

    primal: float
    dual: float
    gap: float

    def within(self, bound: float) -> bool:
        return self.primal <= bound and self.dual <= bound and self.gap <= bound


@dataclass(frozen=True, eq=False)
class ConicResult:
    """A checked answer. The duals satisfy `Px + c + A'z = 0`, without the program's `scale`.

    `x` and `z` hold the last iterate when the status is `inaccurate` or `limit`, and nan when it
    is `infeasible`, `unbounded` or `failed`. `objective` is in the user's units, and nan unless
    the status is `optimal` or `inaccurate`, or a limit ended a search that had found integers.
    Times are in seconds; `setup_time` covers the set-up and updates since the previous solve.

    With integer columns, `z` and `residuals` are those of the program with the integers fixed.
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
