"""What binds: lines with their congestion rent, and the other limits that have a price."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.schema import SCHEMAS, Array
from coneopf.report.canvas import FULL_LOADING, extremes
from coneopf.report.names import element_names, noun
from coneopf.report.states import States

# Shadow prices up to these, by the objective and for each MW, are a solver's own error.
_LEAST_PRICE = {"cost": 1e-2, "loss": 1e-4}
_LINES = {"branch": "bus", "dc_branch": "dc_bus"}
# These only make up the merit order, or are ranked as lines.
_UNLISTED = {"gen.pmin", "gen.pmax", "wind.available", *(f"{line}.rate_a" for line in _LINES)}
_LIMITS = {
    "storage.pmin": "full charging power",
    "storage.pmax": "full discharging power",
    "storage.emin": "empty",
    "storage.emax": "full",
    "vmin": "lower voltage limit",
    "vmax": "upper voltage limit",
    "pmin": "lower power limit",
    "pmax": "upper power limit",
    "qmin": "lower reactive limit",
    "qmax": "upper reactive limit",
    "angmin": "lower angle limit",
    "angmax": "upper angle limit",
    "smax": "rating",
    "imax": "current limit",
}


class Line(NamedTuple):
    """`hours` at its limit are a probability without periods. Unknown sums of money are nan.

    `rent` is the rating times its shadow price. `surplus` is what the flow is worth where it
    arrives less what it costs where it leaves, which lines that are not full earn too.
    """

    name: str
    ends: str
    rent: float
    hours: float
    peak_loading: float
    surplus: float


class Limit(NamedTuple):
    """One kind of limit: at how many elements it binds, and the one where it does so longest."""

    equipment: str
    title: str
    elements: int
    foremost: str
    hours: float
    mean_price: float
    unit: str


def ranked_lines(states: States) -> list[Line]:
    """Every rated line, by rent, then by its time at the limit, then by its highest loading."""
    lines = [line for t in _LINES if f"{t}.loading" in states for line in _lines(states, t)]
    return sorted(lines, key=lambda x: (-np.nan_to_num(x.rent), -x.hours, -x.peak_loading))


def _lines(states: States, table: str) -> Iterator[Line]:
    network, result, loading = states.network, states.result, f"{table}.loading"
    full = states.mean_of(lambda values: values >= FULL_LOADING, loading)
    rating = states.given(f"{table}.rate_a")
    rating = np.where(np.isfinite(rating), rating, 0.0)
    rent = np.full(rating.shape[-1], np.nan)
    if isinstance(result, Solution):
        price = states[f"{table}.mu_rate_a"]
        if result.security:  # it may be full only after an outage
            full = full | (price > _least_price(states))
        rent = states.total(price * rating * full)
    peak = extremes(result, loading)[1]
    view, buses = network.inputs()[table], element_names(network, _LINES[table])
    start, end = view.rows_of("from_bus"), view.rows_of("to_bus")
    names, hours = element_names(network, table), states.total(full)
    surplus = _surplus(states, table, start, end)
    for row in np.flatnonzero((rating > 0).any(axis=(0, 1))):
        figures = (float(values[row]) for values in (rent, hours, peak, surplus))
        # A line without a name is already called after its ends.
        ends = f"{buses[start[row]]} to {buses[end[row]]}" * bool(view.name[row])
        yield Line(names[row], ends, *figures)


def _surplus(states: States, table: str, start: Array, end: Array) -> Array:
    def earned(price: Array, sent: Array, returned: Array) -> Array:
        return np.asarray(np.nan_to_num(-price[..., start] * sent - price[..., end] * returned))

    names = f"{_LINES[table]}.lmp", f"{table}.p_from", f"{table}.p_to"
    if all(name in states for name in names):
        return states.total(states.mean_of(earned, *names))
    return np.full(len(start), np.nan)


def other_limits(states: States) -> list[Limit]:
    """Those that bind longest come first. `Runs` have none, as they seldom keep shadow prices."""
    result, found = states.result, list[Limit]()
    for name, unit in result.units.items() if isinstance(result, Solution) else ():
        table, _, column = name.partition(".mu_")
        if not column or f"{table}.{column}" in _UNLISTED:
            continue
        if not (free := _has_room(states, table, column)).any():
            continue
        price, scale = states[name], states.network.base_mva if unit.endswith(" pu") else 1.0
        binds = free & (price > _least_price(states) * scale)
        if (hours := states.total(binds)).any():
            paid = states.total(price * binds)
            row = np.lexsort((paid, hours))[-1]
            title = _LIMITS.get(f"{table}.{column}") or _LIMITS.get(
                column, column.replace("_", " ")
            )
            count, foremost = np.count_nonzero(hours), element_names(states.network, table)[row]
            mean, unit = paid[row] / hours[row], unit.removesuffix(" per ")
            found.append(Limit(noun(table), title, int(count), foremost, hours[row], mean, unit))
    return sorted(found, key=lambda limit: (-limit.hours, -limit.elements))


def _has_room(states: States, table: str, column: str) -> Array:
    """Two limits that meet are a set-point, which always has a price."""
    free = np.isfinite(states.given(f"{table}.{column}"))
    for low, high in SCHEMAS[table].ranges:
        if column in (low, high):
            free = free & (states.given(f"{table}.{low}") != states.given(f"{table}.{high}"))
    return np.asarray(free)


def _least_price(states: States) -> float:
    return _LEAST_PRICE[states.result._problem.block.options.objective]
