"""A result's scenarios and periods: their weights, and the names by which people know them."""

from collections.abc import Iterable

import numpy as np

from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.results.runs import Runs

WEIGHTS = {"scenario": "probability", "period": "hours"}


def weights(result: Solution | Runs) -> dict[str, Array]:
    """The probabilities and hours, by the axes that the result has."""
    problem = result._problem
    both = {"scenario": problem.probability, "period": problem.block.options.copies.hours}
    return {axis: np.asarray(values) for axis, values in both.items() if axis in result._axes}


def mean_over(result: Solution | Runs, name: str, axes: Iterable[str] = WEIGHTS) -> Array:
    """Over these axes, by probability and by the periods' lengths.

    For `Runs` it is also over the optimal samples. A rolling horizon counts its finished periods.
    """
    values, found = result.mean(name) if isinstance(result, Runs) else result[name], weights(result)
    # An input column that does not vary has no axes.
    values = np.broadcast_to(values, (*map(len, found.values()), values.shape[-1]))
    for place, (axis, weight) in enumerate(found.items(), -len(found) - 1):
        if axis in axes:
            possible = weight > 0  # a scenario that cannot happen may hold anything
            if axis == "period" and isinstance(result, RollingSolution) and result.finished:
                possible[result.finished :] = False
            values = np.average(values.compress(possible, place), place, weight[possible])
    return values


def checked_names(result: Solution | Runs, names: Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    if "scenario" not in result._axes:
        raise InputError("scenario_names needs a result with scenarios")
    several = isinstance(names, Iterable) and not isinstance(names, str)
    texts = list(map(str, names)) if several else []
    if (count := len(weights(result)["scenario"])) != len(texts):
        raise InputError(f"scenario_names must list one name for each of {count} scenarios")
    return texts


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
