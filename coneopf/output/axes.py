"""A result's scenarios and periods: their weights, and the names by which people know them."""

from collections.abc import Iterable

import numpy as np

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.results.access import shown_tables
from coneopf.results.runs import Runs
from coneopf.results.tabular import table_of

WEIGHTS = {"scenario": "probability", "period": "hours"}


def weights(result: Solution | Runs) -> dict[str, Array]:
    """The probabilities and hours, by the axes that a solution has. `Runs` do not keep them."""
    if isinstance(result, Runs):
        return {}
    both = {"scenario": result.probability, "period": result._copies.hours}
    return {axis: np.asarray(values) for axis, values in both.items() if axis in result._axes}


def mean_over(result: Solution | Runs, name: str, axes: Iterable[str] = WEIGHTS) -> Array:
    """Over these axes, by probability and by the periods' lengths.

    For `Runs` it is the plain mean over the optimal samples and all their axes.
    """
    if isinstance(result, Runs):
        values = result.mean(name)
        return np.asarray(values.mean(axis=tuple(range(values.ndim - 1))))
    values, found = result[name], weights(result)
    # An input column that does not vary has no axes.
    values = np.broadcast_to(values, (*map(len, found.values()), values.shape[-1]))
    for place, (axis, weight) in enumerate(found.items(), -len(found) - 1):
        if axis in axes:
            possible = weight > 0  # a scenario that cannot happen may hold anything
            values = np.average(values.compress(possible, place), place, weight[possible])
    return values


def checked_names(result: Solution | Runs, names: Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    if "scenario" not in result._axes:
        raise InputError("scenario_names needs a result with scenarios")
    several = isinstance(names, Iterable) and not isinstance(names, str)
    texts = list(map(str, names)) if several else []
    if (count := _scenario_count(result)) not in (None, len(texts)):
        raise InputError(f"scenario_names must list one name for each of {count} scenarios")
    return texts


def _scenario_count(result: Solution | Runs) -> int | None:
    """None for runs that have no table to show."""
    if isinstance(result, Solution):
        return len(weights(result)["scenario"])
    tables = shown_tables(result)
    return next((len(result.mean(name)) for name in result if table_of(name) in tables), None)


def named(sheet: dict[str, Array], names: list[str] | None) -> dict[str, Array]:
    """The sheet with each scenario's name beside its number."""
    if names is None or "scenario" not in sheet:
        return sheet
    columns, place = list(sheet.items()), list(sheet).index("scenario") + 1
    columns.insert(place, ("scenario_name", np.array(names, dtype=object)[sheet["scenario"] - 1]))
    return dict(columns)


def scenario_sheet(result: Solution, names: list[str] | None) -> dict[str, Array]:
    probability = weights(result)["scenario"]
    return named({"scenario": np.arange(len(probability)) + 1, "probability": probability}, names)
