"""Multi-terminal DC lines, as `vsc` stations that draw reactive power as their bridges would."""

from typing import NamedTuple

import numpy as np

from coneopf.io.raw.bridges import LEAST_VOLTAGE, Bridges
from coneopf.io.raw.link_rows import AcBus, LinkRows, not_negative, positive
from coneopf.io.raw.records import Line, Record
from coneopf.network.schema import Array

_POWER, _GROUND = 1, 0
# In ohms: they keep the circuit's equations regular.
_SHORT, _OPEN = 1e-6, 1e12


class _Converter(NamedTuple):
    line: Line
    bus: AcBus
    node: int
    return_node: int
    pole: int  # 1 or -1
    holds_voltage: bool


class _Link(NamedTuple):
    start: int
    end: int
    ohms: float


class _Flow(NamedTuple):
    nodes: Array  # kV to ground, which is node 0
    vd: Array  # kV across each converter
    current: Array  # kA, positive in a rectifier


def add_multi_terminal(rows: LinkRows, record: Record) -> bool:
    first = record[0]
    if not first.code(4, "MDC", 0, range(3)):
        return False
    buses_at = 1 + first.integer(1)
    links_at = buses_at + first.integer(2)
    dc_buses = record[buses_at:links_at]
    nodes = {line.integer(0): k for k, line in enumerate(dc_buses, 1)}
    converters = _converters(rows, first, record[1:buses_at], dc_buses, nodes)
    if not converters:
        return False
    ohms_at = 4 if rows.version >= 31 else 3  # MET came before RDC
    links = [
        _Link(_node(line, 0, nodes), _node(line, 1, nodes), not_negative(line, ohms_at, "RDC"))
        for line in record[links_at:]
    ]
    earths = [
        _Link(node, _GROUND, not_negative(dc_buses[node - 1], 6, "RGRND", 0.0))
        for node in {c.return_node for c in converters} - {_GROUND}
    ]
    flow = _at_stored_taps(first, converters, links + earths, len(dc_buses))
    if earths:
        _add_hub(rows, first, converters, flow)
    else:
        _add_grid(rows, first, converters, links, flow)
    rows.note(
        first,
        "The line-commutated converters of multi-terminal DC lines {} are vsc stations, held at "
        "their schedule with its losses. Each draws the reactive power of the stored voltage and "
        "tap, or as much less as its limits allow. Margins and mode switches are not used.",
    )
    return True


def _node(line: Line, position: int, nodes: dict[int, int]) -> int:
    if (number := abs(line.integer(position))) not in nodes:
        raise line.error(f"there is no DC bus {number}")
    return nodes[number]


def _converters(
    rows: LinkRows, first: Line, lines: Record, dc_buses: Record, nodes: dict[int, int]
) -> list[_Converter]:
    """Those in service. A pole stops with the converter that holds its voltage."""
    dc_bus_at = {line.integer(1, 0): line for line in dc_buses}
    holders = {1: first.integer(5), -1: first.integer(7, 0)}
    found = []
    for line in lines:
        bus, pole = rows.bus(line, 0), -1 if line.integer(15, 1) < 0 else 1
        if (dc_bus := dc_bus_at.get(bus.id)) is None:
            raise line.error(f"no DC bus names the converter's bus {bus.id}")
        back = _node(dc_bus, 5, nodes) if dc_bus.integer(5, 0) else _GROUND
        node = _node(dc_bus, 0, nodes)
        found.append(_Converter(line, bus, node, back, pole, bus.id == holders[pole]))
    running = {c.pole: c.bus.on for c in found if c.holds_voltage}
    if any(c.pole not in running for c in found):
        raise first.error(
            "VCONV, and VCONVN for a negative pole, must name a converter of its pole"
        )
    kept = [c for c in found if c.bus.on and running[c.pole]]
    if 0 < len(kept) < len(found):
        rows.note(
            first,
            "Multi-terminal DC lines {} run without the converters at isolated buses, and "
            "without a pole whose voltage one of them holds.",
        )
    return kept


def _at_stored_taps(
    first: Line, converters: list[_Converter], links: list[_Link], count: int
) -> _Flow:
    """Lower each pole's voltage until every converter reaches it at its least angle."""
    holds, pole = np.array([(c.holds_voltage, c.pole) for c in converters]).T
    order = np.array(
        [positive(c.line, 12, "SETVL") if c.holds_voltage else c.line.real(12) for c in converters]
    )
    flow = scheduled = _solve(first, converters, links, count, order)
    bridges = [
        Bridges.read(c.line, c.bus, rectifier=current > 0)
        for c, current in zip(converters, flow.current, strict=True)
    ]
    ceiling, drop = np.array([(b.ceiling, b.drop) for b in bridges]).T
    for _ in range(50):
        room = ceiling - drop * np.abs(flow.current) - flow.vd
        least = np.where(pole[:, None] == pole, room, np.inf).min(axis=1)
        lowered = np.where(holds, np.minimum(order, flow.vd + least), order)
        if np.allclose(lowered[holds > 0], flow.vd[holds > 0], rtol=1e-8, atol=0):
            return flow
        if (lowered < LEAST_VOLTAGE * order)[holds > 0].any():
            break
        flow = _solve(first, converters, links, count, lowered)
    return scheduled


def _solve(
    first: Line, converters: list[_Converter], links: list[_Link], count: int, order: Array
) -> _Flow:
    """Nodal analysis, repeated until the currents meet the orders for power."""
    conductance = np.eye(count + 1) / _OPEN
    for start, end, ohms in links:
        across = np.zeros(count + 1)
        np.add.at(across, [start, end], [1.0, -1.0])
        conductance += np.outer(across, across) / max(ohms, _SHORT)
    feeds = np.zeros((count + 1, len(converters)))
    for k, c in enumerate(converters):
        feeds[[c.node, c.return_node], k] = c.pole, -c.pole
    feeds, holds = feeds[1:], np.array([c.holds_voltage for c in converters])
    system = np.block(
        [[conductance[1:, 1:], -feeds], [feeds.T * holds[:, None], np.diag(1.0 * ~holds)]]
    )
    highest, by_power = order[holds].max(), first.integer(4) == _POWER
    vd = np.full(len(converters), highest)
    for _ in range(200):
        wanted = np.where(holds, order, order / (vd if by_power else 1000))
        try:
            solved = np.linalg.solve(system, np.concatenate([np.zeros(count), wanted]))
        except np.linalg.LinAlgError:
            break
        before, vd = vd, feeds.T @ solved[:count]
        if not ((vd > 0) & (vd < 10 * highest)).all():
            break
        if np.allclose(vd, before, rtol=1e-11, atol=0):
            return _Flow(np.append(0.0, solved[:count]), vd, solved[count:])
    raise first.error("the DC circuit cannot carry its schedule; check its links and SETVL")


def _add_grid(
    rows: LinkRows, first: Line, converters: list[_Converter], links: list[_Link], flow: _Flow
) -> None:
    """Every converter returns through the ground, so each pole is an ordinary DC grid."""
    size = np.abs(flow.nodes)
    kv = max(vd for c, vd in zip(converters, flow.vd, strict=True) if c.holds_voltage)
    ids = {
        node: rows.add_dc_bus(f"{first.text(0)} {node}", kv, size[node] / kv)
        for node in np.flatnonzero(size > 1e-6 * kv).tolist()
    }
    for start, end, ohms in links:
        if start in ids and end in ids:
            rows.add_dc_branch(ids[start], ids[end], ohms, kv)
    for c, vd, current in zip(converters, flow.vd, flow.current, strict=True):
        _add_station(rows, c, ids[c.node], vd, current, vd / kv if c.holds_voltage else None)


def _add_hub(rows: LinkRows, first: Line, converters: list[_Converter], flow: _Flow) -> None:
    """A DC grid has no converters in series, so one bus stands for the whole circuit."""
    hub, line_loss = rows.add_dc_bus(first.text(0)), max(float(flow.vd @ flow.current), 0.0)
    slack = next(c for c in converters if c.holds_voltage)
    for c, vd, current in zip(converters, flow.vd, flow.current, strict=True):
        _add_station(rows, c, hub, vd, current, *((1.0, line_loss) if c is slack else (None, 0.0)))
    rows.note(
        first,
        "Multi-terminal DC lines {} have converters between two DC buses (IDC2). Each is one "
        "dc_bus, with the scheduled loss of its links in loss0 of the station that holds it.",
    )


def _add_station(
    rows: LinkRows,
    converter: _Converter,
    dc_bus: int,
    vd: float,
    current: float,
    vdc_set: float | None,
    line_loss: float = 0.0,
) -> None:
    bridges = Bridges.read(converter.line, converter.bus, rectifier=current > 0)
    loss, q = bridges.loss(current), bridges.reactive_limits(vd, abs(current))
    held = {"p_set": -vd * current - loss} if vdc_set is None else {"vdc_set": vdc_set}
    rows.add(
        "vsc",
        bus=converter.bus.id,
        dc_bus=dc_bus,
        qmin=min(q),
        qmax=max(q),
        loss0=loss + line_loss,
        **held,
    )
