"""A plot of the voltages by bus."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.output.axes import mean_over
from coneopf.report import canvas
from coneopf.report.names import element_names
from coneopf.results.runs import Runs

_MOST_NAMED = 40


def plot_voltages(result: Solution | Runs) -> Any:
    """Draw each AC bus's voltage between its limits, with its range where there are several.

    Args:
        result: A `Solution` or `Runs`.

    Examples:
        >>> plot_voltages(co.compile(net).solve()).savefig("voltages.png")
    """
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
        names = [canvas.short(name, 16) for name in element_names(network, "bus")]
        slanted = len(names) * max(map(len, names)) > 70
        axes.set_xticks(at, names, **({"rotation": 45, "ha": "right"} if slanted else {}))
    canvas.legend_below(figure)
    return figure
