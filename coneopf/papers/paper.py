"""What all papers share: tables of computed values beside the published ones."""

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
class Paper:
    """`name` is what the command line calls it; `reproduce` computes its tables afresh.

    `reproduce_large`, if there is one, does so with the rows that take minutes.
    """

    name: str
    authors: str
    title: str
    reproduce: Callable[[], list[Table]]
    reproduce_large: Callable[[], list[Table]] | None = None


class NotSolvedError(co.ConeOPFError):
    """A study's problem had no optimal solution, so there is nothing to compare."""


def optimal(solution: co.Solution) -> co.Solution:
    if solution.status is not co.Status.OPTIMAL:
        raise NotSolvedError(f"{solution.network.name}: {solution.status}; {solution.message}")
    return solution
