"""What it takes to secure a problem: hold some outages, and find the others that a point fails."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compose.outages import Criteria, Losses, Outage
from coneopf.compose.problem import Problem
from coneopf.devices.bus import P_BALANCE
from coneopf.network.schema import Array
from coneopf.results.security import Breach, Security

VIOLATED = 1e-6  # per unit
# An outage binds if it puts a price on power of this share of the base case's.
BINDING = 1e-5
# Is told how many more outages have been screened.
Advance = Callable[[int], object]


class Screening(ABC):
    """What has been added stays, so that solving again is quick. Case 0 is the base case."""

    def __init__(self, intact: Problem, losses: Losses) -> None:
        self.intact, self.criteria, self._block = (
            intact,
            intact.criteria or Criteria(),
            intact.block,
        )
        self.cases, self._states = losses.cases, intact.block.samples

    @abstractmethod
    def add_all(self) -> None:
        """Hold every outage, with no screening."""

    @abstractmethod
    def problem(self, price: float | None) -> Problem:
        """The base case and what has been added. With a price, limits may be passed."""

    @abstractmethod
    def add_violated(self, point: Point, advance: Advance = id) -> bool:
        """Whether anything had to be added. States without an answer are passed over."""

    @abstractmethod
    def held(self) -> list[int]:
        """The cases that add anything to the problem."""

    @abstractmethod
    def breaches(self, point: Point) -> Iterator[Breach]:
        """The limits that a priced solve passes."""

    @abstractmethod
    def _settings(self, point: Point) -> dict[str, Array]:
        """For each corrective control, MW by state, case and row."""

    @abstractmethod
    def _pull(self, point: Point) -> Array:
        """By state and case, the highest price that it puts on a per unit of power."""

    def report(self, point: Point | None, rounds: int) -> Security:
        """Without violations. It is of the point that `add_violated` saw last."""
        problem, outages = self.intact, self.cases[1:]
        binding, settings = np.zeros((self._states, len(outages)), dtype=bool), {}
        if point:
            price = np.nanmax(np.abs(point.dual(P_BALANCE)), initial=problem.assembly.prices.min())
            binding = self._pull(point)[:, 1:] > max(BINDING * price, point.block.tie_break_price)
            for name, mw in self._settings(point).items():
                settings[name] = mw[:, 1:].reshape(*problem.shape, len(outages), mw.shape[2])
        included: list[Outage] = [self.cases[k] for k in self.held() if k]
        return Security(
            outages,
            included,
            rounds,
            [],
            settings,
            binding=binding.reshape(*problem.shape, len(outages)),
            left_out=self.criteria.left_out(self._block),
            _axes=tuple(problem.axes),
        )
