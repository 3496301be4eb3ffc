"""The figures of a result that several parts of the page draw on, each worked out once."""

from dataclasses import dataclass

from coneopf.api.solution import Solution
from coneopf.network.schema import Array
from coneopf.report import energy
from coneopf.report.limits import Limit, Line, other_limits, ranked_lines
from coneopf.report.prices import Prices, system_prices
from coneopf.report.states import States
from coneopf.results.runs import Runs


@dataclass(frozen=True, eq=False)
class Facts:
    states: States
    supply: energy.Supply
    shed: Array | None
    spill: Array | None
    curtailed: dict[str, Array]
    prices: Prices | None
    lines: list[Line]
    limits: list[Limit]

    @classmethod
    def of(cls, result: Solution | Runs) -> "Facts":
        """The result must have an operating point."""
        states = States(result)
        return cls(
            states,
            energy.supply(states),
            energy.imbalance(states, "shed"),
            energy.imbalance(states, "spill"),
            energy.curtailment(states),
            system_prices(states),
            ranked_lines(states),
            other_limits(states),
        )

    @property
    def congested(self) -> list[Line]:
        return [line for line in self.lines if line.hours > 0]
