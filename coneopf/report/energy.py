"""Where the energy came from, and what was shed or curtailed. Powers are by scenario and period."""

import re
from typing import NamedTuple

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.schema import Array
from coneopf.report.names import element_names
from coneopf.report.states import States
from coneopf.results.adequacy import DUST_OF_BASE, DUST_OF_LOAD
from coneopf.results.tabular import table_of

BUS_TABLES = ("bus", "dc_bus")
_MOST_GROUPS = 10
# What a generator's fuel or type says when its unused capacity is lost and not merely saved.
_WEATHER = {"Wind": r"\bwind|^w[ts]$", "Solar": r"\bsolar|^(rt)?pv$"}
# Each with its sign as a supply.
_OTHER_SOURCES = (
    ("DC generators", "dc_gen.pg", 1),
    ("Purchases", "pool.p", 1),
    ("Storage discharging", "storage.discharge", 1),
    ("Storage charging", "storage.charge", -1),
)


class Source(NamedTuple):
    name: str
    power: Array


class Supply(NamedTuple):
    """`grouping` says how generators were put together: by "fuel", "area" or "unit"."""

    grouping: str
    generation: list[Source]
    others: list[Source]


def supply(states: States) -> Supply:
    """Everything that feeds the load, with charging and spill below 0. Idle sources are omitted."""
    grouping, groups = _generator_groups(states)
    if "wind.p" in states:
        name = next((name for name in groups if name.casefold() == "wind"), "Wind")
        groups[name] = groups.get(name, 0.0) + states["wind.p"].sum(axis=-1)
    others = [
        Source(title, sign * states[name].sum(axis=-1))
        for title, name, sign in _OTHER_SOURCES
        if name in states
    ]
    for title, column, sign in (("Load shed", "shed", 1), ("Spilled", "spill", -1)):
        if (power := imbalance(states, column)) is not None:
            others.append(Source(title, sign * power))
    generation, least = [Source(*group) for group in groups.items()], dust(states)
    active = ([s for s in kind if np.abs(s.power).max() > least] for kind in (generation, others))
    return Supply(grouping, *active)


def unkept_sources(states: States) -> list[str]:
    """The results that `Runs` would have had to keep for their supply to be whole."""
    names = ["gen.pg", "wind.p", *(name for _, name, _ in _OTHER_SOURCES)]
    return [
        name for name in names if table_of(name) in states.network.tables and name not in states
    ]


def load(states: States) -> Array:
    tables = [table for table in BUS_TABLES if table in states.network.tables]
    demands = [(states.given(f"{t}.pd") * states.in_service(t)).sum(axis=-1) for t in tables]
    return np.asarray(np.sum(demands, axis=0))


def dust(states: States) -> float:
    """The MW that are put down to a solver's own error, as in an adequacy study."""
    return max(DUST_OF_BASE * states.network.base_mva, DUST_OF_LOAD * float(load(states).max()))


def imbalance(states: States, column: str) -> Array | None:
    """The system's "shed" or "spill", or None if the result has none."""
    names = [name for table in BUS_TABLES if (name := f"{table}.{column}") in states]
    least = dust(states)

    def total(*tables: Array) -> Array:
        power = np.nansum(np.concatenate(tables, axis=-1), axis=-1)
        return np.where(power > least, power, 0.0)

    return states.mean_of(total, *names) if names else None


def curtailment(states: States) -> dict[str, Array]:
    """The wind and sun that were on offer but not used, also at generators with such a fuel.

    `Runs` do not record their samples' `gen.pmax`, so they count wind farms only.
    """
    found = {"Wind": states["wind.curtailed"].sum(axis=-1)} if "wind.curtailed" in states else {}
    if isinstance(states.result, Solution) and "gen.pg" in states:
        fuels = _fuels(states)
        for kind, pattern in _WEATHER.items():
            rows = [row for row, fuel in enumerate(fuels) if re.search(pattern, fuel, re.I)]
            if rows:
                most = states.given("gen.pmax")[..., rows]
                offered = states.in_service("gen")[..., rows] & np.isfinite(most)
                unused = np.where(offered, most - states["gen.pg"][..., rows], 0.0)
                found[kind] = found.get(kind, 0.0) + unused.sum(axis=-1)
    least = dust(states)
    return {kind: np.where(power > least, power, 0.0) for kind, power in found.items()}


def _fuels(states: States) -> list[str]:
    gen = states.network.gen
    pairs = zip(gen.fuel.tolist(), gen.type.tolist(), strict=True)
    return [fuel.strip() or kind.strip() for fuel, kind in pairs]


def _generator_groups(states: States) -> tuple[str, dict[str, Array]]:
    if "gen.pg" not in states:
        return "fuel", {}
    network, power = states.network, states["gen.pg"]
    areas = network.bus.area[network.inputs()["gen"].rows_of("bus")]
    if any(fuels := _fuels(states)):
        spelling = {fuel.casefold(): fuel for fuel in reversed(fuels)}
        grouping, names = "fuel", [spelling[fuel.casefold()] or "No fuel given" for fuel in fuels]
    elif len(areas) > _MOST_GROUPS and len(set(areas)) > 1:
        grouping, names = "area", [f"Area {area}" for area in areas]
    else:
        grouping, names = "unit", element_names(network, "gen")
    keys = np.array(names)
    groups = {name: power[..., keys == name].sum(axis=-1) for name in dict.fromkeys(names)}
    ranked = sorted(groups, key=lambda name: -float(states.total(np.abs(groups[name]))))
    if len(ranked) > _MOST_GROUPS:
        rest = [groups.pop(name) for name in ranked[_MOST_GROUPS - 1 :]]
        groups[f"{len(rest)} other {grouping}s"] = np.sum(rest, axis=0)
    return grouping, groups
