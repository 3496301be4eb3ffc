"""Two-terminal DC lines, as `hvdc` rows at their scheduled operating point."""

import math

from coneopf.io.raw.bridges import Bridges
from coneopf.io.raw.link_rows import LinkRows, not_negative, positive
from coneopf.io.raw.records import Line, Record

_POWER = 1
# Taps that miss the scheduled voltage by more than this share come from no solved case.
_TAP_SHORTFALL = 0.1


def add_two_terminal(rows: LinkRows, record: Record) -> bool:
    first, *ends = record
    if not first.code(1, "MDC", 0, range(3)):
        return False
    buses = [rows.bus(line, 0) for line in ends]
    if not all(bus.on for bus in buses):
        return False
    rectifier, inverter = (Bridges.read(ends[k], buses[k], rectifier=k == 0) for k in range(2))
    r = not_negative(first, 2, "RDC")
    vd, current = _operating_point(first, rectifier, inverter, r)
    sent = (vd + r * current) * current + rectifier.loss(current)
    arrives = vd * current - inverter.loss(current)
    if arrives < 0:
        raise first.error(f"the line would lose more than the {sent:g} MW that it takes")
    q_from = rectifier.reactive_limits(vd + r * current, current)
    q_to = inverter.reactive_limits(vd, current)
    rows.add(
        "hvdc",
        from_bus=buses[0].id,
        to_bus=buses[1].id,
        pmin=sent,
        pmax=sent,
        loss1=1 - arrives / sent if sent else 0.0,
        qmin_from=min(q_from),
        qmax_from=max(q_from),
        qmin_to=min(q_to),
        qmax_to=max(q_to),
    )
    rows.note(
        first,
        "Two-terminal DC lines {} are hvdc rows, held at their schedule by pmin and pmax. Each "
        "converter draws the reactive power of the stored voltage and tap, or as much less as "
        "its limits allow; that does not follow the solved voltage or power.",
    )
    if any(line.real(17 if rows.version >= 35 else 16, 0.0) for line in ends):
        rows.note(first, "The commutating capacitors (XCAP) of DC lines {} are not used.")
    return True


def _operating_point(
    first: Line, rectifier: Bridges, inverter: Bridges, r: float
) -> tuple[float, float]:
    """The inverter's DC voltage and the current."""
    order, scheduled = first.real(3), positive(first, 4, "VSCHD")
    by_power = first.integer(1) == _POWER

    def along(source: float, slope: float, amperes: float | None) -> tuple[float, float]:
        """Meet the order where the inverter's voltage is source - slope * current."""
        if amperes is not None:
            current = amperes / 1000
        else:
            rise = (r if order > 0 else 0.0) - slope
            square = source**2 + 4 * rise * abs(order)
            current = 2 * abs(order) / (source + math.sqrt(square)) if square >= 0 else math.nan
        return source - slope * current, current

    def settle(amperes: float | None) -> tuple[float, float]:
        wanted = along(scheduled, first.real(6, 0.0), amperes)
        if not wanted[0] > 0:
            raise first.error(f"no current meets SETVL ({order:g}) at VSCHD ({scheduled:g} kV)")
        by_inverter = along(inverter.ceiling, inverter.drop, amperes)
        by_rectifier = along(rectifier.ceiling, rectifier.drop + r, amperes)

        def near(point: tuple[float, float]) -> bool:
            return abs(point[0] / wanted[0] - 1) <= _TAP_SHORTFALL

        held = by_inverter if inverter.constant_angle and near(by_inverter) else wanted
        return min([held, *filter(near, (by_inverter, by_rectifier))])

    point = settle(None if by_power else abs(order))
    if by_power and point[0] < first.real(5, 0.0):  # below VCMOD the line holds its current
        return settle(1000 * abs(order) / scheduled)
    return point
