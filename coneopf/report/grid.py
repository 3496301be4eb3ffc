"""The network as a diagram, coloured by loading and price."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.output.axes import mean_over
from coneopf.report import canvas
from coneopf.report.placement import place
from coneopf.results.runs import Runs

_MOST_NAMED = 60
_NODES = {"bus": ("AC bus", "o"), "dc_bus": ("DC bus", "s")}
_LINKS = {
    "branch": ("AC branch", "solid"),
    "dc_branch": ("DC line", "dashed"),
    "vsc": ("Converter", "dotted"),
    "hvdc": ("HVDC link", "dashdot"),
    "lcc": ("LCC link", (0, (5, 1, 1, 1, 1, 1))),
}


def plot_network(result: Solution | Runs) -> Any:
    """Lines by their highest loading, and buses by their mean price. Grey has no figure."""
    canvas.require_point(result)
    network, figure = result.network, canvas.new_figure(6.0)
    axes = figure.add_subplot()
    axes.set_axis_off()
    title = "Highest loading and mean price"
    title = title if result._axes else "Loading and price"
    axes.set_title(title, loc="left")
    ends = {table: _ends(network, table) for table in _LINKS if table in network.tables}
    edges = np.concatenate([np.zeros((0, 2), dtype=int), *ends.values()])
    points = place(len(network.bus) + len(network.dc_bus), edges)
    _draw_links(axes, result, {table: points[pairs] for table, pairs in ends.items()})
    _draw_buses(axes, result, points)
    axes.margins(0.08)
    canvas.legend_below(figure, 5)
    return figure


def _ends(network: Network, table: str) -> Array:
    """DC buses are numbered after the AC ones."""
    view, first = network.inputs()[table], {"bus": 0, "dc_bus": len(network.bus)}
    references = SCHEMAS[table].references.items()
    return np.column_stack([view.rows_of(name) + first[target] for name, target in references])


def _draw_links(axes: Any, result: Solution | Runs, segments: dict[str, Array]) -> None:
    from matplotlib import cm, collections, colors

    network = result.network
    ramp = [canvas.GREEN, "#d9c400", canvas.ORANGE, "#b2182b"]
    shades = colors.LinearSegmentedColormap.from_list("loading", ramp)
    scale = cm.ScalarMappable(colors.Normalize(0, 100), shades.with_extremes(bad=canvas.GREY))
    width, any_rated = (2.2 if len(network.bus) <= 200 else 0.7), False
    for table, lines in segments.items():
        label, style = _LINKS[table]
        loading = np.full(len(lines), np.nan)
        if f"{table}.loading" in result:
            highest = canvas.extremes(result, f"{table}.loading")[1]
            loading = np.where(network[f"{table}.rate_a"] > 0, highest, np.nan)
        any_rated |= bool(np.isfinite(loading).any())
        # The most loaded of parallel lines is drawn last, and so is the one that shows.
        order = np.argsort(np.nan_to_num(loading))
        order = order[network.inputs()[table].in_service()[order]]
        # A link without a loading has its own colour, or a parallel branch would hide it.
        plain = canvas.GREY if table.endswith("branch") else canvas.PURPLE
        shade = scale.to_rgba(loading[order]) if table.endswith("branch") else plain
        axes.add_collection(
            collections.LineCollection(
                list(lines[order]), colors=shade, linestyles=[style], linewidths=width, zorder=1
            )
        )
        axes.plot([], [], color=plain, linestyle=style, linewidth=2, label=label)
    if any_rated:
        axes.figure.colorbar(scale, ax=axes, shrink=0.7, label="Loading (%); grey is unrated")


def _draw_buses(axes: Any, result: Solution | Runs, points: Array) -> None:
    from matplotlib import cm, colormaps, colors

    network = result.network
    tables = [table for table in _NODES if table in network.tables]
    prices = {t: mean_over(result, f"{t}.lmp") for t in tables if f"{t}.lmp" in result}
    known = np.concatenate([np.zeros(0), *prices.values()])
    known = known[np.isfinite(known)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    # Equal prices must not be coloured by the solver's noise.
    margin = max(0.0, 0.01 * max(abs(high), 1.0) - (high - low)) / 2
    shades = colormaps["Blues"].with_extremes(bad=canvas.GREY)
    scale = cm.ScalarMappable(colors.Normalize(low - margin, high + margin), shades)
    size = float(np.clip(4000 / len(points), 4, 130))
    for table, at in zip(tables, np.split(points, [len(network.bus)]), strict=False):
        label, marker = _NODES[table]
        shade = scale.to_rgba(prices.get(table, np.full(len(at), np.nan)))
        edge = {"edgecolors": "#333333", "linewidths": min(0.8, size / 40)}
        axes.scatter(*at.T, s=size, c=shade, marker=marker, zorder=2, **edge)
        axes.plot([], [], marker, color="#333333", markerfacecolor="white", label=label)
        if len(points) <= _MOST_NAMED:
            paper = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
            for name, point in zip(canvas.bus_names(network, table), at, strict=True):
                axes.annotate(
                    name, point, (0, 9), textcoords="offset points", ha="center", size=8, bbox=paper
                )
    if len(known):
        unit = result.units[f"{next(iter(prices))}.lmp"]
        bar = axes.figure.colorbar(scale, ax=axes, shrink=0.7)
        bar.set_label(canvas.literal(f"Price ({unit})"))
        bar.formatter.set_useOffset(False)
