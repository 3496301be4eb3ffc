"""The sections of a study that name a network's tables, columns and elements."""

from collections.abc import Callable, Iterator
from typing import Any

from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import schema_of, split_name
from coneopf.study.document import Section, check, within
from coneopf.study.elements import Elements
from coneopf.study.keys import CELL, ELEMENTS


def added(network: Network, section: dict[str, Any]) -> Network:
    for table, rows in section.items():
        columns = dict.fromkeys(schema_of(table).by_name, CELL)
        check(rows, Section(columns, repeated=True), f"add.{table}")
        for number, row in enumerate(rows, 1):
            with within(f"[[add.{table}]] number {number}"):
                network = network.add(table, **row)
    return network


def changed(network: Network, section: dict[str, Any]) -> Network:
    """All columns change at once, so that a pair of limits can move past each other."""
    changes: dict[str, Any] = {}
    for name, given in _by_column(section):
        values = network[name].tolist()
        if isinstance(given, list):
            raise InputError(f'{name} takes one value, or values by identifier: {{ "row 1" = 5 }}')
        if not isinstance(given, dict):
            check(given, CELL, name)
            changes[name] = given
            continue
        elements, seen = Elements(network, split_name(name)[0]), set()
        for identifier, value in given.items():
            check(value, CELL, f"{name}.{identifier}")
            if (row := elements.row(identifier)) in seen:
                raise InputError(f"{name}: {identifier!r} names an element for the second time")
            seen.add(row)
            values[row] = value
        changes[name] = values
    return network.set(changes)


def first_stage_rows(network: Network, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    return selected_rows(network, dict(_by_column(given)), lambda name: split_name(name)[0])


def selected_rows(
    network: Network, given: dict[str, Any], table_of: Callable[[str], str]
) -> dict[str, list[int] | None]:
    """From {name: identifiers or "all"} to the rows that `compile` takes."""
    rows: dict[str, list[int] | None] = dict.fromkeys(given)
    for name, identifiers in given.items():
        if identifiers != "all":
            check(identifiers, ELEMENTS, name)
            rows[name] = list(map(Elements(network, table_of(name)).row, identifiers))
    return rows


def _by_column(section: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML nests the key bus.pd, but not "bus.pd"."""
    seen = set()
    for key, value in section.items():
        nested = "." not in key and isinstance(value, dict)
        for name, item in (
            [(f"{key}.{column}", v) for column, v in value.items()] if nested else [(key, value)]
        ):
            if name in seen:
                raise InputError(f"{name} is given twice")
            seen.add(name)
            yield name, item
