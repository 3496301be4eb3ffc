"""The choices that shape a block."""

from dataclasses import dataclass
from numbers import Real

from coneopf.arguments import positive
from coneopf.compiler.copies import Copies
from coneopf.errors import InputError, unknown

FORMULATIONS = ("loop", "soc", "dc", "ac", "sdp")
# Diagnosis has one more, "violation": how far the limits give way.
OBJECTIVES = ("cost", "loss")
RATINGS = ("mva", "current", "receiving")


@dataclass(frozen=True)
class Options:
    formulation: str = "loop"
    objective: str = "cost"
    ratings: str = "mva"
    shed_cost: float | None = None
    spill_cost: float | None = None
    tie_break: float = 0.0
    copies: Copies = Copies()  # noqa: RUF009 (it is frozen)
    # The price at which limits may give way after an outage.
    violation_cost: float | None = None
    # Limit columns in which a cut must hold, so that no row may be derived from their values.
    moving: tuple[str, ...] = ()
    # The most buses in a clique that gets a cone under "sdp".
    max_clique: int | None = None
    # Whether integer variables may take any value between their limits.
    relax: bool = False

    def __post_init__(self) -> None:
        choices = {
            "formulation": FORMULATIONS,
            "objective": (*OBJECTIVES, "violation"),
            "ratings": RATINGS,
        }
        for name, known in choices.items():
            if getattr(self, name) not in known:
                raise unknown(name, getattr(self, name), known)
        if self.formulation == "dc" and self.objective == "loss":
            raise InputError("the dc formulation has no losses to minimise; use loop or soc")
        for name in ("shed_cost", "spill_cost"):
            price = getattr(self, name)
            if price is not None and not (isinstance(price, Real) and float(price) >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {price!r}")
        positive("tie_break", self.tie_break, or_zero=True)

    @property
    def total_unit(self) -> str:
        """Of the whole objective, which adds up over the periods."""
        totals = {"$/h": "$", "MW": "MWh"}
        return totals[self.objective_unit] if self.copies.hours else self.objective_unit

    @property
    def objective_unit(self) -> str:
        return "$/h" if self.objective == "cost" else "MW"

    @property
    def elastic(self) -> bool:
        """Whether limits can give way, so that no row may be derived from them."""
        return self.objective == "violation" or self.violation_cost is not None

    @property
    def ac(self) -> bool:
        """Whether voltage magnitudes, reactive power and losses are modelled."""
        return self.formulation != "dc"

    @property
    def angles(self) -> bool:
        """Whether buses have angles, which must agree around every loop."""
        return not self.relaxes

    @property
    def relaxes(self) -> bool:
        """Whether every exact point is feasible."""
        return self.formulation in ("soc", "sdp")

    @property
    def semidefinite(self) -> bool:
        return self.formulation == "sdp"

    @property
    def held(self) -> bool:
        """Whether relations are held exactly, so that the program is not convex."""
        return self.formulation == "ac"

    def require_convex(self, user: str) -> None:
        if self.held:
            raise InputError(f'{user} needs a convex formulation, unlike "ac"; use loop or soc')
