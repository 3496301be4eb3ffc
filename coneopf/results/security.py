"""What a security study found."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coneopf.compiler.copies import when
from coneopf.compose.outages import BASE_CASE, Outage
from coneopf.display import counted, listing
from coneopf.network.schema import Array


class Breach(NamedTuple):
    """A breach is a limit that is passed after an outage.

    Attributes:
        outage: The `Outage`.
        limit: The name of the limit.
        row: The position of the element, from 0.
        element: Its label.
        amount: By how much the limit is passed, or in what share of the samples.
        unit: The unit of that.
        scenario: The scenario from 0, or None.
        period: The period from 0, or None.

    Examples:
        >>> priced = co.compile(net, "dc", contingencies="n-1", violation_cost=1).solve()
        >>> print(priced.security.violations[0].amount > 0)
        True
    """

    outage: Outage
    limit: str
    row: int
    element: str
    amount: float
    unit: str
    scenario: int | None = None
    period: int | None = None

    def __str__(self) -> str:
        case = f"with {self.outage}" if self.outage == BASE_CASE else f"without {self.outage}"
        case += f", in {state}" if (state := when(self.scenario, self.period)) else ""
        how = f"in {self.amount:.4g}" if self.unit.startswith("%") else f"by {self.amount:.4g} "
        return f"{case}: {self.limit} of {self.element} is passed {how}{self.unit}"


@dataclass(frozen=True, eq=False)
class Security:
    """This report says what a study of outages or of uncertain wind found.

    With uncertain wind, `box` is the lowest and highest MW, `discarded` are the `samples` left
    outside it, and `costs` has the objective before each was discarded. `branch.mu_rate_a` leaves
    out emergency ratings.

    Attributes:
        outages: Every `Outage` that was studied.
        included: Those that the last program held. The rest were found to be secure.
        rounds: How many solves it took.
        violations: A `Breach` for each priced violation or, for an infeasible problem, for the
            least that would be needed.
        settings: For each corrective control, a row for each of `outages`, after the leading axes
            of the results.
        binding: A mask of the outages that raise the cost, with the same leading axes.
        left_out: By kind, how much equipment in service "n-1" does not cover.
        box: With uncertain wind, the lowest and highest MW of each farm.
        samples: The samples of wind in MW.
        discarded: The positions of those that were left outside the box.
        costs: The objective before each of those was discarded.

    Examples:
        >>> secure = co.compile(net, "dc", periods=day, contingencies={"branch": [0, 5]}).solve()
        >>> secure.security.binding.shape
        (3, 2)
    """

    outages: list[Outage]
    included: list[Outage]
    rounds: int
    violations: list[Breach]
    settings: dict[str, Array]
    box: tuple[Array, Array] | None = None
    samples: Array | None = field(default=None, repr=False)
    discarded: list[int] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    binding: Array = field(default_factory=lambda: np.zeros(0, dtype=bool), repr=False)
    left_out: dict[str, int] = field(default_factory=dict)
    _axes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def islanding(self) -> list[Outage]:
        """These are the outages that cut buses off."""
        return [outage for outage in self.outages if outage.islanded]

    @property
    def insecure(self) -> list[Outage]:
        """These are the outages that have violations."""
        return list(dict.fromkeys(breach.outage for breach in self.violations))

    def __str__(self) -> str:
        lines = []
        if self.outages:
            held = f"{len(self.included)} in the program after {counted(self.rounds, 'solve')}"
            lines.append(f"{counted(len(self.outages), 'outage')}; {held}.")
        if self.left_out:
            kinds = ", ".join(f"{count} {kind}" for kind, count in self.left_out.items())
            lines.append(f'"n-1" leaves out {kinds}; contingencies="all" covers them.')
        if self.box:
            ranges = [f"{low:.4g} to {high:.4g}" for low, high in zip(*self.box, strict=True)]
            lines.append(f"Wind covered, in MW by farm: {', '.join(ranges)}.")
        if self.samples is not None:
            outside = f"{len(self.discarded)} were left outside"
            lines.append(f"That is the box around {len(self.samples)} samples; {outside}.")
        if islanding := self.islanding:
            first = "; ".join(map(str, islanding[:3])) + ("; ..." if len(islanding) > 3 else "")
            lines.append(f"{len(islanding)} cut buses off, whose injection falls to AGC: {first}")
        if binding := self._where_each_binds():
            lines += [f"Binding, {counted(len(binding), 'outage')}:", *listing(binding)]
        if self.violations:
            lines += [f"{len(self.insecure)} cannot be secured:", *listing(self.violations)]
        return "\n".join(lines)

    def _where_each_binds(self) -> list[str]:
        found = []
        for outage, binds in zip(self.outages, np.moveaxis(self.binding, -1, 0), strict=False):
            if binds.any():
                places = zip(self._axes, np.nonzero(binds) if self._axes else (), strict=True)
                where = ", ".join(_counting(axis, np.unique(at) + 1) for axis, at in places)
                found.append(f"{outage}: in {where}" if where else str(outage))
        return found


def _counting(noun: str, numbers: Array) -> str:
    """Such as "periods 2, 7-9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(spans[:6])}{' ...' * (len(spans) > 6)}"
