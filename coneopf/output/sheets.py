"""A result as flat tables, by the name of the CSV file that each becomes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.schema import SCHEMAS, Array
from coneopf.output.axes import WEIGHTS, weights
from coneopf.results.access import ResultTable, shown_tables
from coneopf.results.adequacy import Adequacy, LossOfLoad
from coneopf.results.runs import BOUND, FIELDS, INTERCEPT, Runs
from coneopf.results.security import Security
from coneopf.results.tabular import flatten, labels

Sheet = dict[str, Array]
_COUNTERS = ("sample", "scenario", "period", "row")
_PLACES = ("bus", "dc_bus", "period")
_STATISTICS = {"mean": "mean", "standard_error": "standard_error", "min": "low", "max": "high"}


def sheets(result: Solution | Runs, by_sample: bool = True) -> dict[str, Callable[[], Sheet]]:
    """Each is made only when it is called for, since some are large."""
    found: dict[str, Callable[[], Sheet]] = {}
    tables = shown_tables(result)
    if isinstance(result, Runs):
        found["samples"] = partial(sample_sheet, result)
        found |= {f"{table}_summary": partial(_summary, result, table) for table in tables}
        tables = tables if result._in_memory and by_sample else []
    else:
        found |= {name: partial(dict, sheet) for name, sheet in security_sheets(result).items()}
    return {table: partial(_elements, result, table) for table in tables} | found


def is_sheet(file_name: str) -> bool:
    """Whether some result would be written under this name."""
    stem, _, suffix = file_name.casefold().rpartition(".")
    known = ("samples", "outages", "violations", "adequacy", *SCHEMAS)
    if stem.endswith("_adequacy"):
        return suffix == "csv" and stem.removesuffix("_adequacy") in _PLACES
    return suffix == "csv" and stem.removesuffix("_summary") in known


def adequacy_sheets(report: Adequacy) -> dict[str, Sheet]:
    """One line for the system, and one for each bus and period."""
    found = {"adequacy": _indices(report)}
    for place in _PLACES:
        if (loss := getattr(report, place)) is not None:
            numbers = np.arange(len(loss.lolp)) + 1
            if place == "period":
                lead = {"period": numbers}
            else:
                named = labels(report._network, place).items()
                lead = {"row": numbers} | {f"{place}.{name}": values for name, values in named}
            found[f"{place}_adequacy"] = lead | _indices(loss)
    return found


def _indices(loss: LossOfLoad[Any]) -> Sheet:
    return {
        f"{name} {end}".removesuffix(" value"): np.atleast_1d(getattr(figure, end))
        for name in ("lolp", "shed", "lole", "eens")
        if (figure := getattr(loss, name)) is not None
        for end in ("value", "low", "high")
    }


def sample_sheet(runs: Runs, start: int = 0) -> Sheet:
    return {
        "sample": start + 1 + np.arange(len(runs)),
        **{name: getattr(runs, name) for name in FIELDS},
        **({"cut intercept": runs[INTERCEPT][:, 0]} if INTERCEPT in runs else {}),
        **({"bound": runs.bound} if BOUND in runs else {}),
        "error": np.array([runs.errors.get(k, "") for k in range(len(runs))], dtype=object),
    }


def security_sheets(solution: Solution) -> dict[str, Sheet]:
    """Without the ones that would be empty."""
    security, found = solution.security, dict[str, Sheet]()
    if security and security.violations:
        found["violations"] = _violations(security, solution._axes)
    if security and security.outages:
        found["outages"] = _weighted(solution, _outages(security, weights(solution)))
    return found


def _violations(security: Security, axes: tuple[str, ...]) -> Sheet:
    def column(name: str) -> Array:
        return np.array([getattr(breach, name) for breach in security.violations])

    return {
        **{axis: column(axis) + 1 for axis in axes},
        "outage": np.array([breach.outage.name for breach in security.violations]),
        **{name: column(name) for name in ("limit", "element", "amount", "unit")},
    }


def _outages(security: Security, axes: dict[str, Array]) -> Sheet:
    """A line for each outage in each scenario and period."""
    outages, included = security.outages, set(security.included)
    place = {outage: index for index, outage in enumerate(outages)}
    violated = np.zeros((*map(len, axes.values()), len(outages)), dtype=bool)
    for breach in security.violations:
        if breach.outage in place:  # under uncertain wind, the base case can be at fault too
            violated[*(getattr(breach, axis) for axis in axes), place[breach.outage]] = True
    columns = {
        "outage": np.array([outage.name for outage in outages]),
        "in_program": np.array([outage in included for outage in outages]),
        "violated": violated,
        "buses_cut_off": np.array([" ".join(map(str, outage.islanded)) for outage in outages]),
        **{
            f"{name}:row {row + 1}": settings[..., row]
            for name, settings in security.settings.items()
            for row in range(settings.shape[-1])
        },
        "binding": security.binding,
    }
    sheet = flatten(columns, list(axes), len(outages))
    del sheet["row"]
    return sheet


def _elements(result: Solution | Runs, table: str) -> Sheet:
    results = ResultTable(result, table)
    return _weighted(result, _in_full(results, results._flat()))


def _weighted(result: Solution | Runs, sheet: Sheet) -> Sheet:
    """With these beside them, a spreadsheet can weigh the lines."""
    found = weights(result).items()
    return sheet | {WEIGHTS[axis]: w[sheet[axis] - 1] for axis, w in found if axis in sheet}


def _summary(runs: Runs, table: str) -> Sheet:
    """Over the optimal samples."""
    results, columns = ResultTable(runs, table), Sheet()
    for name in results:
        moments = runs._moments(results._full(name))
        columns |= {f"{name} {title}": getattr(moments, key) for title, key in _STATISTICS.items()}
    return _in_full(results, results._labelled(columns))


def _in_full(results: ResultTable, sheet: Sheet) -> Sheet:
    return {name if name in _COUNTERS else results._full(name): v for name, v in sheet.items()}
