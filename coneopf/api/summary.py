"""A solution in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from coneopf.display import counted
from coneopf.methods.benders.risk import RiskAverse

if TYPE_CHECKING:
    from coneopf.api.solution import Solution


def describe(sol: "Solution") -> str:
    about = [sol.formulation]
    about += [] if sol.probability is None else [counted(len(sol.probability), "scenario")]
    if hours := sol._copies.hours:
        about.append(f"{counted(len(hours), 'period')} over {sum(hours):g} h")
    effort = f"{counted(sol.iterations, 'iteration')}, {sol.solve_time:.3g} s"
    lines = [
        f"{sol.network.name} ({', '.join(about)}): {sol.status}",
        f"{sol.solver}: {effort}; {sol.message}",
        *(_point_lines(sol) if sol._has_point else ()),
        str(sol.security or ""),
    ]
    return "\n".join(filter(None, lines))


def objective_text(sol: "Solution") -> str:
    return f"{sol.objective:.8g} {sol.objective_unit}"


def case_remarks(sol: "Solution") -> list[str]:
    """What a reader of a written case must know beside its tables."""
    options = sol._point.block.options
    remarks = [
        f"Solved by coneopf: {sol.network.name}, {sol.status}, {objective_text(sol)}.",
        f"Not part of the case: formulation={sol.formulation}, objective={options.objective}, "
        f"ratings={options.ratings}, shed_cost={options.shed_cost}, "
        f"spill_cost={options.spill_cost}.",
    ]
    for name in sol.units:
        if name.endswith((".shed", ".spill")):
            remarks.append(
                f"{name} is {_total(sol, [name])} in all, and is not taken off Pd or Pg."
            )
    if sol.security:
        remarks.append("This is the base case; outages and wind uncertainty are left out.")
    return remarks


def _point_lines(sol: "Solution") -> Iterator[str]:
    block, title = sol._point.block, "Objective"
    if isinstance(sol._solved, RiskAverse):
        title = f"Objective with CVaR at {sol._solved.cvar:g}"
    elif sol.probability is not None:
        title = "Expected objective"
    yield f"{title}: {objective_text(sol)}"
    if sol.history:
        yield f"Lower bound: {sol.bound:.8g}, a gap of {sol.gap:.2g}"
    if sol.formulation == "exact":
        yield f"The AC optimum is at least {sol.bound:.8g}: a gap of {sol.gap:.3%}"
    if block.options.tie_break:
        yield f"Tie-break, not included: {sol.tie_break:.3g} {sol.objective_unit}"
    for column, title in (
        (".shed", "Load shed"),
        (".spill", "Power spilled"),
        (".simultaneous", "Storage charges and discharges at once"),
    ):
        if names := [name for name in sol.units if name.endswith(column)]:
            yield f"{title}: {_total(sol, names)}"
    if sol.formulation != "exact" and any(name.endswith(".product") for name in block.named):
        yield "LCC links and tap changers are relaxed here; recover() makes them exact."
    yield str(sol.check())


def _total(sol: "Solution", names: list[str]) -> str:
    power, hours = sum(sol.expected(name).sum(axis=-1) for name in names), sol._copies.hours
    return f"{np.dot(power, hours):z.3f} MWh" if hours else f"{power:z.3f} MW"
