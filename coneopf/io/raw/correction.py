"""Impedance correction: a factor on a transformer's impedance, at the file's tap or shift.

The shift counts if COD is 3 or 5, or if the table is in degrees. Beyond a table its end holds.
"""

import numpy as np

from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.records import Record
from coneopf.io.raw.restate import transformer_buses, winding_ratio
from coneopf.network.schema import Array

_SHIFT_CONTROLS = (3, 5)
_LARGEST_RATIO = 2.0


class Corrections:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._tables: dict[int, Record] = {}
        for record in ledger.raw.sections["impedance correction"]:
            self._tables[record[0].integer(0)] = record
            ledger.counted["impedance correction"] += 1

    def factor(self, record: Record, winding: int) -> complex:
        ledger, line = self._ledger, record[2 + winding]
        version = ledger.raw.version
        control, table = (6, 13) if version < 34 else (15, 22 + (version >= 35))
        if not (number := line.integer(table, 0)):
            return 1.0
        ends = "-".join(map(str, transformer_buses(record)))
        if number not in self._tables:
            note = "Not corrected, because the file lacks the table: the impedance of {}."
            ledger.remark(note, f"{ends} (table {number})")
            return 1.0
        at, factors = self._points(self._tables[number])
        if not len(at) or (np.diff(at) < 0).any():
            if not record[0].integer(11, 1):
                return 1.0
            raise self._tables[number][0].error("the table needs points, in rising order")
        by_angle = abs(line.integer(control, 0)) in _SHIFT_CONTROLS
        by_angle |= at[0] <= 0 or at[-1] > _LARGEST_RATIO
        setting = line.real(2, 0.0) if by_angle else winding_ratio(ledger, record, winding)
        ledger.remark("Corrected at the file's tap or shift only: the impedance of {}.", ends)
        return complex(np.interp(setting, at, factors))

    def _points(self, table: Record) -> tuple[Array, Array]:
        """A factor of 0 ends the table. Factors are complex from version 34."""
        values = [
            line.real(position, 0.0)
            for line in table
            for position in range(line is table[0], len(line.fields))
            if line.has(position) or any(line.fields[position:])
        ]
        width = 3 if self._ledger.raw.version >= 34 else 2
        points = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
        factors = points[:, 1:] @ np.array([1, 1j])[: width - 1]
        used = np.logical_and.accumulate(factors != 0)
        return points[used, 0], factors[used]
