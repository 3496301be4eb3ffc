"""AC islands and DC grids, and what an outage cuts off from them."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.device import DEVICES, Change
from coneopf.devices.bus import ISOLATED, REFERENCE
from coneopf.network.inputs import TableView
from coneopf.network.schema import SCHEMAS, Array
from coneopf.network.topology import reference_nodes


def references(branch: TableView) -> Array:
    """For each bus, the row of its island's reference bus."""
    return reference_nodes(
        *_ends(branch), branch.in_service(), branch.beside("bus").type == REFERENCE
    )


def dc_references(line: TableView) -> Array:
    """For each DC bus, the first bus of its grid."""
    first = np.zeros(len(line.beside("dc_bus")), dtype=bool)
    return reference_nodes(*_ends(line), line.in_service(), first)


def attached(table: TableView, name: str, nodes: str) -> Array:
    """The row of "bus" or "dc_bus" at which each row of the named table is."""
    return table.rows_of(next(c for c, to in SCHEMAS[name].references.items() if to == nodes))


def totals(rows: Array, values: Array, size: int) -> Array:
    """Add up the values by row, with shape (samples, size). Both may have a sample axis."""
    if np.iscomplexobj(values):
        return totals(rows, values.real, size) + 1j * totals(rows, values.imag, size)
    rows, values = np.broadcast_arrays(np.atleast_2d(rows), values)
    flat = (rows + size * np.arange(len(rows))[:, None]).ravel()
    total = np.bincount(flat, values.ravel(), size * len(rows))  # integers, if there is nothing
    return total.astype(np.float64, copy=False).reshape(len(rows), size)


def pick(values: Array, rows: Array) -> Array:
    """The reverse of `totals`: each sample's values in its own rows."""
    values, rows = np.atleast_2d(values, rows)
    if len(rows) == 1:
        return np.asarray(values.take(rows[0], axis=1))
    return np.asarray(values.take(rows + values.shape[1] * np.arange(len(values))[:, None]))


def regulating(bus: TableView) -> Array:
    """A mask of the buses at which something follows AGC."""
    weight = np.zeros((1, len(bus)))
    for device in DEVICES.values():
        for role in device.roles.values():
            if role.kind == "agc" and role.weight and device.schema:
                table = bus.beside(device.schema.name)
                own = np.where(table.in_service(), role.weight(table, table), 0.0)
                weight = weight + totals(attached(table, device.schema.name, "bus"), own, len(bus))
    return weight > 0


def beyond_bridge(before: TableView, after: TableView) -> Iterator[Change]:
    """A branch outage that splits an island drops its smaller side, unless only that regulates."""
    opened = np.atleast_2d(before.in_service() & ~after.in_service())
    if not opened.any():
        return
    roots, bus = np.atleast_2d(references(after)), before.beside("bus")
    sides = [roots == pick(roots, end[opened.argmax(axis=1), None]) for end in _ends(before)]
    able = regulating(bus)
    from_worth, to_worth = (
        (side & able).any(axis=1) * len(bus) + side.sum(axis=1) for side in sides
    )
    lost = np.where((from_worth < to_worth)[:, None], *sides) & (sides[0] != sides[1])
    yield "bus.type", lost & opened.any(axis=1, keepdims=True), ISOLATED


def stranded(before: TableView, after: TableView) -> Iterator[Change]:
    """The AC and DC buses that had a path to AGC through converters, and have none left."""
    able = regulating(before.beside("bus"))
    lost = _reach_agc(before, able) & ~_reach_agc(after, able & after.beside("bus").in_service())
    yield "bus.type", lost[:, : able.shape[1]], ISOLATED
    yield "dc_bus.status", lost[:, able.shape[1] :], 0


def _reach_agc(vsc: TableView, able: Array) -> Array:
    """A mask of the buses and then DC buses."""
    branch, line, first_dc = vsc.beside("branch"), vsc.beside("dc_branch"), able.shape[1]
    stations = vsc.rows_of("bus"), vsc.rows_of("dc_bus") + first_dc
    ends = np.hstack([_ends(branch), np.add(_ends(line), first_dc), stations])
    closed = [np.atleast_2d(table.in_service()) for table in (branch, line, vsc)]
    samples = max(map(len, closed))
    edges = np.hstack([np.broadcast_to(on, (samples, on.shape[1])) for on in closed])
    able = np.pad(able, ((0, 0), (0, len(vsc.beside("dc_bus")))))
    return pick(able, reference_nodes(ends[0], ends[1], edges, able))


def _ends(series: TableView) -> tuple[Array, Array]:
    return series.rows_of("from_bus"), series.rows_of("to_bus")
