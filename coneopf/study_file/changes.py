"""The sections of a study that name a network's tables, columns and elements."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array, schema_of, split_name
from coneopf.study_file.document import Section, Value, check, within
from coneopf.study_file.elements import Elements
from coneopf.study_file.keys import CELL, ELEMENTS, RANGE

_READ_BY_STUDIES = (
    "name",
    "area",
    "zone",
    "type",
    "fuel",
    "x",
    "y",
    "outage_rate",
    "rate_b",
    "rate_c",
)


def added(network: Network, section: dict[str, Any]) -> Network:
    order = list(SCHEMAS)  # what is referred to comes first
    for table, rows in sorted(section.items(), key=lambda t: order.index(schema_of(t[0]).name)):
        columns = dict.fromkeys(schema_of(table).by_name, CELL)
        check(rows, Section(columns, repeated=True), f"add.{table}")
        # Rows with the same keys are added at once: a cost curve needs all its points.
        for keys, run in groupby(enumerate(rows, 1), lambda item: sorted(item[1])):
            numbers, alike = zip(*run, strict=True)
            which = f"{numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else numbers[0]
            with within(f"[[add.{table}]] number {which}"):
                given = {
                    key: resolved(network, table, key, [r[key] for r in alike]) for key in keys
                }
                network = network.add(table, **given)
    return network


def resolved(network: Network, table: str, column: str, values: list[Any]) -> list[Any]:
    """A column that refers to another table takes that table's identifiers."""
    if not (target := schema_of(table).references.get(column)):
        return values
    rows = list(map(Elements(network, target).row, values))
    return list(network[f"{target}.id"][rows]) if "id" in schema_of(target).by_name else rows


def require_effect(name: str) -> None:
    table, column = split_name(name)
    if not (schema_of(table).column(column).modelled or column in _READ_BY_STUDIES):
        hint = "; to hold an output or a voltage, set both its limits"
        raise InputError(f"{name} is only carried along, so setting it has no effect{hint}")


def changed(network: Network, section: dict[str, Any]) -> Network:
    """All columns change at once, so that a pair of limits can move past each other."""
    changes: dict[str, Any] = {}
    for name, given in _by_column(section):
        values, table = network[name].tolist(), split_name(name)[0]
        if not values:
            raise InputError(f"{name}: the network has no {table}; add one with [[add.{table}]]")
        require_effect(name)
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
    """An element's own value overrides its group's, and a later group an earlier one."""
    elements, grouped, own = Elements(network, name.partition(".")[0]), {}, {}
    for identifier, value in given.items():
        check(value, wanted, f"{name}.{identifier}")
        if elements.is_group(identifier):
            grouped.update(dict.fromkeys(elements.rows(identifier), value))
        elif (row := elements.row(identifier)) in own:
            raise InputError(f"{name}: {identifier!r} names an element for the second time")
        else:
            own[row] = value
    return grouped | own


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
            elements = Elements(network, table_of(name))
            found = [row for identifier in identifiers for row in elements.rows(identifier)]
            overlap = any(map(elements.is_group, identifiers))
            rows[name] = list(dict.fromkeys(found)) if overlap else found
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
