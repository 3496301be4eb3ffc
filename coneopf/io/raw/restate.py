"""Restate buses, generators, branches and transformers in the form that powerio reads rightly.

That is version 33 with every default filled in and every section named.

powerio alone reads neither version 29 nor 30, and loses sections that end in a bare 0.
"""

from itertools import pairwise
from typing import NamedTuple

from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.records import Line, RawFile, Record

Fields = list[float | str]
_SECTIONS = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA")
_NO_LIMIT = 9999.0


class Restated(NamedTuple):
    """The text, and the records of the file that it holds, in its order."""

    text: str
    generators: list[Line]
    branches: list[Line]
    transformers: list[Record]


def restate(ledger: Ledger) -> Restated:
    raw = ledger.raw
    generators = [
        line
        for line in raw.lines("generator")
        if ledger.connects(line, [line.integer(0)], _runs(raw, line))
    ]
    branches = [
        line
        for line in (*raw.lines("branch"), *raw.lines("switching device"))
        if ledger.connects(line, _ends(line, 2), _is_closed(raw, line))
    ]
    transformers = [
        record
        for record in raw.sections["transformer"]
        if ledger.connects(record[0], transformer_buses(record), record[0].integer(11, 1) != 0)
    ]
    rows = {
        "BUS": [_bus(raw, line) for line in raw.lines("bus")],
        "GENERATOR": [_generator(ledger, line) for line in generators],
        "BRANCH": [_branch(raw, line) for line in branches],
        "TRANSFORMER": [row for record in transformers for row in _transformer(ledger, record)],
    }
    text = [f"0,{raw.base_mva},33,0,0,60", "case", "case"]
    for name, following in pairwise(_SECTIONS):
        text += [",".join(map(str, row)) for row in rows.get(name, ())]
        text.append(f"0 / END OF {name} DATA, BEGIN {following} DATA")
    return Restated("\n".join([*text, "Q", ""]), generators, branches, transformers)


def transformer_buses(record: Record) -> list[int]:
    return _ends(record[0], len(record) - 2)


def winding_ratio(ledger: Ledger, record: Record, winding: int) -> float:
    """In per unit of the bus's base voltage."""
    written, nominal = _winding_voltages(ledger, record, winding)
    base = _base_kv(ledger, record, winding)
    code = _unit_code(record[0], 4, "CW", 3)
    if code == 1 or not base:
        return written
    return written / base if code == 2 else written * (nominal or base) / base


def _ends(line: Line, count: int) -> list[int]:
    """A minus sign marks the metered end."""
    return [abs(line.integer(position)) for position in range(count)]


def _reals(line: Line, first: int, *defaults: float) -> list[float]:
    return [line.real(first + k, default) for k, default in enumerate(defaults)]


def _bus(raw: RawFile, line: Line) -> Fields:
    old = raw.version < 31  # GL and BL come before the area, and the owner last
    area, vm = (6, 8) if old else (4, 7)
    limited = raw.version >= 33 and line.real(9, 0.0)
    return [
        line.integer(0),
        "''",
        *(line.real(2, 0.0), line.code(3, "IDE", 1, range(5)) or 1),
        *(line.integer(area, 1), line.integer(area + 1, 1), 1, *_reals(line, vm, 1.0, 0.0)),
        *(_reals(line, 9, 1.1, 0.9) if limited else [1.1, 0.9]),
    ]


def _runs(raw: RawFile, line: Line) -> bool:
    return line.integer(14 + (raw.version >= 35), 1) > 0


def _generator(ledger: Ledger, line: Line) -> Fields:
    raw, bus = ledger.raw, line.integer(0)
    mbase = 8 + (raw.version >= 35)  # after NREG
    on = _runs(raw, line)
    if on and any(_reals(line, mbase + 3, 0.0, 0.0)):
        ledger.remark("Not used: the step-up transformers in generator records at bus {}.", bus)
    return [
        bus,
        "'1'",
        *(*_reals(line, 2, 0.0, 0.0, _NO_LIMIT, -_NO_LIMIT, 1.0), 0),
        *(line.real(mbase, raw.base_mva), 0, 1, 0, 0, 1, int(on), 100),
        *_reals(line, mbase + 8, _NO_LIMIT, -_NO_LIMIT),
    ]


def _is_closed(raw: RawFile, line: Line) -> bool:
    status = 16 if line.section == "switching device" else 23 if raw.version >= 34 else 13
    return line.integer(status, 1) != 0


def _branch(raw: RawFile, line: Line) -> Fields:
    on = _is_closed(raw, line)
    if line.section == "switching device":
        values = [0, line.real(3, 1e-4), 0, *_reals(line, 4, 0, 0, 0), 0, 0, 0, 0]
    else:
        ratings, shunts = (7, 19) if raw.version >= 34 else (6, 9)
        values = [line.real(3, 0.0), line.real(4, None if on else 0.0), line.real(5, 0.0)]
        values += _reals(line, ratings, 0, 0, 0) + _reals(line, shunts, 0, 0, 0, 0)
    return [*_ends(line, 2), "'1'", *values, int(on)]


def _unit_code(line: Line, position: int, name: str, last: int) -> int:
    return line.code(position, name, 1, range(last + 1)) or 1


def _base_kv(ledger: Ledger, record: Record, winding: int) -> float:
    return ledger.buses[transformer_buses(record)[winding]].real(2, 0.0)


def _winding_voltages(ledger: Ledger, record: Record, winding: int) -> tuple[float, float]:
    """WINDV and NOMV."""
    head, line, base = record[0], record[2 + winding], _base_kv(ledger, record, winding)
    in_kv, on = _unit_code(head, 4, "CW", 3) == 2, head.integer(11, 1) != 0
    nominal_ratio = base if in_kv and base else 1.0
    written = line.real(0, nominal_ratio)
    if on and in_kv and base <= 0:
        raise line.error("the winding's voltage is in kV, but its bus has no base voltage")
    if on and (written < 0 or (written == 0 and len(record) == 5)):
        ends = "-".join(map(str, transformer_buses(record)))
        raise line.error(f"a winding ratio of transformer {ends} is not positive")
    return written if written > 0 else nominal_ratio, line.real(1, 0.0)


def _transformer(ledger: Ledger, record: Record) -> list[Fields]:
    head, pairs, buses = record[0], record[1], transformer_buses(record)
    three = len(buses) == 3
    status = head.code(11, "STAT", 1, range(5))
    codes = [_unit_code(head, 4 + k, *code) for k, code in enumerate([("CW", 3), ("CZ", 3)])]
    codes.append(_unit_code(head, 6, "CM", 2))
    circuit = "".join(filter(str.isalnum, head.text(3, "1")))  # for powerio's remarks
    heading: Fields = [
        *[*buses, 0][:3],
        f"'{circuit}'",
        *codes,
        *_reals(head, 7, 0.0, 0.0),
        2,
        "''",
    ]
    impedances: Fields = []
    for first in (0, 3, 6) if three else (0,):
        impedances += [pairs.real(first, 0.0), pairs.real(first + 1, None if status else 0.0)]
        impedances.append(pairs.real(first + 2, 0.0) or ledger.raw.base_mva)
    if three:
        impedances += _reals(pairs, 9, 1.0, 0.0)
    rows = [[*heading, status if three else min(status, 1)], impedances]
    for winding, line in enumerate(record[2:]):
        setting = _reals(line, 2, 0, 0, 0, 0) if three or not winding else []
        rows.append([*_winding_voltages(ledger, record, winding), *setting])
    return rows
