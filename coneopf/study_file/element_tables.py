"""[[read.TABLE]]: columns of the network from a file with a row for each element."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.display import counted
from coneopf.errors import InputError, unknown
from coneopf.io.tables import TextTable, is_gap, name_key, read_table
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Column, schema_of
from coneopf.study_file.changes import require_effect, resolved
from coneopf.study_file.document import Section, Value, check, within
from coneopf.study_file.elements import Elements, without_decimals
from coneopf.study_file.keys import CELLS, READ, READ_COLUMN

# For each of our columns, a value or None from each row of the file.
Cells = dict[str, list[Any]]
_MAPPING = Value(
    'a heading in quotes, or { column = "...", factor = 60 }', lambda v: isinstance(v, str | dict)
)


def with_tables(
    network: Network, section: dict[str, Any], locate: Callable[[str], Path], notes: list[str]
) -> Network:
    """The network with what the files give. `notes` gains what they leave out."""
    order = list(SCHEMAS)  # what is referred to comes first
    for name, files in sorted(section.items(), key=lambda t: order.index(schema_of(t[0]).name)):
        known = dict.fromkeys(schema_of(name).by_name, _MAPPING) | READ
        check(files, Section(known, ("file",), repeated=True), f"read.{name}")
        for number, keys in enumerate(files, 1):
            with within(f"[[read.{name}]] number {number}"):
                network = _with_table(network, name, keys, locate(keys["file"]), notes)
    return network


def _with_table(
    network: Network, name: str, keys: dict[str, Any], path: Path, notes: list[str]
) -> Network:
    if keys.get("add", False) == ("key" in keys):
        raise InputError("give either key, the heading that identifies a row, or add = true")
    if not (mappings := {c: _mapping(c, given) for c, given in keys.items() if c not in READ}):
        raise InputError('it reads no column; add a line such as name = "Unit name"')
    marker = _listed(keys.get("key") or next(iter(mappings.values()))["column"])[0]
    table = read_table(path, _is(marker), f"the column {marker!r}", keys.get("decimal"))
    table, columns = _filtered(table, keys.get("where", {})), schema_of(name).by_name
    cells = {column: _cells(table, columns[column], **m) for column, m in mappings.items()}
    for column, values in cells.items():
        if gaps := values.count(None):
            kept = "the default" if keys.get("add") else "the value stays"
            notes.append(f"{path.name} has {counted(gaps, 'gap')} for {name}.{column}: {kept}.")
    if keys.get("add"):
        return _added(network, name, table, cells)
    rows = _rows(table, Elements(network, name), _listed(keys["key"]))
    if "where" not in keys and len(rows) < (count := len(getattr(network, name))):
        notes.append(f"{path.name} has {len(rows)} of {count} rows of {name}; the rest stay put.")
    with within(path):
        return _changed(network, name, rows, cells)


def _mapping(column: str, given: str | dict[str, Any]) -> dict[str, Any]:
    mapping = {"column": given} if isinstance(given, str) else given
    check(mapping, READ_COLUMN, column)
    return mapping


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _is(heading: str) -> Callable[[str], bool]:
    return lambda name: name_key(name) == name_key(heading)


def _place(table: TextTable, heading: str) -> int:
    if table.names.count(heading) == 1:  # beside another that differs only in case, as b and B
        return table.names.index(heading)
    if not any(map(_is(heading), table.names)):
        with within(f"{table.path}, row {table.header_line}"):
            raise unknown("column", heading[:60], table.names)
    return table.column(_is(heading), repr(heading))


def _filtered(table: TextTable, where: dict[str, Any]) -> TextTable:
    """A value that no row has is most likely misspelt."""
    keep = np.ones(len(table.rows), dtype=bool)
    for heading, wanted in where.items():
        check(wanted, CELLS, f"where.{heading}")
        texts = table.texts(_place(table, heading))
        have, values = [_word(text) for text in texts], list(map(str, _listed(wanted)))
        for value in values:
            if _word(value) not in have:
                with within(f"{table.path}, column {heading!r}"):
                    raise unknown("value", value[:60], dict.fromkeys(texts))
        keep &= np.isin(have, list(map(_word, values)))
    if not keep.any():
        raise InputError(f"{table.path}: no row meets every condition of where")
    return replace(table, rows=[row for row, kept in zip(table.rows, keep, strict=True) if kept])


def _word(text: str) -> str:
    return " ".join(without_decimals(text).casefold().split())


def _cells(
    table: TextTable, own: Column, column: str | list[str], factor: float | None = None
) -> list[Any]:
    """Several columns of numbers are multiplied."""
    places = [_place(table, heading) for heading in _listed(column)]
    if own.kind == "text" or own.refers_to:
        if len(places) > 1 or factor is not None:
            raise InputError(f"{own.name} is not a quantity, so it takes one heading and no factor")
        texts = table.texts(places[0])
        return [None if is_gap(t) else without_decimals(t) if own.refers_to else t for t in texts]
    unitless = not own.unit and factor is None
    values = np.prod([table.numbers(p, gaps=True, unitless=unitless) for p in places], axis=0)
    scaled = values * (1.0 if factor is None else factor)
    return [None if gap else value for gap, value in zip(np.isnan(values), scaled, strict=True)]


def _rows(table: TextTable, elements: Elements, key: list[str]) -> list[int]:
    """Elements that share an identifier, as parallel lines do, are taken in order."""
    if len(key) > 2:
        raise InputError("key takes one heading, or the two of a branch's ends")
    places = [_place(table, heading) for heading in key]
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for index, (line, cells) in enumerate(table.rows):
        identifier = "-".join(without_decimals(cells[place]) for place in places)
        with within(f"{table.path}, row {line}"):
            alike[tuple(elements.matches(identifier) or [elements.row(identifier)])].append(index)
    indices: dict[int, int] = {}
    for rows, listed in alike.items():
        if len(listed) != len(rows):
            fits = f"fits {counted(len(rows), 'element')}"
            cause = f"{fits}, but the file has {counted(len(listed), 'row')} with that key"
            raise table.fault(listed[-1], places[0], cause)
        for row, index in zip(rows, listed, strict=True):
            if indices.setdefault(row, index) != index:
                raise table.fault(index, places[0], "names an element for the second time")
    return sorted(indices, key=indices.__getitem__)


def _changed(network: Network, name: str, rows: list[int], cells: Cells) -> Network:
    changes = {}
    for column, given in cells.items():
        require_effect(f"{name}.{column}")
        values = changes[f"{name}.{column}"] = network[f"{name}.{column}"].tolist()
        stated = {row: value for row, value in zip(rows, given, strict=True) if value is not None}
        found = resolved(network, name, column, list(stated.values()))
        for row, value in zip(stated, found, strict=True):
            values[row] = value
    return network.set(changes)


def _added(network: Network, name: str, table: TextTable, cells: Cells) -> Network:
    columns = {}
    for column, given in cells.items():
        default = schema_of(name).column(column).default
        if default is None and None in given:
            line = table.rows[given.index(None)][0]
            raise InputError(f"{table.path}, row {line}: {name}.{column} is a gap, but is required")
        with within(table.path):
            filled = [default if value is None else value for value in given]
            columns[column] = resolved(network, name, column, filled)
    with within(table.path):
        return network.add(name, **columns)
