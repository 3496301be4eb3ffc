"""What the headings of a table of samples, scenarios or periods mean."""

import re
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

from coneopf.errors import InputError, unknown
from coneopf.io.tables import TextTable, name_key, read_table
from coneopf.network.network import Network
from coneopf.network.samples import changeable
from coneopf.network.schema import split_name
from coneopf.study_file.document import within
from coneopf.study_file.elements import Elements, area_buses

LOAD_FACTOR, AREA_LOAD = "load factor", "area.load"
LABELS = ("sample", "scenario", "period", "hour", "time", "date", "year", "month", "day", "note")
# The columns that may name a scenario. The first that a table has groups its periods.
NAMING = ("scenario", "scenario name", "name", "label")
_ELEMENT_COLUMN = re.compile(r"([a-z_]+\.\w+)\s*:(.*)", re.I | re.S)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")

# An input column and a row, the load of an area and its number, or a word and None.
Target = tuple[str, int | None]
# The place of each in the table.
Meanings = dict[Target, int]


class Headings:
    """`column` is what a bare identifier gives, and `words` are known beside the labels."""

    def __init__(self, network: Network, column: str | None, words: Iterable[str] = ()) -> None:
        self._network, self._column = network, column
        self._words = {name_key(word): word for word in (*LABELS, LOAD_FACTOR, *words)}
        self._elements = cache(partial(Elements, network))
        if column is not None:
            _unit_of(column)

    def read(self, path: Path, decimal: str | None, what: str) -> tuple[TextTable, Meanings]:
        """`what` describes a heading, for a file that has none."""
        if self._column is None:
            what += " (for headings that are bare names, say which column they give)"
        else:
            what = f"an element for {self._column}, or a column such as 'period' beside numbers"
        table, found = read_table(path, self._marks_header, what, decimal), Meanings()
        for index, heading in enumerate(table.names):
            with within(f"{path}, row {table.header_line}, column {heading[:60]!r}"):
                if (target := self._target(table, index)) is None:
                    continue
                if target in found:
                    first = table.names[found[target]]
                    raise InputError(f"it means the same as the column {first!r}")
                found[target] = index
        if all(row is None and name != LOAD_FACTOR for name, row in found):
            raise InputError(f"{path}, row {table.header_line}: no column gives {self._column}")
        return table, found

    def _marks_header(self, heading: str) -> bool:
        name = _without_unit(heading)[0]
        if _ELEMENT_COLUMN.fullmatch(name) or name_key(name) == name_key(LOAD_FACTOR):
            return True
        # A bare number, such as that of an area, could as well be a value.
        if self._column is None or name.isdigit():
            return False
        if name_key(name) in self._words:
            return True
        if self._column == AREA_LOAD:
            return bool(re.fullmatch(r"area\d+", name_key(name)))
        return self._is_element(heading) or self._is_element(name)

    def _is_element(self, identifier: str) -> bool:
        if self._column in (None, AREA_LOAD):
            return False
        return bool(self._elements(split_name(str(self._column))[0]).matches(identifier))

    def _target(self, table: TextTable, index: int) -> Target | None:
        heading = table.names[index]
        name, unit = (heading, "") if self._is_element(heading) else _without_unit(heading)
        unit = unit or table.units[index].strip("()[]")
        if match := _ELEMENT_COLUMN.fullmatch(name):
            return self._element(match[1].lower(), match[2].strip(), unit)
        if word := self._words.get(name_key(name)):
            if word not in (*LABELS, *NAMING):
                _require_unit(unit, "h" if word == "hours" else "")
            return word, None
        # Remarks are left out, but a misspelt column of numbers is an error.
        if table.is_text(index) and not (self._is_element(name) or name.isdigit()):
            return None
        if self._column is None:
            raise unknown("column", name[:60], [*self._words.values(), "table.column:element"])
        return self._element(self._column, name, unit)

    def _element(self, column: str, identifier: str, unit: str) -> Target:
        _require_unit(unit, _unit_of(column))
        if column == AREA_LOAD:
            return column, int(self._network.bus.area[area_buses(self._network, identifier)[0]])
        return column, self._elements(split_name(column)[0]).row(identifier)


def _unit_of(column: str) -> str:
    return "MW" if column == AREA_LOAD else changeable(column).unit


def _without_unit(heading: str) -> tuple[str, str]:
    match = _UNIT.search(heading)
    return (heading[: match.start()].strip(), match[1]) if match else (heading, "")


def _require_unit(stated: str, unit: str) -> None:
    if name_key(stated) not in ("", name_key(unit or "pu")):
        wanted = f"in {unit}" if unit else "plain numbers"
        raise InputError(f"the unit is {stated[:20]!r}, but the values must be {wanted}")
