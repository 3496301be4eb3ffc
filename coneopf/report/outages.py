"""A plot of where outages bind."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.output.axes import weights
from coneopf.report import canvas

_MOST_OUTAGES = 20


def plot_outages(solution: Solution) -> Any:
    """Show when each outage binds, with the probability of the scenarios in which it does.

    The outages that bind most come first, and only 20 are shown:

        plot_outages(compile(net, "dc", periods=day, contingencies="n-1").solve())
    """
    if not (isinstance(solution, Solution) and solution.security and solution.security.outages):
        raise InputError("a plot of outages needs a solution with contingencies")
    canvas.require_point(solution)
    security, found = solution.security, weights(solution)
    probability, hours = (found.get(axis, np.ones(1)) for axis in ("scenario", "period"))
    binding = security.binding.reshape(len(probability), len(hours), -1)
    chance = 100 * np.tensordot(probability, binding, axes=1).T
    binds = np.flatnonzero(binding.any(axis=(0, 1)))
    shown = binds[np.argsort(-chance[binds] @ hours, kind="stable")][:_MOST_OUTAGES]
    title = f"{len(binds)} of {len(security.outages)} outages bind"
    title += f"; the {len(shown)} that do most" * (len(shown) < len(binds))
    figure = canvas.new_figure(2.2 + 0.25 * len(shown))
    axes = canvas.new_axes(figure, title, "Time (h)" if "period" in found else "", "")
    axes.grid(False)
    edges, rows = np.cumsum([0.0, *hours]), np.arange(len(shown))
    if len(shown):
        look = {"cmap": "Oranges", "vmin": 0, "vmax": 100}
        values = np.ma.masked_equal(chance[shown], 0)
        cells = axes.pcolormesh(edges, np.arange(len(shown) + 1) - 0.5, values, **look)
        if "scenario" in found:
            figure.colorbar(cells, ax=axes, label="Probability (%)")
    axes.set_yticks(rows, [canvas.literal(security.outages[k].name) for k in shown])
    axes.invert_yaxis()
    if "period" not in found:
        axes.set_xticks([])
    return figure
