"""The figures that the map gives for a bus or link that is pointed at, as lines of raw text."""

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.schema import Array
from coneopf.output.axes import mean_over
from coneopf.report.map_content import LINK_KINDS, value_range
from coneopf.report.names import element_names
from coneopf.results.runs import Runs


def bus_tips(result: Solution | Runs, table: str) -> list[list[str]]:
    network = result.network
    columns = [element_names(network, table), _figures(result, f"{table}.lmp", "Price", 2)]
    if result.formulation != "dc":
        columns.append(_figures(result, f"{table}.vm", "Voltage", 3))
    columns.append(_figures(result, f"{table}.shed", "Shed", 1, unless_zero=True))
    columns.append(["" if on else "Out of service" for on in network.inputs()[table].in_service()])
    return [list(filter(None, lines)) for lines in zip(*columns, strict=True)]


def link_tips(result: Solution | Runs, table: str, rated: Array) -> list[list[str]]:
    """`rated` lists the rows that have a loading."""
    loading = np.array(_figures(result, f"{table}.loading", "Loading", 1))
    columns = [
        element_names(result.network, table),
        np.where(np.isin(np.arange(len(loading)), rated), loading, "").tolist(),
        _figures(result, f"{table}.{LINK_KINDS[table].flow}", "Flow", 1),
    ]
    return [list(filter(None, lines)) for lines in zip(*columns, strict=True)]


def _figures(
    result: Solution | Runs, name: str, title: str, decimals: int, unless_zero: bool = False
) -> list[str]:
    """For each row "Price 31.20 $/MWh", and its range if it varies. Empty where it is unknown."""
    if name not in result:
        return [""] * len(getattr(result.network, name.partition(".")[0]))
    unit = "%" if result.units[name] == "%" else f" {result.units[name]}"

    def line(*values: float) -> str:
        if np.isnan(values[0]) or (unless_zero and not np.round(values, decimals).any()):
            return ""
        mean, low, high = (f"{value:z,.{decimals}f}" for value in values)
        if low == high:
            return f"{title} {mean}{unit}"
        return f"{title} {low} to {high}{unit}, mean {mean}"

    columns = mean_over(result, name), *value_range(result, name)
    return [line(*values) for values in zip(*columns, strict=True)]
