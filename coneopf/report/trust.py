"""How far an answer can be trusted: its status, residuals, bound and exactness."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.devices.commitment import has_commitment
from coneopf.display import counted
from coneopf.output.documents import headline
from coneopf.report import markup
from coneopf.report.markup import Card, amount
from coneopf.report.names import with_names
from coneopf.results.problem_result import Method
from coneopf.results.runs import Runs
from coneopf.results.window import period_range


def warnings(result: Solution | Runs) -> Iterator[str]:
    """What a reader must know before any figure."""
    if isinstance(result, Runs):
        if (left := len(result) - int(result.optimal.sum())) and result._has_point:
            yield (
                f"{left:,} of {len(result):,} samples have no optimal solution. Apart from "
                "adequacy, the figures count the optimal samples only."
            )
        if result.interrupted:
            yield "The run was interrupted before every sample was solved."
    elif isinstance(result, RollingSolution) and 0 < result.finished < result._copies.periods:
        yield (
            f"The horizon is not finished. Every figure is of {period_range(0, result.finished)} "
            f"alone, out of {result._copies.periods}."
        )
    elif result._has_point and result.status != "optimal":
        yield f"The status is {result.status}, so the figures are not those of a proven optimum."
    if not result._has_point:
        yield "The study found no operating point."
    if result._problem.block.options.relax:
        yield "Integer variables were relaxed, so units may be partly on."


def trust_cards(result: Solution | Runs) -> Iterator[Card]:
    status = str(headline(result)["status"])
    if isinstance(result, Runs):
        solved = f"{result.optimal.sum():,} of {len(result):,}"
        yield Card("Optimal samples", solved, "", status != "optimal")
        return
    detail = ""
    if isinstance(result, RollingSolution):
        detail = f"{result.finished:,} of {result._copies.periods:,} periods, window by window"
    elif result._has_point and np.isfinite(result.gap):
        detail = f"gap of {_percent(result.gap)} to the lower bound"
    yield Card("Status", status, detail, status != "optimal")
    if not result._has_point:
        return
    check = result.check()
    if check.physical:
        yield Card("Exact AC equations", "met")
    elif result.formulation == "dc":
        yield Card("Exact AC equations", "not modelled", "dc has no losses or voltages", True)
    else:
        miss = f"by up to {max(check.mismatch_mw, check.mismatch_mvar):.3g} MVA at a bus"
        yield Card("Exact AC equations", "not met", miss, True)


def trust_table(result: Solution | Runs) -> str:
    facts = dict(_of_runs(result) if isinstance(result, Runs) else _of_solution(result))
    texts = with_names(result.network, facts.values())
    rows = [{"Item": item, "Text": text} for item, text in zip(facts, texts, strict=True)]
    return markup.table(rows, headed=False)


def _of_solution(solution: Solution) -> Iterator[tuple[str, str]]:
    status, message = str(solution.status), solution.message
    yield "Status", message if message.lower().startswith(status) else f"{status}: {message}"
    effort = f"{counted(solution.iterations, 'iteration')}, {solution.solve_time:.3g} s"
    yield "Solver", f"{solution.solver}; {effort}"
    if not solution._has_point:
        return
    residuals = solution.residuals._asdict().items()
    if known := [f"{name} {size:.1e}" for name, size in residuals if np.isfinite(size)]:
        scope = ", in the worst window" * isinstance(solution, RollingSolution)
        yield "Residuals", f"{', '.join(known)} (relative{scope})"
    yield "Lower bound", _bound(solution)
    check = solution.check()
    yield "Exactness", check.verdict
    if not check.physical and solution.formulation != "dc":
        worst = "mismatch_mw" if check.mismatch_mw >= check.mismatch_mvar else "mismatch_mvar"
        yield "Worst mismatch", check.where.get(worst, "")


def _bound(solution: Solution) -> str:
    if isinstance(solution, RollingSolution):
        gap = max(window.gap for window in solution.windows if window.stop <= solution.finished)
        own = f" The widest gap of a window is {_percent(gap)}." if gap > 0 else ""
        return f"A rolling horizon has none.{own}"
    if not np.isfinite(solution.bound):
        return "None could be proved."
    solved = solution._solved
    if solved.is_exact:
        scope = " for this commitment" * has_commitment(solution._point.block)
        meaning = f"No AC operating point{scope} can do better."
    elif solved.is_searched:
        meaning = "It is the search's own bound for this model, and is not certified."
    elif solved.method is Method.BENDERS:
        meaning = "It is the bound of Benders' cuts for this model."
    elif solution.formulation in ("soc", "sdp"):
        meaning = "It is certified, and also bounds the AC optimum."
    else:
        meaning = f"It is certified for the {solution.formulation} model, not for the AC optimum."
    bound = f"{amount(solution.bound)} {solution.objective_unit}"
    return f"{bound}, a gap of {_percent(solution.gap)}. {meaning}"


def _of_runs(runs: Runs) -> Iterator[tuple[str, str]]:
    for item, values in (("Statuses", runs.status), ("Solvers", runs.solver[runs.solver != ""])):
        if counts := Counter(values).most_common():
            yield item, ", ".join(f"{name} ({count:,})" for name, count in counts)
    if runs.optimal.sum() > 1:
        error = f"{amount(float(runs.standard_error()))} {runs.objective_unit}"
        yield (
            "Sampling error",
            f"The mean has a standard error of {error}, for independent samples.",
        )
    if runs._has_point:
        text = f"Samples were solved under {runs.formulation}. The report does not check them"
        yield "Exactness", f"{text} against the exact equations."
    for sample, cause in list(runs.errors.items())[:3]:
        yield f"Sample {sample + 1}", f"Invalid data: {cause}"


def _percent(share: float) -> str:
    return "under 0.0001%" if abs(share) < 1e-6 else f"{100 * share:.3g}%"
