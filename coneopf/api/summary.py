"""A solution in words."""

from collections.abc import Callable, Iterator

import numpy as np

from coneopf.analysis.check import check_point
from coneopf.compiler.point import result_units
from coneopf.devices.commitment import has_commitment
from coneopf.display import counted
from coneopf.results.physical import PHYSICAL_TOL
from coneopf.results.problem_result import Method, ProblemResult, Setting
from coneopf.results.states import by_state
from coneopf_backends import Status

# Gives the lower bound and the gap, which take time to certify.
Bound = Callable[[], tuple[float, float]]
# An exact point with no wider a gap is called globally optimal.
GLOBAL_GAP = 1e-4


def message(solved: ProblemResult) -> str:
    text, infeasible = solved.result.message, solved.result.status is Status.INFEASIBLE
    if solved.point.block.options.relax:
        text += "; integer variables were relaxed"
    if infeasible and solved.point.block.options.copies.hours:
        text += "; diagnose() names the periods and limits at fault"
    if infeasible and solved.formulation == "loop":
        text += (
            "; loop is an approximation, so the network itself may be feasible: "
            'try the formulation "soc", which is infeasible only if the network is'
        )
    return text


def describe(solved: ProblemResult, bound: Bound) -> str:
    lines = [
        *heading(solved, message(solved)),
        *(_point_lines(solved, bound) if solved.has_point else ()),
        str(solved.security or ""),
    ]
    return "\n".join(filter(None, lines))


def heading(solved: ProblemResult, ending: str) -> list[str]:
    block, result, probability = solved.point.block, solved.result, solved.problem.probability
    about = [solved.formulation] + ["integers relaxed"] * block.options.relax
    about += [] if probability is None else [counted(len(probability), "scenario")]
    if hours := block.options.copies.hours:
        about.append(f"{counted(len(hours), 'period')} over {sum(hours):g} h")
    effort = (
        f"{counted(result.iterations, 'iteration')}, {result.setup_time + result.solve_time:.3g} s"
    )
    return [
        f"{block.network.name} ({', '.join(about)}): {result.status}",
        f"{result.solver}: {effort}; {ending}",
    ]


def objective_text(solved: ProblemResult) -> str:
    return f"{solved.objective:.8g} {solved.point.block.options.total_unit}"


def case_remarks(solved: ProblemResult) -> list[str]:
    """What a reader of a written case must know beside its tables."""
    block, options = solved.point.block, solved.point.block.options
    remarks = [
        f"Solved by coneopf: {block.network.name}, {solved.result.status}, "
        f"{objective_text(solved)}.",
        f"Not part of the case: formulation={solved.formulation}, objective={options.objective}, "
        f"ratings={options.ratings}, shed_cost={options.shed_cost}, "
        f"spill_cost={options.spill_cost}.",
    ]
    for name in result_units(block):
        if name.endswith((".shed", ".spill")):
            remarks.append(
                f"{name} is {_total(solved, [name])} in all, and is not taken off Pd or Pg."
            )
    if solved.security:
        remarks.append("This is the base case; outages and wind uncertainty are left out.")
    return remarks


def objective_line(solved: ProblemResult) -> str:
    title = "Objective"
    if solved.cvar:
        title = f"Objective with CVaR at {solved.cvar:g}"
    elif solved.problem.probability is not None:
        title = "Expected objective"
    return f"{title}: {objective_text(solved)}"


def _point_lines(solved: ProblemResult, bound: Bound) -> Iterator[str]:
    block = solved.point.block
    yield objective_line(solved)
    if solved.method is Method.BENDERS or (solved.is_searched and solved.setting is Setting.ALONE):
        yield "Lower bound: {:.8g}, a gap of {:.2g}".format(*bound())
    if solved.is_exact and solved.setting is Setting.ALONE:
        least, gap = bound()
        scope = " for this commitment" if has_commitment(block) else ""
        yield f"The AC optimum{scope} is at least {least:.8g}: a gap of {gap:z.3%}"
        if solved.result.status is Status.OPTIMAL and gap <= GLOBAL_GAP:
            yield f"That proves this point globally optimal{scope}, to within {GLOBAL_GAP:.2%}."
    elif block.options.semidefinite and solved.setting is Setting.ALONE:
        yield f"Certified lower bound: {bound()[0]:.8g}"
    if block.options.tie_break:
        yield f"Tie-break, not included: {solved.tie_break:.3g} {block.options.total_unit}"
    yield from totals(solved)
    if not solved.is_exact and any(name.endswith(".product") for name in block.named):
        yield "LCC links and tap changers are relaxed here; recover() makes them exact."
    yield str(check_point(solved.point, PHYSICAL_TOL))


def totals(solved: ProblemResult) -> Iterator[str]:
    """What was shed or wasted, in the periods that have results."""
    block = solved.point.block
    for column, title in (
        (".shed", "Load shed"),
        (".spill", "Power spilled"),
        (".simultaneous", "Storage charges and discharges at once"),
    ):
        if names := [name for name in result_units(block) if name.endswith(column)]:
            yield f"{title}: {_total(solved, names)}"


def _total(solved: ProblemResult, names: list[str]) -> str:
    weights, unit = (
        solved.problem.weights,
        "MWh" if solved.point.block.options.copies.hours else "MW",
    )
    power = sum(by_state(solved.problem, solved.point, name).sum(axis=-1) for name in names)
    return f"{np.nansum((power * weights)[weights > 0]):z.3f} {unit}"
