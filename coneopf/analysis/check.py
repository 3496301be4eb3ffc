"""How far a point is from the exact equations, and where."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.copies import when
from coneopf.compiler.point import Point
from coneopf.network.schema import Array
from coneopf.results.physical import FIGURES, Figure


@dataclass(frozen=True)
class Check:
    """`Solution.check` returns these errors, each the worst over all scenarios and periods.

    Attributes:
        physical: Whether the point satisfies the exact equations within the tolerance.
        cone_gap: The largest slack in a cone, in per unit of squared current.
        fictitious_mw: The active losses that such slack invents, over the whole network.
        fictitious_mvar: The same for reactive power.
        mismatch_mw: The largest imbalance at one node, by the exact equations.
        mismatch_mvar: The same for reactive power.
        loop_error: The most by which the angles around one loop fail to add up, in degrees.
        where: The place of each figure, by its name.
        verdict: The finding in words.

    Examples:
        >>> print(sol.check().mismatch_mw > 0)
        True
    """

    physical: bool
    cone_gap: float  # pu of squared current, on one element
    fictitious_mw: float  # over the whole network
    fictitious_mvar: float
    mismatch_mw: float  # at one node, by the exact equations
    mismatch_mvar: float
    loop_error: float  # degrees, around one loop
    where: dict[str, str]
    verdict: str

    def __str__(self) -> str:
        lines = [self.verdict]
        for name, (_, title, unit, _) in FIGURES.items():
            if name in self.where and getattr(self, name):
                lines.append(
                    f"  {title:<24}{getattr(self, name):10.3g} {unit:<5}{self.where[name]}"
                )
        return "\n".join(lines)


class Worst(NamedTuple):
    size: float
    place: str


def no_point(status: str) -> Check:
    verdict = f"There is no operating point to check: the status is {status}."
    return Check(False, where={}, verdict=verdict, **dict.fromkeys(FIGURES, np.nan))


def check_point(point: Point, tol: float) -> Check:
    return judged(worst_figures(point), point.block, tol)


def worst_figures(point: Point, among: Array | bool = True, start: int = 0) -> dict[str, Worst]:
    """`among` is a mask of the copies that count, and `start` the number of the first period."""
    return {name: _worst(point, figure, among, start) for name, figure in FIGURES.items()}


def judged(worst: Mapping[str, Worst], block: Block, tol: float) -> Check:
    figures = {name: size for name, (size, _) in worst.items()}
    where = {name: place for name, (_, place) in worst.items() if place}
    power = [figures[name] for name, figure in FIGURES.items() if figure.unit in ("MW", "MVAr")]
    mismatch = max(figures["mismatch_mw"], figures["mismatch_mvar"])
    allowed = tol * block.base_mva
    physical = block.options.ac and bool(mismatch <= allowed)
    if physical:
        verdict = f"The point is physical: it meets the exact equations within {allowed:g} MVA."
    elif not block.options.ac:
        verdict = "The point is not physical: dc leaves out losses, voltages and reactive power."
    else:
        slack = max(power[:2]) > allowed
        cause = "the model only approximates the exact equations"
        if slack or figures["loop_error"] > 1e-6:
            cause = "slack cones absorb power" if slack else "the angles do not close around loops"
        verdict = f"The point is not physical: {cause}, and the mismatch is {mismatch:.3g} MVA."
    return Check(physical, where=where, verdict=verdict, **figures)


def _worst(point: Point, figure: Figure, among: Array | bool, start: int) -> Worst:
    """The figure in the worst scenario, and the element that is worst there."""
    tables = figure.sizes(point)
    if not sum(table.shape[1] for table in tables.values()):
        return Worst(0.0, "")
    joined = np.nan_to_num(np.hstack(list(tables.values())), nan=np.inf, posinf=np.inf)
    by_scenario = joined.sum(axis=1) if figure.adds_up else joined.max(axis=1)
    scenario = int(np.where(among, by_scenario, -1.0).argmax())
    row = int(joined[scenario].argmax())
    for name, table in tables.items():
        if row < table.shape[1]:
            place = point.block.network.label(name, row)
            break
        row -= table.shape[1]
    copies = point.block.options.copies
    path, period = copies.locate(scenario)
    copy = when(path, None if period is None else start + period, copies.variant(scenario))
    suffix = f", {copy}" if copy else ""
    most = "most " if figure.adds_up else ""
    return Worst(float(by_scenario[scenario]), f"{most}at {place}{suffix}")
