"""Collect the rows and notes that DC lines and FACTS devices add to a network."""

import cmath
import math
from collections import defaultdict
from typing import Any, NamedTuple

from coneopf.devices.bus import ISOLATED
from coneopf.io.raw.records import Line
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS


class AcBus(NamedTuple):
    id: int
    on: bool
    vm: float
    va: float
    vmin: float
    kv: float

    @property
    def voltage(self) -> complex:
        return cmath.rect(self.vm, math.radians(self.va))


def positive(line: Line, position: int, name: str, default: float | None = None) -> float:
    if (value := line.real(position, default)) <= 0:
        raise line.error(f"{name} must be above 0, not {value:g}")
    return value


def not_negative(line: Line, position: int, name: str, default: float | None = None) -> float:
    if (value := line.real(position, default)) < 0:
        raise line.error(f"{name} must be at least 0, not {value:g}")
    return value


class LinkRows:
    def __init__(self, network: Network, version: int) -> None:
        self.network, self.version = network, version
        self.notes: dict[str, dict[str, None]] = defaultdict(dict)
        self._row_of = {bus: row for row, bus in enumerate(network.bus.id.tolist())}
        self._tables: dict[str, list[dict[str, Any]]] = {
            table: [] for table in ("branch", "hvdc", "dc_bus", "dc_branch", "vsc")
        }

    def bus(self, line: Line, position: int) -> AcBus:
        number, bus = abs(line.integer(position)), self.network.bus
        if (row := self._row_of.get(number)) is None:
            raise line.error(f"there is no bus {number}")
        vm, *rest = (float(bus[name][row]) for name in ("vm", "va", "vmin", "base_kv"))
        return AcBus(number, bool(bus.type[row] != ISOLATED), vm if vm > 0 else 1.0, *rest)

    def note(self, first: Line, text: str) -> None:
        """Records with the same text share one note, which lists their names at its {}."""
        self.notes[text][repr(first.text(0))] = None

    def add(self, table: str, **columns: Any) -> None:
        self._tables[table].append(columns)

    def add_dc_bus(self, name: str, kv: float = 0.0, vm: float = 1.0) -> int:
        """RAW has no limits on DC voltage, so they lie 10% around the scheduled one."""
        number = len(self._tables["dc_bus"]) + 1
        self.add("dc_bus", id=number, name=name, base_kv=kv, vmin=0.9 * vm, vmax=1.1 * vm)
        return number

    def add_dc_branch(self, start: int, end: int, ohms: float, kv: float) -> None:
        self.add("dc_branch", from_bus=start, to_bus=end, r=ohms * self.network.base_mva / kv**2)

    def joined(self) -> Network:
        network = self.network
        for table, rows in self._tables.items():
            if rows:
                given = [c for c in SCHEMAS[table].columns if any(c.name in row for row in rows)]
                columns: dict[str, Any] = {
                    c.name: [row.get(c.name, c.default) for row in rows] for c in given
                }
                network = network.add(table, **columns)
        return network
