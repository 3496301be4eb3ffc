"""What a map of a result shows, and where. The report's map and `plot_network` both draw this."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.output.axes import mean_over, weights
from coneopf.report import canvas, placement
from coneopf.report.names import element_names
from coneopf.results.runs import Runs


class Kind(NamedTuple):
    label: str
    # In widths of the line.
    dashes: tuple[float, ...]
    # The result that holds the active power.
    flow: str


class Band(NamedTuple):
    label: str
    colour: str
    # Relative to a plain line.
    width: float


BUS_KINDS = {"bus": "AC bus", "dc_bus": "DC bus"}
LINK_KINDS = {
    "branch": Kind("AC branch", (), "p_from"),
    "dc_branch": Kind("DC line", (4, 2), "p_from"),
    "vsc": Kind("Converter", (1, 1.5), "p"),
    "hvdc": Kind("HVDC link", (6, 2, 1, 2), "p"),
    "lcc": Kind("LCC link", (6, 2, 1, 2, 1, 2), "p_r"),
}
# In the order of drawing. Width repeats what colour says, for readers who cannot see colour.
BANDS = (
    Band("No loading known", "#c8c8c8", 0.8),
    Band("Below 70%", "#8c959d", 1.0),
    Band("DC equipment", "#8e5fb5", 1.2),
    Band("70 to 90%", "#e3bb1e", 1.4),
    Band("Above 90%", "#ee7f1b", 1.8),
    Band("At or over its limit", "#c1121f", 2.8),
)
_UNKNOWN, _LIGHT, _DC = range(3)
FULL = len(BANDS) - 1
_BAND_STARTS = (70, 90, canvas.FULL_LOADING)  # percent
PRICE_COLOURS = ("#f4fbd0", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
NO_PRICE = "#bdbdbd"
_MOST_NAMED = 150


@dataclass(frozen=True, eq=False)
class Buses:
    """The AC buses, then the DC ones."""

    table: Array
    names: list[str]
    points: Array
    price: Array


@dataclass(frozen=True, eq=False)
class Links:
    """Those in service, with the most loaded last."""

    table: Array
    row: Array
    # Positions in `Buses`, of shape (links, 2), and on the page, of shape (links, 2, 2).
    ends: Array
    segments: Array
    loading: Array
    band: Array


@dataclass(frozen=True, eq=False)
class MapContent:
    title: str
    buses: Buses
    links: Links
    height: float
    # Whether the case's coordinates placed the buses.
    located: bool
    # In pixels.
    bus_size: float
    line_width: float
    price_unit: str
    # Where each of PRICE_COLOURS starts, and where the last ends. Empty without prices.
    price_steps: Array

    @property
    def is_crowded(self) -> bool:
        """Whether names would not fit, and buses would hide the congested lines."""
        return len(self.buses.names) > _MOST_NAMED

    def routes(self, chosen: Array) -> list[Array]:
        """The corners of these links. One that runs beside another bends in to its buses."""
        ends, segments = self.buses.points[self.links.ends[chosen]], self.links.segments[chosen]
        bends = np.array([[0.8, 0.2], [0.2, 0.8]]) @ segments
        bent = np.concatenate([ends[:, :1], bends, ends[:, 1:]], axis=1)
        is_beside = (ends != segments).any(axis=(1, 2))
        return [bent[link] if beside else ends[link] for link, beside in enumerate(is_beside)]

    def bus_colours(self) -> Array:
        step = np.searchsorted(self.price_steps[1:-1], self.buses.price, side="right")
        return np.where(np.isnan(self.buses.price), NO_PRICE, np.array(PRICE_COLOURS)[step])


def map_content(result: Solution | Runs) -> MapContent:
    canvas.require_point(result)
    network = result.network
    tables = [table for table in BUS_KINDS if table in network.tables]
    count = len(network.bus) + len(network.dc_bus)
    size = float(np.clip(np.sqrt(12_000 / count) + 2.3, 3, 15))
    ends = {table: _ends(network, table) for table in LINK_KINDS}
    given = np.full((count, 2), np.nan)
    given[: len(network.bus)] = np.column_stack([network.bus.x, network.bus.y])
    edges, located = np.concatenate(list(ends.values())), _can_place(given[: len(network.bus)])
    if located:
        # DC buses have no coordinates, and belong beside their converters rather than in between.
        points = placement.by_coordinates(given, np.concatenate([edges, *[ends["vsc"]] * 10]))
    else:
        points = placement.by_topology(count, edges)
    points, height = placement.on_page(points, min(1.7 * size, 300 / np.sqrt(count)))
    buses = Buses(
        np.concatenate([np.full(len(getattr(network, table)), table) for table in tables]),
        [name for table in tables for name in element_names(network, table)],
        points,
        np.concatenate([_price(result, table) for table in tables]),
    )
    return MapContent(
        "Highest loading and mean price" if result._axes else "Loading and price",
        buses,
        _links(result, ends, points, 0.55 * size),
        height,
        located,
        size,
        float(np.clip(size / 6, 0.7, 1.8)),
        result.units.get("bus.lmp", result.units.get("dc_bus.lmp", "")),
        _price_steps(buses.price[np.isfinite(buses.price)]),
    )


def value_range(result: Solution | Runs, name: str) -> tuple[Array, Array]:
    """Each row's extremes, without unfinished periods or scenarios that cannot happen."""
    if isinstance(result, Runs):
        return canvas.extremes(result, name)
    values = result[name]
    if "scenario" in result._axes:
        values = values[weights(result)["scenario"] > 0]
    leading = tuple(range(values.ndim - 1))
    return np.fmin.reduce(values, leading), np.fmax.reduce(values, leading)


def _can_place(given: Array) -> bool:
    """At least half of the buses need coordinates, and not all the same ones."""
    known = given[np.isfinite(given).all(axis=1)]
    return bool(2 * len(known) >= len(given) and np.ptp(known, axis=0).any())


def _ends(network: Network, table: str) -> Array:
    if table not in network.tables:
        return np.zeros((0, 2), dtype=int)
    view, first = network.inputs()[table], {"bus": 0, "dc_bus": len(network.bus)}
    references = SCHEMAS[table].references.items()
    return np.column_stack([view.rows_of(name) + first[target] for name, target in references])


def _price(result: Solution | Runs, table: str) -> Array:
    if f"{table}.lmp" in result:
        return mean_over(result, f"{table}.lmp")
    return np.full(len(getattr(result.network, table)), np.nan)


def _price_steps(prices: Array) -> Array:
    if not len(prices):
        return prices
    # Among many, a few extreme prices would leave all the others one colour.
    low, high = np.quantile(prices, (0.03, 0.97) if len(prices) > 30 else (0, 1))
    # Equal prices must not be coloured by the solver's noise.
    margin = max(0.0, 0.01 * max(abs(high), 1.0) - (high - low)) / 2
    return np.linspace(low - margin, high + margin, len(PRICE_COLOURS) + 1)


def _loading(result: Solution | Runs, table: str) -> Array:
    if f"{table}.loading" not in result:
        return np.full(len(getattr(result.network, table)), np.nan)
    highest = value_range(result, f"{table}.loading")[1]
    # A line without a rating reports 0. One that is rated only in some periods reports more.
    rating = result.network[f"{table}.rate_a"]
    return np.where((np.isfinite(rating) & (rating > 0)) | (highest > 0), highest, np.nan)


def _links(result: Solution | Runs, ends: dict[str, Array], points: Array, gap: float) -> Links:
    rows = {table: np.flatnonzero(result.network.inputs()[table].in_service()) for table in ends}
    table = np.concatenate([np.full(len(on), name) for name, on in rows.items()])
    pairs = np.concatenate([ends[name][on] for name, on in rows.items()])
    loading = np.concatenate([_loading(result, name)[on] for name, on in rows.items()])
    step = np.searchsorted(_BAND_STARTS, np.nan_to_num(loading), side="right")
    plain = np.where(table == "branch", np.where(np.isnan(loading), _UNKNOWN, _LIGHT), _DC)
    band = np.where(step > 0, _DC + step, plain)
    order = np.lexsort((np.nan_to_num(loading), band))
    columns = table, np.concatenate(list(rows.values())), pairs, _side_by_side(pairs, points, gap)
    return Links(*(column[order] for column in (*columns, loading, band)))


def _side_by_side(pairs: Array, points: Array, gap: float) -> Array:
    """Segments, with parallel links moved apart so that each can be seen and pointed at."""
    low, high = np.sort(pairs, axis=1).T
    _, corridor, sizes = np.unique(low * len(points) + high, False, True, True)
    lane = placement.ranks(corridor) - (sizes[corridor] - 1) / 2
    along = points[high] - points[low]
    across = along[:, ::-1] * (1, -1) / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
    return np.asarray(points[pairs] + (gap * lane[:, None] * across)[:, None])
