"""A line-commutated converter, in kV, kA, ohms, MW and radians."""

import math
from dataclasses import dataclass

from coneopf.devices.lcc import BRIDGE
from coneopf.io.raw.link_rows import AcBus, not_negative, positive
from coneopf.io.raw.records import Line

# Taps that cannot give this share of the scheduled DC voltage come from no solved case.
LEAST_VOLTAGE = 0.5


@dataclass(frozen=True)
class Bridges:
    """The bridges of one converter, in series. The angle is alpha, or an inverter's gamma."""

    rectifier: bool
    angle_min: float
    constant_angle: bool
    r: float  # the loss is r times the squared current
    x: float  # overlap costs x times the current in voltage, but no power
    vd0: float  # the no-load voltage at the stored AC voltage and tap
    vd0_min: float  # and the lowest that their limits allow

    @classmethod
    def read(cls, line: Line, bus: AcBus, rectifier: bool) -> "Bridges":
        """Two-terminal and multi-terminal records start with the same fields."""
        count, tap = positive(line, 1, "the number of bridges"), line.real(8, 1.0) or 1.0
        nominal = BRIDGE * count * positive(line, 6, "EBAS") * (line.real(7, 1.0) or 1.0)
        if min(nominal, tap) < 0:
            raise line.error("the converter's ratio and tap must be above 0")
        if not 0 <= (least := line.real(3)) < 90:
            raise line.error(f"the least firing angle must be from 0 to 90 degrees, not {least:g}")
        return cls(
            rectifier,
            math.radians(least),
            line.real(2) == least,
            2 * count * not_negative(line, 4, "RC"),
            3 / math.pi * count * not_negative(line, 5, "XC"),
            nominal * bus.vm / tap,
            nominal * min(bus.vmin, bus.vm) / max(line.real(9, 1.5), tap),
        )

    @property
    def drop(self) -> float:
        """The DC voltage is vd0 cos(angle), less this times the current."""
        return self.x + (self.r if self.rectifier else -self.r)

    @property
    def ceiling(self) -> float:
        """The DC voltage without current, at the least angle and the stored tap."""
        return self.vd0 * math.cos(self.angle_min)

    def loss(self, current: float) -> float:
        return self.r * current**2

    def reactive_limits(self, vd: float, current: float) -> tuple[float, float]:
        """The injection at the stored voltage and tap, and the highest within their limits."""
        return -self._drawn(vd, current, self.vd0), -self._drawn(vd, current, self.vd0_min)

    def _drawn(self, vd: float, current: float, vd0: float) -> float:
        """Where vd0 is too low for vd, the tap is taken to raise it."""
        fired = vd + self.drop * current
        vd0 = max(vd0, fired / math.cos(self.angle_min))
        start, end = (math.acos(max(v / vd0, -1.0)) for v in (fired, fired - 2 * self.x * current))
        if end - start < 1e-7:
            return vd0 * current * math.sin(start)
        swept = 2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)
        return vd0 * current * swept / (4 * (math.cos(start) - math.cos(end)))
