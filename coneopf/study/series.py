"""Tables with a row for each sample, scenario or period, and a column for each element."""

import re
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from coneopf.errors import InputError, unknown
from coneopf.io.tables import TextTable, name_key, read_table
from coneopf.network.network import Network
from coneopf.network.samples import changeable
from coneopf.network.schema import Array, split_name
from coneopf.study.document import within
from coneopf.study.elements import Elements

MAX_VALUES = 250_000_000  # 2 GB

_LOAD_FACTOR = "load factor"
_LABELS = ("sample", "scenario", "period", "time", "date", "note")
_ELEMENT_COLUMN = re.compile(r"([a-z_]+\.\w+)\s*:(.*)", re.I | re.S)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


@dataclass(frozen=True)
class Series:
    """`extra` is the column of probabilities or of hours, if the table has it."""

    columns: dict[str, Array]
    extra: Array | None


def require_room(count: int, width: int, advice: str = "use fewer") -> None:
    if count * width > MAX_VALUES:
        raise InputError(f"{count:,} rows of {width:,} values are too many to hold; {advice}")


def read_series(
    path: Path, network: Network, decimal: str | None = None, extra: str | None = None
) -> Series:
    """Elements without a column keep the network's value, times the load factor for loads."""
    table = read_table(path, _is_data, "a column such as 'bus.pd:3' or 'load factor'", decimal)
    words = {name_key(word): word for word in (*_LABELS, _LOAD_FACTOR, *filter(None, [extra]))}
    elements = cache(partial(Elements, network))
    found: dict[tuple[str, int | None], int] = {}
    for index, heading in enumerate(table.names):
        with within(f"{path}, row {table.header_line}, column {heading[:60]!r}"):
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
            else:
                raise unknown("column", name[:60], [*words.values(), "table.column:element"])
            if target in found:
                raise InputError(f"it means the same as the column {table.names[found[target]]!r}")
            found[target] = index
    if ("period", None) in found:
        _require_consecutive(table, found["period", None])
    columns: dict[str, Array] = {}
    names = dict.fromkeys(name for name, row in found if row is not None)
    with within(path):
        require_room(len(table.rows), sum(len(network[name]) for name in names))
    if (_LOAD_FACTOR, None) in found:
        factor = table.numbers(found[_LOAD_FACTOR, None])[:, None]
        columns = {name: factor * network[name] for name in ("bus.pd", "bus.qd")}
    for (name, row), index in found.items():
        if row is not None:
            if name not in columns:
                columns[name] = np.tile(network[name].astype(np.float64), (len(table.rows), 1))
            columns[name][:, row] = table.numbers(index)
    has_extra = extra is not None and (extra, None) in found
    return Series(columns, table.numbers(found[str(extra), None]) if has_extra else None)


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


def _require_consecutive(table: TextTable, column: int) -> None:
    """A lost or re-sorted row would otherwise shift the rest in time."""
    for row in np.flatnonzero(np.diff(table.numbers(column)) != 1)[:1]:
        raise table.fault(int(row) + 1, column, "does not follow the period before it")
