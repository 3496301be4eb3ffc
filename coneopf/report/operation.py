"""Plots of operation over time: dispatch, commitment and stored energy."""

import re
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.report import canvas, energy
from coneopf.report.names import element_names
from coneopf.report.states import States
from coneopf.report.timeline import Timeline

_MOST_UNITS, _MOST_STORES = 50, 5
_FUEL_COLOURS = {
    "nuclear|uranium": "#7b5ea7",
    "coal|lignite": "#4d4d4d",
    "gas|^ng$": "#e69f00",
    r"\boil|diesel": "#8c510a",
    "hydro|water": "#0072b2",
    r"\bwind": "#009e73",
    "solar|pv$": "#f0e442",
}
_OTHER_COLOURS = {
    "DC generators": "#8c6d31",
    "Purchases": "#b3b3b3",
    "Storage discharging": "#cc79a7",
    "Storage charging": "#e8c3d8",
    "Load shed": "#d7191c",
    "Spilled": "#fdae61",
}
_SPARE_COLOURS = (
    *("#332288", "#88ccee", "#ddcc77", "#882255", "#44aa99", "#999933"),
    *("#6699cc", "#661100", "#aa4499", "#c6dbef", "#777777"),
)


def plot_dispatch(solution: Solution) -> Any:
    """Show what meets the load in each period, by fuel; with scenarios, in expectation.

    Generators are grouped by `gen.fuel`, or else by `gen.type`. Without either they go by name, or
    by area if there are more than ten. Charging is below 0, and curtailed wind and sun are hatched
    on top. More than 400 periods are shown as means over longer steps, such as days.

    Args:
        solution: The `Solution` to show.

    Examples:
        >>> plot_dispatch(co.compile(net, "dc", periods=day).solve()).savefig("dispatch.png")
    """
    if not (isinstance(solution, Solution) and "period" in solution._axes):
        raise InputError("a plot of dispatch over time needs a solution with periods")
    canvas.require_point(solution)
    states = States(solution)
    return plot_supply(states, energy.supply(states))


def plot_supply(states: States, supply: energy.Supply) -> Any:
    time, figure = Timeline(states.hours), canvas.new_figure(4.5)
    title = "Expected dispatch" if states.is_uncertain else "Dispatch"
    axes = time.new_axes(figure, f"{title} by {supply.grouping}", "Power (MW)")
    above, below = np.zeros((2, len(time.edges) - 1))

    def stack(name: str, by_state: Array, **look: Any) -> None:
        nonlocal above, below
        power = time.mean(states.expected(by_state))
        base = np.where(power >= 0, above, below)
        axes.stairs(base + power, time.edges, baseline=base, fill=True, label=name, **look)
        above, below = above + np.maximum(power, 0), below + np.minimum(power, 0)

    for source, colour in _coloured(supply):
        stack(canvas.short(source.name), source.power, color=colour, linewidth=0)
    if np.any(curtailed := np.sum(list(energy.curtailment(states).values()), axis=0)):
        stack("Curtailed", curtailed, facecolor="#e3f3ee", edgecolor=canvas.GREEN, hatch="////")
    if isinstance(states.result, Solution):  # runs do not record their samples' load
        width = 0.8 if time.is_coarse else 1.8
        load = states.expected(energy.load(states))
        time.line(axes, load, color="black", linewidth=width, label="Load")
    canvas.legend_below(figure, 3 if supply.grouping == "unit" else 5)
    return figure


def _coloured(supply: energy.Supply) -> Iterator[tuple[energy.Source, str]]:
    """The steadiest lie lowest, so that the shapes above them stay readable."""
    spare, unused = cycle(_SPARE_COLOURS), dict(_FUEL_COLOURS)
    for source in sorted(supply.generation, key=lambda s: s.power.std() / np.abs(s.power).mean()):
        fuel = next((fuel for fuel in unused if re.search(fuel, source.name, re.I)), None)
        yield source, unused.pop(fuel) if fuel else next(spare)
    yield from ((source, _OTHER_COLOURS[source.name]) for source in supply.others)


def switching_units(states: States) -> Array:
    """The committable rows that are neither always on nor always off, the longest on first."""
    on = states["gen.on"]
    switches = (np.ptp(on, axis=(0, 1)) > 1e-6) | (np.abs(on - on.round()) > 1e-6).any(axis=(0, 1))
    rows = np.flatnonzero(switches & (states.network.gen.committable > 0))
    return rows[np.argsort(-states.total(on)[rows], kind="stable")]


def plot_commitment(states: States, rows: Array) -> Any:
    """When these units run. Of too many, those with the most output are shown."""
    title = "Units that start or stop"
    if len(rows) > _MOST_UNITS:
        output = states.total(states["gen.pg" if "gen.pg" in states else "gen.on"])[rows]
        title = f"The {_MOST_UNITS} busiest of {len(rows)} units that start or stop"
        rows = rows[np.sort(np.argsort(-output, kind="stable")[:_MOST_UNITS])]
    time, figure = Timeline(states.hours), canvas.new_figure(1.5 + 0.17 * len(rows))
    axes, on = time.new_axes(figure, title, ""), time.mean(states.expected(states["gen.on"]))
    on, places = 100 * on[:, rows].T, np.arange(len(rows) + 1) - 0.5
    look = {"cmap": "Blues", "vmin": 0, "vmax": 100, "rasterized": on.size > 500}
    cells = axes.pcolormesh(time.edges, places, on, **look)
    axes.hlines(places, 0, time.edges[-1], color="white", linewidth=1.5)
    if ((on > 1e-3) & (on < 100 - 1e-3)).any():
        figure.colorbar(cells, ax=axes, label="On (%)")
    else:
        axes.fill_between([], [], color=cells.cmap(1.0), label="On")
        canvas.legend_below(figure)
    names = element_names(states.network, "gen")
    axes.set_yticks(np.arange(len(rows)), [canvas.short(names[row]) for row in rows], size=8)
    axes.set_ylim(places[-1], places[0])
    axes.grid(False)
    return figure


def plot_storage(states: States) -> Any:
    """The energy at the end of each period, in the largest stores and in the rest together."""
    stored, names = states["storage.energy"], element_names(states.network, "storage")
    order = np.argsort(-stored.max(axis=(0, 1)), kind="stable")
    named = order if len(order) <= _MOST_STORES else order[: _MOST_STORES - 1]
    series = [(names[row], stored[..., row]) for row in named]
    if len(rest := order[len(named) :]):
        series.append((f"{len(rest)} others", stored[..., rest].sum(axis=-1)))
    time, figure = Timeline(states.hours), canvas.new_figure(3.2)
    title = "Expected stored energy" if states.is_uncertain else "Stored energy"
    axes = time.new_axes(figure, title, "Energy (MWh)")
    colours = canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.GREY
    for (name, level), colour in zip(series, colours, strict=False):
        mean, look = states.expected(level), {"color": colour, "label": canvas.short(name)}
        if time.is_coarse:
            time.band(axes, level.min(axis=0), level.max(axis=0), color=colour, alpha=0.2)
            time.line(axes, mean, linewidth=1.0, **look)
        else:
            axes.plot(time.edges[1:], mean, marker="." * (len(mean) <= 48), clip_on=False, **look)
    if time.is_coarse:
        axes.fill_between([], [], color=canvas.GREY, alpha=0.3, label="Shaded: least to most")
    axes.update_datalim([(0, 0), (0, 1)])
    canvas.legend_below(figure, 3)
    return figure
