"""What a security study asks for, and what it found."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from coneopf.arguments import positive
from coneopf.compose.problem import ProblemResult
from coneopf.display import counted, listing
from coneopf.errors import unknown
from coneopf.methods.security.outages import BASE_CASE, Outage
from coneopf.network.schema import Array

CORRECTABLE = ("hvdc.p", "vsc.p")
RATINGS = ("rate_a", "rate_b", "rate_c")
VIOLATED = 1e-6  # per unit


@dataclass(frozen=True)
class Criteria:
    contingencies: tuple[tuple[str, Array], ...]
    corrective: tuple[str, ...] = ()
    emergency_rating: str = "rate_a"
    violation_cost: float | None = None

    def __post_init__(self) -> None:
        for name in self.corrective:
            if name not in CORRECTABLE:
                raise unknown("corrective control", name, CORRECTABLE)
        if self.emergency_rating not in RATINGS:
            raise unknown("emergency rating", self.emergency_rating, RATINGS)
        if self.violation_cost is not None:
            positive("violation_cost", self.violation_cost)


class Breach(NamedTuple):
    """After an outage, a limit is passed by this amount, or in this share of the samples."""

    outage: Outage
    limit: str
    row: int
    element: str
    amount: float
    unit: str

    def __str__(self) -> str:
        case = f"with {self.outage}" if self.outage == BASE_CASE else f"without {self.outage}"
        how = f"in {self.amount:.4g}" if self.unit.startswith("%") else f"by {self.amount:.4g} "
        return f"{case}: {self.limit} of {self.element} is passed {how}{self.unit}"


@dataclass(frozen=True, eq=False)
class Security:
    """`included` are the outages that the last program held; the rest were found to be secure.

    `violations` are priced ones, or for an infeasible problem the least that would be needed.
    `settings` has, for each corrective control, a row for each of `outages`.
    """

    outages: list[Outage]
    included: list[Outage]
    rounds: int
    violations: list[Breach]
    settings: dict[str, Array]
    # What must be added to the prices that the block's own rows give, by result.
    _price_changes: dict[str, Array] = field(repr=False)
    # Under wind uncertainty: the lowest and highest MW of each farm, the samples in MW, those
    # left outside, and the objective before each of those was discarded.
    box: tuple[Array, Array] | None = None
    samples: Array | None = field(default=None, repr=False)
    discarded: list[int] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)

    @property
    def islanding(self) -> list[Outage]:
        return [outage for outage in self.outages if outage.islanded]

    @property
    def insecure(self) -> list[Outage]:
        return list(dict.fromkeys(breach.outage for breach in self.violations))

    def __str__(self) -> str:
        lines = []
        if self.outages:
            held = f"{len(self.included)} in the program after {counted(self.rounds, 'solve')}"
            lines.append(f"{counted(len(self.outages), 'outage')}; {held}.")
        if self.box:
            ranges = [f"{low:.4g} to {high:.4g}" for low, high in zip(*self.box, strict=True)]
            lines.append(f"Wind covered, in MW by farm: {', '.join(ranges)}.")
        if self.samples is not None:
            outside = f"{len(self.discarded)} were left outside"
            lines.append(f"That is the box around {len(self.samples)} samples; {outside}.")
        if islanding := self.islanding:
            first = "; ".join(map(str, islanding[:3])) + ("; ..." if len(islanding) > 3 else "")
            lines.append(f"{len(islanding)} cut buses off, whose injection falls to AGC: {first}")
        if self.violations:
            lines += [f"{len(self.insecure)} cannot be secured:", *listing(self.violations)]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, kw_only=True)
class Secured(ProblemResult):
    """An answer that a security study gave."""

    criteria: Criteria
    security: Security

    def reporting(self, **changes: Any) -> "Secured":
        return replace(self, security=replace(self.security, **changes))
