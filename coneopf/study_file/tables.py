"""A section's scenarios, periods or wind samples, from its table or else from draws."""

import numpy as np

from coneopf.errors import InputError
from coneopf.network.periods import Periods, crossed
from coneopf.network.samples import Scenarios
from coneopf.network.schema import Array
from coneopf.study_file import draws
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.wind.farm import AVAILABLE


def scenarios(study: Study, section: str) -> Scenarios:
    if not draws.from_file(study, section):
        return Scenarios(draws.drawn_columns(study, section))
    series = study.series(section, "probability")
    with within(study[section]["file"]):
        found = Scenarios(series.columns, series.extra)
        if (count := _period_count(found)) and "periods" not in study:
            raise InputError("it has a row for each period, but the study has no [periods]")
        crossed(study.network, found, Periods({}, np.ones(count)) if count else None)
    return found


def periods(study: Study, scenarios: Scenarios | None) -> Periods | None:
    if "periods" not in study:
        return None
    keys = study["periods"]
    hours = keys.get("hours", 1.0)
    series = study.series("periods", "hours") if draws.from_file(study, "periods") else None
    if "hours" not in keys and (series is None or series.extra is None):
        study.notes.append("Each period lasts one hour, as hours is not given.")
    if series is None:
        if not (count := scenarios and _period_count(scenarios)):
            raise InputError("[periods] needs a file, or a table of scenarios by period")
        return Periods({}, hours if isinstance(hours, list) else np.full(count, hours))
    for name in sorted(series.columns.keys() & (scenarios.columns if scenarios else ())):
        raise InputError(
            f"{name} varies in both [scenarios] and [periods]; give it in the scenarios' table "
            "alone, with the columns scenario and period"
        )
    if series.extra is not None and "hours" in keys:
        raise InputError(f"hours is both in [periods] and in {keys['file']}; remove one")
    with within(keys["file"]):
        found = Periods(series.columns, hours if series.extra is None else series.extra)
        crossed(study.network, None, found)
    return found


def wind(study: Study, section: str, count: int | None) -> Array:
    """MW with shape (samples, farms), for a study in which nothing else is uncertain."""
    keys = study[section]
    if draws.from_file(study, section):
        columns = study.series(section).columns
        if list(columns) != [AVAILABLE]:
            raise InputError(f"{keys['file']}: only {AVAILABLE} can be uncertain in this study")
        return columns[AVAILABLE]
    if "load_sigma" in keys or "load_correlation" in keys:
        raise InputError(f"[{section}]: only {AVAILABLE} can be uncertain in this study")
    if count is None or "wind" not in study:
        what = "[[wind.farm]]" if count else "a count and [[wind.farm]]"
        raise InputError(f"[{section}] needs a file of samples, or {what} to draw them from")
    return draws.draw_wind(study, section, count)


def _period_count(scenarios: Scenarios) -> int:
    """0 if they do not vary by period."""
    values = next(iter(scenarios.columns.values()))
    return values.shape[1] if values.ndim == 3 else 0
