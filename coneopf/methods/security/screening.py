"""Solve, add what an outage would break, and repeat until nothing is left."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from coneopf.compose.problem import Problem, ProblemResult
from coneopf.methods.security.outages import Outage, list_outages
from coneopf.methods.security.report import Breach, Criteria, Secured, Security
from coneopf.network.schema import Array
from coneopf.solve import policy
from coneopf.solve.solver import Solver
from coneopf_backends import Status

# To name what cannot be secured, violations cost this many times the largest price.
LAST_RESORT = 1e3


class Screening(ABC):
    """What has been added stays, so that solving again is quick."""

    def __init__(self, base: Problem, criteria: Criteria) -> None:
        self._base, self._criteria, self._block = base, criteria, base.assembly.block
        self.outages = list_outages(self._block.network, criteria.contingencies)

    @abstractmethod
    def add_all(self) -> None:
        """Hold every outage, with no screening."""

    @abstractmethod
    def problem(self, price: float | None) -> Problem:
        """The base case and what has been added. With a price, limits may be passed."""

    @abstractmethod
    def _add_violated(self, solved: ProblemResult) -> bool:
        """Whether anything had to be added."""

    @abstractmethod
    def _included(self) -> list[Outage]:
        """The outages that the problem holds."""

    @abstractmethod
    def _settings(self, solved: ProblemResult) -> dict[str, Array]:
        """For each corrective control, MW with a row for each outage."""

    @abstractmethod
    def _price_changes(self, solved: ProblemResult) -> dict[str, Array]:
        """What must be added to the prices that the block's own rows give."""

    @abstractmethod
    def _breaches(self, solved: ProblemResult) -> Iterator[Breach]:
        """The limits that a priced solve passes."""

    def solve(self, solver: Solver) -> Secured:
        price = self._criteria.violation_cost
        solved, rounds = self._screen(solver, price)
        witness, included = solved, self._included()
        settings = self._settings(solved) if solved.has_point else {}
        prices = self._price_changes(solved) if solved.has_point else {}
        if solved.result.status is Status.INFEASIBLE and price is None and self._has_additions():
            price = LAST_RESORT * self._base.program.scale / self._block.base_mva
            witness = self._screen(solver, price)[0]
        found = self._breaches(witness) if price and witness.has_point else ()
        worst_first = sorted(found, key=lambda breach: -breach.amount)
        return Secured(
            solved.problem,
            solved.result,
            solved.point,
            criteria=self._criteria,
            security=Security(self.outages, included, rounds, worst_first, settings, prices),
        )

    def _has_additions(self) -> bool:
        """Without any, it is the base case that is at fault."""
        return bool(self._included())

    def _screen(self, solver: Solver, price: float | None) -> tuple[ProblemResult, int]:
        rounds, iterations, seconds = 0, 0, 0.0
        while True:
            solved = policy.solve(self.problem(price), solver)
            result = solved.result
            rounds, iterations = rounds + 1, iterations + result.iterations
            seconds += result.setup_time + result.solve_time
            if not (solved.has_point and self._add_violated(solved)):
                effort = {"iterations": iterations, "setup_time": 0.0, "solve_time": seconds}
                return solved.noting(result.message, **effort), rounds
