"""The sections of a study that name a network's tables, columns and elements."""

from collections.abc import Callable, Iterator
from typing import Any

from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import Array, schema_of, split_name
from coneopf.study_file.document import Section, Value, check, within
from coneopf.study_file.elements import Elements
from coneopf.study_file.keys import CELL, ELEMENTS, RANGE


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
        for row, value in _by_row(network, name, given, CELL).items():
            values[row] = value
        changes[name] = values
    return network.set(changes)


def wind_box(network: Network, section: dict[str, Any]) -> tuple[Array, Array]:
    """The lowest and highest MW. Farms that are not listed keep their forecast."""
    low, high = network.wind.available.copy(), network.wind.available.copy()
    for row, ends in _by_row(network, "wind", section, RANGE).items():
        low[row], high[row] = ends
    return low, high


def _by_row(network: Network, name: str, given: dict[str, Any], wanted: Value) -> dict[int, Any]:
    elements, values = Elements(network, name.partition(".")[0]), {}
    for identifier, value in given.items():
        check(value, wanted, f"{name}.{identifier}")
        if (row := elements.row(identifier)) in values:
            raise InputError(f"{name}: {identifier!r} names an element for the second time")
        values[row] = value
    return values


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
