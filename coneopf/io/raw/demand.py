"""Loads and shunts, summed on their buses."""

from collections.abc import Iterator

import numpy as np

from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.records import Line
from coneopf.network.schema import Array

# In the order of a load's PL, QL, IP, IQ, YP and YQ. Like bs, YQ is positive for a capacitor.
_COLUMNS = ("pd", "qd", "pd_current", "qd_current", "gs", "bs")


def bus_demand(ledger: Ledger) -> dict[str, Array]:
    row_of = {bus: row for row, bus in enumerate(ledger.buses)}
    totals = np.zeros((len(row_of), len(_COLUMNS)))
    for line, on, values in _elements(ledger):
        bus = line.integer(0)
        if not ledger.connects(line, [bus], on):
            continue
        ledger.counted[line.section] += line.section != "bus"
        if on:
            totals[row_of[bus]] += values
        else:
            ledger.remark(f"Out of service and left out: {line.section}s at bus {{}}.", bus)
    return dict(zip(_COLUMNS, totals.T, strict=True))


def _elements(ledger: Ledger) -> Iterator[tuple[Line, bool, list[float]]]:
    raw = ledger.raw
    for line in raw.lines("load"):
        on, values = line.integer(2, 1) != 0, [line.real(k, 0.0) for k in range(5, 11)]
        if on and raw.version >= 34 and line.integer(16, 0):
            generated = line.real(14, 0.0), line.real(15, 0.0)
            values[:2] = values[0] - generated[0], values[1] - generated[1]
            if any(generated):
                note = "Distributed generation is taken off the load at bus {}."
                ledger.remark(note, line.integer(0))
        yield line, on, values
    for line in raw.lines("bus") if raw.version < 31 else ():
        yield line, True, [0, 0, 0, 0, line.real(4, 0.0), line.real(5, 0.0)]
    for line in raw.lines("fixed shunt"):
        yield line, line.integer(2, 1) != 0, [0, 0, 0, 0, line.real(3, 0.0), line.real(4, 0.0)]
    for line in raw.lines("switched shunt"):
        # BINIT follows the quoted RMIDNT, whose place varies even within a version.
        usual = 10 if raw.version >= 35 else 8 if raw.version >= 32 else 6
        name = next((k for k in range(5, 11) if line.is_quoted(k)), usual)
        on = name < 8 or line.integer(4 if name == 10 else 3, 1) != 0
        yield line, on, [0, 0, 0, 0, 0, line.real(name + 1, 0.0)]
