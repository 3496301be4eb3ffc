"""An answer whose objective is not an expected cost."""

from dataclasses import dataclass

from coneopf.compiler.problem import Solved


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskAverse(Solved):
    cvar: float
