"""VSC DC lines, as two `vsc` stations on a DC grid of their own."""

import math
from typing import NamedTuple

from coneopf.io.raw.link_rows import AcBus, LinkRows, not_negative, positive
from coneopf.io.raw.records import Line, Record

_POWER_FACTOR = 2


class _Station(NamedTuple):
    line: Line
    bus: AcBus
    control: int

    def losses(self, current: float) -> tuple[float, float]:
        """At this DC current in kA, the constant loss and the one that follows it, in MW."""
        idle, per_ampere, least = (
            not_negative(self.line, position, name, 0.0)
            for position, name in ((5, "ALOSS"), (6, "BLOSS"), (7, "MINLOSS"))
        )
        running = per_ampere * abs(current)
        return (
            (idle / 1000, running) if idle / 1000 + running >= least / 1000 else (least / 1000, 0)
        )


def add_vsc_line(rows: LinkRows, record: Record) -> bool:
    first, *ends = record
    if not first.code(1, "MDC", 1, range(2)):
        return False
    controls = [(line, line.code(1, "TYPE", 0, range(3))) for line in ends]
    stations = [_Station(line, rows.bus(line, 0), kind) for line, kind in controls if kind]
    stations = [station for station in stations if station.bus.on]
    if len(stations) == 1:
        idle = sum(stations[0].losses(0.0))
        _add_station(rows, first, stations[0], rows.add_dc_bus(first.text(0)), -idle, 0.0)
        rows.note(first, "VSC lines {} have one converter in service, which works as a STATCOM.")
    elif stations:
        _add_pair(rows, first, stations)
    return bool(stations)


def _add_pair(rows: LinkRows, first: Line, stations: list[_Station]) -> None:
    from scipy.optimize import fixed_point  # slow to import

    slack, ordered = sorted(stations, key=lambda station: station.control)
    if slack.control == ordered.control:
        raise first.error("one converter must hold the DC voltage (TYPE 1), and one the power (2)")
    kv, order = positive(slack.line, 3, "DCSET"), ordered.line.real(3)
    r = not_negative(first, 2, "RDC")

    def towards_ordered(current: float) -> float:
        return (order + sum(ordered.losses(current))) / (kv - r * current)

    try:
        current = float(fixed_point(towards_ordered, order / kv, xtol=1e-13, method="iteration"))
    except RuntimeError:
        raise first.error(f"the line cannot carry {order:g} MW at {kv:g} kV") from None
    dc_buses = []
    for station in stations:
        vm = 1.0 if station is slack else 1 - r * current / kv
        dc_buses.append(dc_bus := rows.add_dc_bus(f"{first.text(0)} {station.bus.id}", kv, vm))
        if station is slack:
            p = -kv * current - sum(slack.losses(current))
            _add_station(rows, first, station, dc_bus, p, current, vdc_set=1.0)
        else:
            _add_station(rows, first, station, dc_bus, order, current, p_set=order)
    rows.add_dc_branch(dc_buses[0], dc_buses[1], r, kv)
    rows.note(
        first,
        "VSC lines {} are vsc stations that hold their schedule by p_set and vdc_set. Losses are "
        "exact at the schedule and linear in power. AC voltage set-points are not held.",
    )


def _add_station(
    rows: LinkRows,
    first: Line,
    station: _Station,
    dc_bus: int,
    p: float,
    current: float,
    **held: float,
) -> None:
    line, bus = station.line, station.bus
    qmin, qmax = sorted((line.real(12, -9999.0), line.real(11, 9999.0)))
    q = 0.0
    if line.integer(2, 1) == _POWER_FACTOR:
        if not 0 < abs(factor := line.real(4, 1.0)) <= 1:
            raise line.error(f"ACSET must be a power factor in MODE 2, not {factor:g}")
        q = held["q_set"] = min(max(p * math.sqrt(1 - factor**2) / factor, qmin), qmax)
    rating = not_negative(line, 8, "SMAX", 0.0)
    imax = math.sqrt(3) * bus.kv * not_negative(line, 9, "IMAX", 0.0) / 1000
    needed = math.hypot(p, q)
    if 0 < rating < needed or 0 < imax < needed / bus.vm:
        rating, imax = rating and max(rating, needed), imax and max(imax, needed / bus.vm)
        rows.note(first, "SMAX or IMAX of VSC lines {} is raised to fit the schedule.")
    constant, running = station.losses(current)
    share = running / abs(p) if running < abs(p) else 0.0
    rows.add(
        "vsc",
        bus=bus.id,
        dc_bus=dc_bus,
        qmin=qmin,
        qmax=qmax,
        rating=rating,
        imax=imax,
        loss0=constant if share else constant + running,
        loss_p=share,
        **held,
    )
