"""Tables with a row for each sample, scenario or period, and a column for each element."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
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
from coneopf.wind.farm import AVAILABLE

MAX_VALUES = 250_000_000  # 2 GB

_LOAD_FACTOR, LOADS = "load factor", ("bus.pd", "bus.qd")
_MOST_FACTOR = 10
_LABELS = ("sample", "scenario", "period", "hour", "time", "date", "note")
# The columns that may name a scenario. The first that a table has groups its periods.
_NAMING = ("scenario", "scenario name", "name", "label")
_ELEMENT_COLUMN = re.compile(r"([a-z_]+\.\w+)\s*:(.*)", re.I | re.S)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")

# For each input column and row, or word and None, its place in the table.
Meanings = dict[tuple[str, int | None], int]


@dataclass(frozen=True)
class Series:
    """`extra` is the column of probabilities or of hours, and `names` those of the scenarios."""

    columns: dict[str, Array]
    extra: Array | None
    notes: list[str]
    names: list[str] | None = None


def require_room(count: int, width: int, advice: str = "use fewer") -> None:
    if count * width > MAX_VALUES:
        raise InputError(f"{count:,} rows of {width:,} values are too many to hold; {advice}")


def period_count(columns: Mapping[str, Array]) -> int:
    """0 if the table has no row for each period."""
    values = next(iter(columns.values()))
    return values.shape[1] if values.ndim == 3 else 0


def read_series(
    path: Path, network: Network, decimal: str | None, extra: str | None, by: str | None
) -> Series:
    """Elements without a column keep the network's value, times the load factor for loads.

    by: "scenario" or "sample". With a column `period`, each of those has a row for each period.
    """
    table = read_table(path, _is_data, "a column such as 'bus.pd:3' or 'load factor'", decimal)
    naming = _NAMING if by == "scenario" else (by,) if by else ()
    found = _meanings(table, network, (_LOAD_FACTOR, *naming, *filter(None, [extra])))
    columns, given = _values(table, network, found), found.get((str(extra), None))
    extras = None if given is None else table.numbers(given, unitless=extra == "probability")
    notes, period = list(_notes(table, network, found)), found.get(("period", None))
    labels = [found[word, None] for word in naming if (word, None) in found]
    if period is None or by is None:
        firsts = np.arange(len(table.rows))
        if period is not None:
            _require_consecutive(table, period, firsts)
    else:
        rows = _grouped_rows(table, by, labels[0] if labels else None, period)
        columns, firsts = {name: values[rows] for name, values in columns.items()}, rows[:, 0]
        if given is not None and extras is not None:
            for row in rows[extras[rows] != extras[rows[:, :1]]][:1]:
                raise table.fault(int(row), given, "differs from the rest of its scenario")
            extras = extras[firsts]
    if by != "scenario" or not labels:
        return Series(columns, extras, notes)
    # Beside a column that only numbers the scenarios, one of text has their names.
    label = next(filter(table.is_text, labels), labels[0])
    return Series(columns, extras, notes, [table.rows[row][1][label] for row in firsts])


def read_record(path: Path, network: Network, decimal: str | None) -> tuple[list[int], Array]:
    """The wind rows that a table has measured, and their MW over time, with nan for a gap."""
    table = read_table(path, _is_data, f"a column such as '{AVAILABLE}:bus 7'", decimal)
    measured = {}
    for (name, row), index in _meanings(table, network, [_LOAD_FACTOR]).items():
        if name not in _LABELS:
            if name != AVAILABLE or row is None:
                place = f"{path}, row {table.header_line}, column {table.names[index][:60]!r}"
                raise InputError(f"{place}: a record of wind holds only {AVAILABLE}")
            mw = measured[row] = table.numbers(index, gaps=True)
            rating = network.wind.rating[row]
            for line in np.flatnonzero((mw < 0) | (mw > rating))[:1]:
                cause = f"is not from 0 to the rating of {rating:g} MW; leave a gap empty"
                raise table.fault(int(line), index, cause)
    rows = sorted(measured)
    return rows, np.column_stack([measured[row] for row in rows])


def _meanings(table: TextTable, network: Network, known: Iterable[str]) -> Meanings:
    words = {name_key(word): word for word in (*_LABELS, *known)}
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
                if word not in (*_LABELS, *_NAMING):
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
        scaled = name in LOADS and (_LOAD_FACTOR, None) in found
        if count < (rows := len(network[name])) and not scaled:
            yield f"{table.path.name} gives {name} for {count} of {rows} rows; the rest stay put."


def _values(table: TextTable, network: Network, found: Meanings) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    names = {name for name, row in found if row is not None}
    names |= set(LOADS) if (_LOAD_FACTOR, None) in found else set()
    with within(table.path):
        require_room(len(table.rows), sum(len(network[name]) for name in names))
    if (_LOAD_FACTOR, None) in found:
        factor = table.numbers(index := found[_LOAD_FACTOR, None], unitless=True)
        for line in np.flatnonzero(factor > _MOST_FACTOR)[:1]:
            raise table.fault(int(line), index, f"is above {_MOST_FACTOR}; write 0.7 or 70%")
        columns = {name: factor[:, None] * network[name] for name in LOADS}
    for (name, row), index in found.items():
        if row is not None:
            if name not in columns:
                columns[name] = np.tile(network[name].astype(np.float64), (len(table.rows), 1))
            columns[name][:, row] = table.numbers(index, unitless=not changeable(name).unit)
    return columns


def _grouped_rows(table: TextTable, noun: str, label: int | None, period: int) -> Array:
    """The table's rows, with shape (scenarios or samples, periods), in order of appearance."""
    if label is None:
        place = f"{table.path}, row {table.header_line}"
        raise InputError(f"{place}: a table of {noun}s by period needs the column {noun!r}")
    by_name: dict[str, list[int]] = {}
    for row, (_, cells) in enumerate(table.rows):
        if not cells[label]:
            raise table.fault(row, label, f"is a gap, but every row needs its {noun}")
        by_name.setdefault(" ".join(folded(cells[label]).split()), []).append(row)
    first, *others = by_name.values()
    for rows in others:
        if len(rows) != len(first):
            name = table.rows[first[0]][1][label][:40]
            cause = f"has {counted(len(rows), 'period')}, but {name!r} has {len(first)}"
            raise table.fault(rows[0], label, cause)
    grid, numbers = np.array([first, *others]), table.numbers(period)
    _require_consecutive(table, period, grid[0])
    for row in grid[numbers[grid] != numbers[first]][:1]:
        raise table.fault(int(row), period, f"is not the period that the first {noun} has here")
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
