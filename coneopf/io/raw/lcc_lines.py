"""Two-terminal DC lines, as `hvdc` rows whose limits and losses come from the schedule."""

import math

from coneopf.io.raw.bridges import LEAST_VOLTAGE, Bridges
from coneopf.io.raw.link_rows import LinkRows, not_negative, positive
from coneopf.io.raw.records import Line, Record

_POWER = 1


def add_two_terminal(rows: LinkRows, record: Record) -> bool:
    first, *ends = record
    if not first.code(1, "MDC", 0, range(3)):
        return False
    buses = [rows.bus(line, 0) for line in ends]
    if not all(bus.on for bus in buses):
        return False
    rectifier, inverter = (Bridges.read(ends[k], buses[k], rectifier=k == 0) for k in range(2))
    r = not_negative(first, 2, "RDC")
    vd, current = _operating_point(rows, first, rectifier, inverter, r)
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
        pmin=0.0,
        pmax=sent,
        loss1=1 - arrives / sent if sent else 0.0,
        qmin_from=min(q_from),
        qmax_from=max(q_from),
        qmin_to=min(q_to),
        qmax_to=max(q_to),
    )
    rows.note(
        first,
        "Two-terminal DC lines {} are hvdc rows that carry up to their schedule; to hold it, set "
        "hvdc.pmin to pmax. Each converter draws the reactive power of the schedule at the stored "
        "voltage and tap, or as much less as its limits allow; that does not follow the solved "
        "voltage or power.",
    )
    if any(line.real(17 if rows.version >= 35 else 16, 0.0) for line in ends):
        rows.note(first, "The commutating capacitors (XCAP) of DC lines {} are not used.")
    return True


def _operating_point(
    rows: LinkRows, first: Line, rectifier: Bridges, inverter: Bridges, r: float
) -> tuple[float, float]:
    """The inverter's DC voltage and the current, with the taps as stored."""
    order, scheduled = first.real(3), positive(first, 4, "VSCHD")
    by_current = first.integer(1) != _POWER
    to_meter = r if order > 0 else 0.0  # a positive power is the rectifier's

    def along(source: float, slope: float, size: float) -> tuple[float, float]:
        """Meet an order where the inverter's voltage is source - slope * current."""
        if by_current:
            return source - slope * size, size
        square = source**2 + 4 * (to_meter - slope) * size
        current = 2 * size / (source + math.sqrt(square)) if square >= 0 else math.nan
        return source - slope * current, current

    def settle(size: float) -> tuple[float, float]:
        point = along(scheduled, first.real(6, 0.0), size)
        if not point[0] > 0:
            raise first.error(f"no current meets SETVL ({order:g}) at VSCHD ({scheduled:g} kV)")
        low, high = point[0] * LEAST_VOLTAGE, point[0] / LEAST_VOLTAGE
        limited = along(inverter.ceiling, inverter.drop, size)
        if low < limited[0] < (high if inverter.constant_angle else point[0]):
            point = limited
        # A rectifier at its least angle leaves the current to the inverter, less the margin.
        margin = not_negative(first, 7, "DELTI", 0.0)
        if margin < 1 and low < along(rectifier.ceiling, rectifier.drop + r, size)[0] < point[0]:
            point = along(rectifier.ceiling, rectifier.drop + r, size * (1 - margin))
            if margin:
                rows.note(first, "The rectifiers of DC lines {} lack voltage: DELTI cuts SETVL.")
        return point

    point = settle(abs(order) / (1000 if by_current else 1))
    if not by_current and point[0] < first.real(5, 0.0):
        by_current = True
        rows.note(first, "DC lines {} are below VCMOD, so they hold the current SETVL / VSCHD.")
        return settle(abs(order) / scheduled)
    return point
