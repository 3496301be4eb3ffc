"""Why a problem is infeasible: the few limits and loads that must give way."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compiler.problem import Solved
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.studies import retry
from coneopf.studies.recovery import recover
from coneopf.studies.solver import Solver
from coneopf_backends import Settings, Status

# Against 1 for a rating or voltage, and 2 to 3 for a generator's limit.
LOAD_WEIGHT, SURPLUS_WEIGHT = 5.0, 10.0
# Per unit. Less than this is the solver's noise.
NOTICED = 1e-5
SHOWN = 10

Cause = Literal["none", "network", "approximation", "unknown"]


@dataclass(frozen=True)
class Concession:
    """`column` must go from `value` to `needed` in one row. Rows and scenarios count from 0."""

    column: str
    row: int
    element: str
    value: float
    needed: float
    unit: str
    scenario: int | None

    @property
    def amount(self) -> float:
        return abs(self.needed - self.value)

    def __str__(self) -> str:
        verb = "rise" if self.needed > self.value else "fall"
        when = "" if self.scenario is None else f" in scenario {self.scenario + 1}"
        return (
            f"{self.element}: {self.column} must {verb} by {self.amount:.4g} {self.unit}, "
            f"from {self.value:.6g} to {self.needed:.6g}{when}"
        )


@dataclass(frozen=True)
class Diagnosis:
    """`cause` is "network", "approximation", "unknown", or "none" for a feasible problem."""

    cause: Cause
    verdict: str
    concessions: list[Concession]

    def __str__(self) -> str:
        lines = [self.verdict, *(f"  {concession}" for concession in self.concessions[:SHOWN])]
        if len(self.concessions) > SHOWN:
            lines.append(f"  and {len(self.concessions) - SHOWN} smaller changes")
        return "\n".join(lines)


def diagnose(solved: Solved) -> Diagnosis:
    if np.isfinite(solved.objective) or solved.result.status is Status.UNBOUNDED:
        return Diagnosis(
            "none", f"Nothing has to give way: the status is {solved.result.status}.", []
        )
    formulation = solved.point.block.options.formulation
    relaxed = solved if formulation == "soc" else _solve(solved, formulation="soc")
    cause: Cause = "unknown"
    if relaxed.result.status is Status.INFEASIBLE:
        cause, formulation = "network", "soc"
        verdict = "The network itself is infeasible: even the soc relaxation has no solution."
    elif not np.isfinite(relaxed.objective):
        verdict = f"Whether the network is feasible is unknown: soc ended {relaxed.result.status}."
    elif recover(relaxed, "auto", 1e-6, 50).result.status is Status.OPTIMAL:
        cause = "approximation"
        verdict = (
            f"The {formulation} approximation has no solution, but the network is feasible: "
            "recovery from soc reaches an exact AC point."
        )
    else:
        verdict = (
            f"The {formulation} approximation has no solution. The network may have one: "
            "soc is feasible, though no exact AC point was found."
        )
    base = solved.point.base_mva
    elastic = _solve(
        solved,
        formulation=formulation,
        objective="violation",
        shed_cost=LOAD_WEIGHT / base,
        spill_cost=SURPLUS_WEIGHT / base,
        tie_break=0.0,
    )
    found = list(_concessions(elastic.point)) if np.isfinite(elastic.objective) else []
    found.sort(key=lambda item: -item[0])
    advice = (
        f"Under {formulation}, these must give way:"
        if found
        else ("No limit or load was found that would mend it; look at set-points and phase shifts.")
    )
    return Diagnosis(cause, f"{verdict} {advice}", [concession for _, concession in found])


def _solve(solved: Solved, **options: object) -> Solved:
    return retry.solve(solved.problem.with_options(None, **options), Solver("clarabel", Settings()))


def _concessions(point: Point) -> Iterator[tuple[float, Concession]]:
    """Each with its size in per unit."""
    moves = [
        (name, *excess)
        for part in point.block.parts.values()
        for name, excess in part.excess.items()
    ]
    for table in ("bus", "dc_bus"):
        moves += [
            (f"{table}.{name}", f"{table}.pd", sign, False)
            for name, sign in (("shed", -1.0), ("spill", 1.0))
        ]
    for name, column, sign, squared in moves:
        if name not in point.block.named:
            continue
        table, field = split_name(column)
        unit, excess = SCHEMAS[table].column(field).unit, point.pu(name)
        per_unit = point.block.per_unit(unit)
        value: Array = np.broadcast_to(point.table(table)[field], excess.shape)
        with np.errstate(invalid="ignore"):
            moved = (value * per_unit) ** (1 + squared) + sign * excess
            needed = (np.sqrt(np.maximum(moved, 0.0)) if squared else moved) / per_unit
            needed = np.round(needed, 6) + 0.0
        for place in map(tuple, np.argwhere(excess > NOTICED).tolist()):
            element, scenario = (
                point.block.network.label(table, place[-1]),
                place[0] if point.leading else None,
            )
            yield (
                excess[place],
                Concession(
                    column,
                    place[-1],
                    element,
                    float(value[place]),
                    float(needed[place]),
                    unit,
                    scenario,
                ),
            )
