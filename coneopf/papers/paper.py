"""What all papers share: tables of computed values beside the published ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import coneopf as co


@dataclass(frozen=True)
class Row:
    """One figure. `decimals` is how many the paper prints."""

    label: str
    unit: str
    computed: float
    published: float
    decimals: int = 3

    @property
    def difference(self) -> float:
        return self.computed - self.published


@dataclass(frozen=True)
class Table:
    """`number` is the paper's own. `notes` name the data that had to be assumed."""

    number: str
    title: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    kind: str = "Table"  # or "Figure", for the data behind one


@dataclass(frozen=True)
class Accuracy:
    """One model's answer to a study. `error` is in percent of the exact objective."""

    formulation: str
    status: str
    objective: float
    unit: str
    error: float
    # MVA at the worst bus, by the exact equations.
    mismatch: float


@dataclass(frozen=True)
class Study:
    """A paper's main problem, which `model` compiles in the paper's own formulation."""

    title: str
    model: Callable[[], co.Model]
    solver: str = "auto"  # of the recovery

    def beside_exact(self) -> list[Accuracy]:
        """The conic model's answer, and then the exact one."""
        conic = optimal(self.model().solve())
        exact = conic.recover(solver=self.solver)
        truth = exact.objective if exact.status is co.Status.OPTIMAL else math.nan
        return [_accuracy(conic, conic.objective, truth), _accuracy(exact, truth, truth)]


def _accuracy(solution: co.Solution, objective: float, truth: float) -> Accuracy:
    check, error = solution.check(), 100 * (objective / truth - 1)
    mismatch = max(check.mismatch_mw, check.mismatch_mvar)
    unit = solution.objective_unit
    return Accuracy(solution.formulation, solution.status, objective, unit, error, mismatch)


@dataclass(frozen=True)
class Paper:
    """`name` is what the command line calls it; `reproduce` computes its tables afresh.

    `reproduce_large`, if there is one, does so with the rows that take minutes.
    """

    name: str
    authors: str
    title: str
    reproduce: Callable[[], list[Table]]
    reproduce_large: Callable[[], list[Table]] | None = None
    main_study: Study | None = None


class NotSolvedError(co.ConeOPFError):
    """A study's problem had no optimal solution, so there is nothing to compare."""


def optimal(solution: co.Solution) -> co.Solution:
    if solution.status is not co.Status.OPTIMAL:
        raise NotSolvedError(f"{solution.network.name}: {solution.status}; {solution.message}")
    return solution
