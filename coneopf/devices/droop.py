"""How VSC stations respond to an outage.

`droop` defaults to a station's `rating`, or else to half its range of power, `imax` or 100 MVA.
Stations let go of `p_set` and `vdc_set` while they share an imbalance. Otherwise one converter in
each DC grid follows the losses. Buses that are left with no path to AGC are dropped.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.device import Change, Role
from coneopf.devices import islands
from coneopf.devices.islands import dc_references, pick, totals
from coneopf.network.inputs import TableView
from coneopf.network.schema import SCHEMAS, Array, set_point

# Its weight in sharing an imbalance of its DC grid; its size if it is not set.
COLUMN = set_point("droop", "", minimum=0.0)
_NOMINAL_MVA = 100.0  # the size of a station without any limit


def _weights(before: TableView, after: TableView) -> Array:
    """Stations share by droop where their DC grid has lost something.

    Elsewhere one of them follows the losses. A station whose AC island has no AGC follows that.
    """
    sizes = [before.rating, (before.pmax - before.pmin) / 2, before.imax]
    size = np.select([(s > 0) & (s < np.inf) for s in sizes], sizes, _NOMINAL_MVA)
    droop = np.where(np.isnan(before.droop), size, before.droop)
    has_agc = beside_agc(after)
    weight = np.where(_disturbed(before, after), droop, _slack(before, has_agc))
    return np.where(has_agc, weight, np.nan)


def beside_agc(vsc: TableView) -> Array:
    """A mask of the stations whose AC island has AGC."""
    roots, bus = islands.references(vsc.beside("branch")), vsc.beside("bus")
    regulated = pick(totals(roots, islands.regulating(bus), len(bus)), roots)
    return np.asarray(regulated[:, vsc.rows_of("bus")] > 0)


def _slack(vsc: TableView, able: Array) -> Array:
    """A mask of one station in each DC grid: the one that holds its voltage, or else the first."""
    grid = dc_references(vsc.beside("dc_branch"))[..., vsc.rows_of("dc_bus")]
    rank = 4 * ~(vsc.in_service() & able) + 2 * np.isnan(vsc.vdc_set) + ~np.isnan(vsc.p_set)
    order = rank * len(vsc) + np.arange(len(vsc))
    ahead = (grid[..., None] == grid[..., None, :]) & (order[..., None] > order[..., None, :])
    return np.asarray(~ahead.any(axis=-1))


def _disturbed(before: TableView, after: TableView) -> Array:
    """A mask of the stations whose DC grid has lost anything, or an island that it follows has."""
    grid, at = dc_references(before.beside("dc_branch")), before.rows_of("dc_bus")
    island, size = islands.references(before.beside("branch")), grid.shape[-1]
    load_lost = before.beside("bus").pd != after.beside("bus").pd
    in_island = _lost(before, after, "bus", island) + totals(island, load_lost, island.shape[-1])
    offshore = after.in_service() & ~beside_agc(after)
    passed_on = offshore * pick(in_island, island[..., before.rows_of("bus")])
    in_grid = _lost(before, after, "dc_bus", grid) + totals(grid[..., at], passed_on, size)
    return pick(in_grid, grid[..., at]) > 0


def _lost(before: TableView, after: TableView, nodes: str, roots: Array) -> Array:
    """How many elements each island or DC grid has lost, at the row of its first node."""
    count = np.zeros((1, roots.shape[-1]))
    for name, schema in SCHEMAS.items():
        if nodes in schema.references.values():
            lost = before.beside(name).in_service() & ~after.beside(name).in_service()
            at = islands.attached(before.beside(name), name, nodes)
            count = count + totals(roots[..., at], lost, roots.shape[-1])
    return count


def consequences(before: TableView, after: TableView) -> Iterator[Change]:
    """Droop takes over from the set-points of power and DC voltage."""
    yield from islands.stranded(before, after)
    for column in ("p_set", "vdc_set"):
        yield f"vsc.{column}", _disturbed(before, after) & ~np.isnan(before[column]), np.nan


ROLE = Role("droop", "vsc.p", _weights)
