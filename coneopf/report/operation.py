"""Plots of an operating point: voltages by bus, and dispatch by period."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.output.axes import mean_over, weights
from coneopf.report import canvas
from coneopf.results.runs import Runs

_MOST_NAMED = 40
_GENERATOR_SHADES = ("#08519c", "#6baed6", "#54278f", "#9e9ac8", "#525252", "#c6dbef")
_SOURCES = {
    "dc_gen.pg": ("DC generators", "#8c6d31"),
    "wind.p": ("Wind", canvas.GREEN),
    "pool.p": ("Purchases", canvas.PURPLE),
    "storage.p": ("Storage", canvas.ORANGE),
    "bus.shed": ("Load shed", canvas.RED),
}


def plot_voltages(result: Solution | Runs) -> Any:
    """Each AC bus's voltage between its limits, with its range where there are several."""
    canvas.require_point(result)
    network = result.network
    on = network.inputs()["bus"].in_service()
    at = np.arange(1, len(on) + 1)
    named = len(on) <= _MOST_NAMED
    figure = canvas.new_figure()
    axes = canvas.new_axes(figure, "Voltage profile", "Bus" if named else "Bus row", "Voltage (pu)")
    for column, label in (("vmin", "Limits"), ("vmax", None)):
        limit, edges = network.bus[column], np.arange(len(on) + 1) + 0.5
        limit = np.where(np.isfinite(limit), limit, np.nan)
        axes.stairs(limit, edges, baseline=None, color=canvas.RED, linestyle="--", label=label)
    if result._axes:
        low, high = (end[on] for end in canvas.extremes(result, "bus.vm"))
        axes.vlines(at[on], low, high, color=canvas.BLUE, alpha=0.4, linewidth=3, label="Range")
    label = "Mean" if result._axes else "Voltage"
    mean = mean_over(result, "bus.vm")[on]
    axes.plot(at[on], mean, "o", color=canvas.BLUE, markersize=5 if named else 2, label=label)
    if named:
        names = canvas.bus_names(network)
        slanted = len(names) * max(map(len, names)) > 70
        axes.set_xticks(at, names, **({"rotation": 45, "ha": "right"} if slanted else {}))
    canvas.legend_below(figure)
    return figure


def plot_dispatch(solution: Solution) -> Any:
    """Who meets the load in each period; with scenarios, in expectation. Charging is below 0."""
    if not (isinstance(solution, Solution) and "period" in solution._axes):
        raise InputError("a plot of dispatch over time needs a solution with periods")
    canvas.require_point(solution)
    hours = weights(solution)["period"]
    edges = np.cumsum([0.0, *hours])
    title = "Dispatch" if solution.probability is None else "Expected dispatch"
    figure = canvas.new_figure(4.5)
    axes = canvas.new_axes(figure, title, "Time (h)", "Power (MW)")

    def by_period(name: str) -> Array:
        return np.nan_to_num(mean_over(solution, name, ["scenario"]))

    layers = _generators(solution.network, by_period("gen.pg")) if "gen.pg" in solution else []
    layers += [(*look, by_period(n).sum(axis=1)) for n, look in _SOURCES.items() if n in solution]
    above, below = np.zeros((2, len(hours)))
    for label, colour, power in layers:
        if np.abs(power).max() > 1e-3:
            base = np.where(power >= 0, above, below)
            axes.stairs(base + power, edges, baseline=base, fill=True, color=colour, label=label)
            above, below = above + np.maximum(power, 0), below + np.minimum(power, 0)
    inputs = solution.network.inputs()
    tables = [table for table in ("bus", "dc_bus") if table in solution.network.tables]
    load = sum(by_period(f"{table}.pd") @ inputs[table].in_service() for table in tables)
    axes.stairs(load, edges, baseline=None, color="black", linewidth=1.8, label="Load")
    axes.use_sticky_edges = False
    axes.set_xlim(0, edges[-1])
    canvas.legend_below(figure)
    return figure


def _generators(network: Network, power: Array) -> list[tuple[str, str, Array]]:
    """The largest by name, and the rest as one."""
    order = np.argsort(-np.abs(power).sum(axis=0), kind="stable")
    named = len(_GENERATOR_SHADES) - 1
    layers = [
        (network.label("gen", row), shade, power[:, row])
        for row, shade in zip(order[:named], _GENERATOR_SHADES, strict=False)
    ]
    return [*layers, ("Other generators", _GENERATOR_SHADES[-1], power[:, order[named:]].sum(1))]
