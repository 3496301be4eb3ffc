"""Tables with a row for each sample, scenario or period, and a column for each element."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from coneopf.display import counted
from coneopf.errors import InputError, unknown
from coneopf.io.tables import TextTable, folded, name_key, read_table
from coneopf.network.network import Network
from coneopf.network.samples import changeable
from coneopf.network.schema import Array, split_name
from coneopf.study_file.document import within
from coneopf.study_file.elements import Elements

MAX_VALUES = 250_000_000  # 2 GB

_LOAD_FACTOR, _LOADS = "load factor", ("bus.pd", "bus.qd")
_MOST_FACTOR = 10
_LABELS = ("sample", "scenario", "period", "hour", "time", "date", "note")
_ELEMENT_COLUMN = re.compile(r"([a-z_]+\.\w+)\s*:(.*)", re.I | re.S)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")

# For each input column and row, or word and None, its place in the table.
Meanings = dict[tuple[str, int | None], int]


@dataclass(frozen=True)
class Series:
    """`extra` is the column of probabilities or of hours, if the table has it."""

    columns: dict[str, Array]
    extra: Array | None
    notes: list[str]


def require_room(count: int, width: int, advice: str = "use fewer") -> None:
    if count * width > MAX_VALUES:
        raise InputError(f"{count:,} rows of {width:,} values are too many to hold; {advice}")


def read_series(
    path: Path, network: Network, decimal: str | None, extra: str | None, two_way: bool
) -> Series:
    """Elements without a column keep the network's value, times the load factor for loads.

    two_way: with a column `period`, there is a row for each period of each scenario.
    """
    table = read_table(path, _is_data, "a column such as 'bus.pd:3' or 'load factor'", decimal)
    found = _meanings(table, network, extra)
    columns, given = _values(table, network, found), found.get((str(extra), None))
    extras = None if given is None else table.numbers(given, unitless=extra == "probability")
    notes, period = list(_notes(table, network, found)), found.get(("period", None))
    if period is None or not two_way:
        if period is not None:
            _require_consecutive(table, period, np.arange(len(table.rows)))
        return Series(columns, extras, notes)
    rows = _scenario_rows(table, found.get(("scenario", None)), period)
    if given is not None and extras is not None:
        for row in rows[extras[rows] != extras[rows[:, :1]]][:1]:
            raise table.fault(int(row), given, "differs from the rest of its scenario")
        extras = extras[rows[:, 0]]
    return Series({name: values[rows] for name, values in columns.items()}, extras, notes)


def _meanings(table: TextTable, network: Network, extra: str | None) -> Meanings:
    words = {name_key(word): word for word in (*_LABELS, _LOAD_FACTOR, *filter(None, [extra]))}
    elements = cache(partial(Elements, network))
    found: Meanings = {}
    for index, heading in enumerate(table.names):
        with within(f"{table.path}, row {table.header_line}, column {heading[:60]!r}"):
            name, unit = _without_unit(heading)
            unit = unit or table.units[index].strip("()[]")
            target: tuple[str, int | None]
            if match := _ELEMENT_COLUMN.fullmatch(name):
                column = match[1].lower()
                _require_unit(unit, changeable(column).unit)
                target = column, elements(split_name(column)[0]).row(match[2].strip())
            elif word := words.get(name_key(name)):
                if word not in _LABELS:
                    _require_unit(unit, "h" if word == "hours" else "")
                target = word, None
            elif table.is_text(index):  # remarks; a misspelt column of numbers is an error
                continue
            else:
                raise unknown("column", name[:60], [*words.values(), "table.column:element"])
            if target in found:
                raise InputError(f"it means the same as the column {table.names[found[target]]!r}")
            found[target] = index
    return found


def _notes(table: TextTable, network: Network, found: Meanings) -> Iterator[str]:
    read = set(found.values())
    if unread := [name[:40] for index, name in enumerate(table.names) if index not in read]:
        names = ", ".join(map(repr, unread))
        yield f"{table.path.name}: columns of text that are not read: {names}."
    lines = [line for line, _ in table.rows]
    if len(table.names) == 1 and (skipped := lines[-1] - lines[0] + 1 - len(lines)):
        yield f"{table.path.name}: {counted(skipped, 'row')} without a value did not count."
    given = Counter(name for name, row in found if row is not None)
    for name, count in given.items():
        scaled = name in _LOADS and (_LOAD_FACTOR, None) in found
        if count < (rows := len(network[name])) and not scaled:
            yield f"{table.path.name} gives {name} for {count} of {rows} rows; the rest stay put."


def _values(table: TextTable, network: Network, found: Meanings) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    names = {name for name, row in found if row is not None}
    names |= set(_LOADS) if (_LOAD_FACTOR, None) in found else set()
    with within(table.path):
        require_room(len(table.rows), sum(len(network[name]) for name in names))
    if (_LOAD_FACTOR, None) in found:
        factor = table.numbers(index := found[_LOAD_FACTOR, None], unitless=True)
        for line in np.flatnonzero(factor > _MOST_FACTOR)[:1]:
            raise table.fault(int(line), index, f"is above {_MOST_FACTOR}; write 0.7 or 70%")
        columns = {name: factor[:, None] * network[name] for name in _LOADS}
    for (name, row), index in found.items():
        if row is not None:
            if name not in columns:
                columns[name] = np.tile(network[name].astype(np.float64), (len(table.rows), 1))
            columns[name][:, row] = table.numbers(index, unitless=not changeable(name).unit)
    return columns


def _scenario_rows(table: TextTable, scenario: int | None, period: int) -> Array:
    """The table's rows, with shape (scenarios, periods). Scenarios come in order of appearance."""
    if scenario is None:
        place = f"{table.path}, row {table.header_line}"
        raise InputError(f"{place}: a table of scenarios by period needs the column 'scenario'")
    by_name: dict[str, list[int]] = {}
    for row, (_, cells) in enumerate(table.rows):
        if not cells[scenario]:
            raise table.fault(row, scenario, "is a gap, but every row needs its scenario")
        by_name.setdefault(folded(cells[scenario]), []).append(row)
    first, *others = by_name.values()
    for rows in others:
        if len(rows) != len(first):
            name = table.rows[first[0]][1][scenario][:40]
            cause = f"has {counted(len(rows), 'period')}, but {name!r} has {len(first)}"
            raise table.fault(rows[0], scenario, cause)
    grid, numbers = np.array([first, *others]), table.numbers(period)
    _require_consecutive(table, period, grid[0])
    for row in grid[numbers[grid] != numbers[first]][:1]:
        raise table.fault(int(row), period, "is not the period that the first scenario has here")
    return grid


def _is_data(heading: str) -> bool:
    name = _without_unit(heading)[0]
    return bool(_ELEMENT_COLUMN.fullmatch(name)) or name_key(name) == name_key(_LOAD_FACTOR)


def _without_unit(heading: str) -> tuple[str, str]:
    match = _UNIT.search(heading)
    return (heading[: match.start()].strip(), match[1]) if match else (heading, "")


def _require_unit(stated: str, unit: str) -> None:
    if name_key(stated) not in ("", name_key(unit or "pu")):
        wanted = f"in {unit}" if unit else "plain numbers"
        raise InputError(f"the unit is {stated[:20]!r}, but the values must be {wanted}")


def _require_consecutive(table: TextTable, column: int, rows: Array) -> None:
    """A lost or re-sorted row would otherwise shift the rest in time."""
    for row in rows[1:][np.diff(table.numbers(column)[rows]) != 1][:1]:
        raise table.fault(int(row), column, "does not follow the period before it")
