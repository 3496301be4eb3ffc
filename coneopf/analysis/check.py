"""How far a point is from the exact equations, and where."""

from dataclasses import dataclass

import numpy as np

from coneopf.compiler.copies import when
from coneopf.compiler.point import Point, result_units


@dataclass(frozen=True)
class Check:
    """The worst case over all elements and scenarios. `where` names the place of each figure."""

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
        for name, (_, title, unit, _) in _FIGURES.items():
            if name in self.where and getattr(self, name):
                lines.append(
                    f"  {title:<24}{getattr(self, name):10.3g} {unit:<5}{self.where[name]}"
                )
        return "\n".join(lines)


# The devices' output, title, unit, and whether elements add up.
_FIGURES = {
    "cone_gap": ("cone_gap", "largest cone gap", "pu", False),
    "fictitious_mw": ("p_fictitious", "fictitious loss", "MW", True),
    "fictitious_mvar": ("q_fictitious", "fictitious reactive loss", "MVAr", True),
    "mismatch_mw": ("p_mismatch", "largest mismatch", "MW", False),
    "mismatch_mvar": ("q_mismatch", "largest mismatch", "MVAr", False),
    "loop_error": ("loop_error", "largest loop error", "deg", False),
}


def no_point(status: str) -> Check:
    verdict = f"There is no operating point to check: the status is {status}."
    return Check(False, where={}, verdict=verdict, **dict.fromkeys(_FIGURES, np.nan))


def check_point(point: Point, tol: float) -> Check:
    figures, where = {}, {}
    for name, (output, _, _, adds_up) in _FIGURES.items():
        figures[name], place = _worst(point, output, adds_up)
        if place:
            where[name] = place
    power = [figures[name] for name, figure in _FIGURES.items() if figure[2] in ("MW", "MVAr")]
    mismatch = max(figures["mismatch_mw"], figures["mismatch_mvar"])
    allowed = tol * point.base_mva
    physical = point.block.options.ac and bool(mismatch <= allowed)
    if physical:
        verdict = f"The point is physical: it meets the exact equations within {allowed:g} MVA."
    elif not point.block.options.ac:
        verdict = "The point is not physical: dc leaves out losses, voltages and reactive power."
    else:
        slack = max(power[:2]) > allowed
        cause = "the model only approximates the exact equations"
        if slack or figures["loop_error"] > 1e-6:
            cause = "slack cones absorb power" if slack else "the angles do not close around loops"
        verdict = f"The point is not physical: {cause}, and the mismatch is {mismatch:.3g} MVA."
    return Check(physical, where=where, verdict=verdict, **figures)


def _worst(point: Point, output: str, adds_up: bool) -> tuple[float, str]:
    """The figure in the worst scenario, and the element that is worst there."""
    names = [name for name in result_units(point.block) if name.endswith(f".{output}")]
    tables = [np.atleast_2d(np.abs(point[name])) for name in names]
    if not sum(table.shape[1] for table in tables):
        return 0.0, ""
    joined = np.nan_to_num(np.concatenate(tables, axis=1), nan=np.inf, posinf=np.inf)
    by_scenario = joined.sum(axis=1) if adds_up else joined.max(axis=1)
    scenario = int(by_scenario.argmax())
    row = int(joined[scenario].argmax())
    for name, table in zip(names, tables, strict=True):
        if row < table.shape[1]:
            place = point.block.network.label(name.partition(".")[0], row)
            break
        row -= table.shape[1]
    copies = point.block.options.copies
    copy = when(*copies.locate(scenario), copies.variant(scenario))
    suffix = f", {copy}" if copy else ""
    return float(by_scenario[scenario]), f"{'most ' if adds_up else ''}at {place}{suffix}"
