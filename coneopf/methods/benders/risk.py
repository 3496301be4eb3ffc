"""An answer whose objective is not an expected cost."""

from dataclasses import dataclass

from coneopf.compose.problem import ProblemResult


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAverse(ProblemResult):
    cvar: float
