"""The network as a matplotlib figure, coloured by loading and price."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.report import canvas
from coneopf.report.map_content import (
    BANDS,
    BUS_KINDS,
    FULL,
    LINK_KINDS,
    PRICE_COLOURS,
    MapContent,
    map_content,
)
from coneopf.report.map_labels import SIDES, labels
from coneopf.report.placement import WIDTH
from coneopf.results.runs import Runs

_MARKERS = {"bus": "o", "dc_bus": "s"}
_INK = "#333333"
# The figure's points for each of the map's pixels.
_POINTS = 0.6


def plot_network(result: Solution | Runs) -> Any:
    """Draw the lines by their highest loading, and the buses by their mean price.

    Buses stand at `bus.x` and `bus.y` if at least half of them have these. Otherwise their
    positions follow the connections. In a case of up to 150 buses, those that have room are named.

    Args:
        result: A `Solution` or `Runs`.

    Examples:
        >>> plot_network(sol).savefig("network.png")
    """
    content = map_content(result)
    figure = canvas.new_figure(1.2 + 7.2 * content.height / WIDTH)
    axes = figure.add_subplot(xlim=(0, WIDTH), ylim=(content.height, 0), aspect="equal")
    axes.set_axis_off()
    axes.set_title(content.title, loc="left")
    _draw_links(axes, content)
    _draw_buses(axes, content)
    _draw_names(axes, content)
    canvas.legend_below(figure, 5)
    return figure


def _draw_links(axes: Any, content: MapContent) -> None:
    from matplotlib.collections import LineCollection

    links = content.links
    styles = {t: (0, kind.dashes) if kind.dashes else "solid" for t, kind in LINK_KINDS.items()}
    for band in np.unique(links.band):
        label, colour, width = BANDS[band]
        for table in np.unique(links.table[links.band == band]):
            lines = content.routes((links.band == band) & (links.table == table))
            look: dict[str, Any] = {"colors": colour, "lw": _POINTS * width * content.line_width}
            look["zorder"] = 3 if band == FULL and content.is_crowded else 1
            axes.add_collection(LineCollection(lines, linestyles=[styles[table]], **look))
        axes.plot([], [], color=colour, linewidth=1.2 * width, label=label)
    for table in np.unique(links.table):
        axes.plot([], [], color=_INK, linestyle=styles[table], label=LINK_KINDS[table].label)


def _draw_buses(axes: Any, content: MapContent) -> None:
    from matplotlib import cm, colors

    buses, size = content.buses, _POINTS * content.bus_size
    rim = {"edgecolors": _INK, "linewidths": size / 12}
    for table in np.unique(buses.table):
        own, marker = buses.table == table, _MARKERS[table]
        shades = content.bus_colours()[own]
        axes.scatter(*buses.points[own].T, s=size**2, c=shades, marker=marker, zorder=2, **rim)
        axes.plot([], [], marker, color=_INK, markerfacecolor="white", label=BUS_KINDS[table])
    if len(steps := content.price_steps):
        shades = colors.ListedColormap(PRICE_COLOURS)
        scale = cm.ScalarMappable(colors.Normalize(steps[0], steps[-1]), shades)
        beyond = (buses.price < steps[0]).any() or (buses.price > steps[-1]).any()
        bar = axes.figure.colorbar(
            scale, ax=axes, shrink=0.7, extend="both" if beyond else "neither"
        )
        bar.set_label(canvas.literal(f"Price ({content.price_unit})"))
        bar.formatter.set_useOffset(False)


def _draw_names(axes: Any, content: MapContent) -> None:
    from matplotlib.patheffects import withStroke

    gap = _POINTS * (content.bus_size / 2 + 2)
    for label in labels(content):
        right, down = SIDES[label.side]
        axes.annotate(
            canvas.literal(label.text),
            content.buses.points[label.bus],
            (gap * right, -gap * down),
            textcoords="offset points",
            ha=("right", "center", "left")[right + 1],
            va=("bottom", "center", "top")[down + 1],
            size=11 * _POINTS,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
