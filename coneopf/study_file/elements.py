"""Find a network's elements by what people call them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from coneopf.errors import InputError
from coneopf.io.tables import folded
from coneopf.network.network import Network
from coneopf.network.schema import schema_of

_GROUPED_BY = ("area", "zone", "type", "fuel")


class Elements:
    """A table's rows by id or name, or else as "bus 7", "1-2" or "row 3".

    A group, such as "area 2" or "fuel Coal", stands for all its rows.
    """

    def __init__(self, network: Network, table: str) -> None:
        self._network, self._table, self._schema = network, table, schema_of(table)
        self._count = len(getattr(network, table))
        self._rows: dict[str, set[int]] = defaultdict(set)
        for row in range(self._count):
            for identifier in self._identifiers(row):
                self._rows[_key(identifier)].add(row)

    def matches(self, identifier: object) -> list[int]:
        """Every row that goes by this identifier, such as parallel lines."""
        return sorted(self._rows.get(_key(str(identifier)), ()))

    def is_group(self, identifier: object) -> bool:
        return not self.matches(identifier) and _key(str(identifier)) in self._groups

    def rows(self, identifier: object) -> list[int]:
        """Those of a group, or else that of one element."""
        if self.is_group(identifier):
            return sorted(self._groups[_key(str(identifier))])
        return [self.row(identifier)]

    def row(self, identifier: object) -> int:
        rows = self.matches(identifier)
        if len(rows) == 1:
            return rows[0]
        shown = repr(str(identifier)[:40])
        if rows:
            choices = " or ".join(f"'row {row + 1}'" for row in rows[:5])
            raise InputError(f"{shown} fits {len(rows)} rows of {self._table}; write {choices}")
        if self.is_group(identifier):
            raise InputError(f"{shown} is a group, but one {self._table} is needed here")
        some = ", ".join(repr(self._own_name(row)) for row in range(min(self._count, 5)))
        hint = f"write one such as {some}" if some else "the network has none"
        raise InputError(f"no {self._table} is called {shown}; {hint}")

    @cached_property
    def _groups(self) -> dict[str, set[int]]:
        """A branch is in the areas of both its ends."""
        table, bus = self._network.inputs()[self._table], self._network.bus
        labels = [(n, table[n]) for n in _GROUPED_BY if n in self._schema.by_name]
        for column, target in self._schema.references.items():
            if target == "bus":
                labels += [(n, bus[n][table.rows_of(column)]) for n in ("area", "zone")]
        groups: dict[str, set[int]] = defaultdict(set)
        for name, values in labels:
            for row, value in enumerate(values.tolist()):
                if value != "":
                    shown = f"{value:g}" if isinstance(value, float) else value
                    groups[_key(f"{name} {shown}")].add(row)
        return dict(groups)

    def _own_name(self, row: int) -> str:
        names = self._identifiers(row)
        return next((n for n in names if len(self._rows[_key(n)]) == 1), f"row {row + 1}")

    def _identifiers(self, row: int) -> Iterator[str]:
        table, columns = getattr(self._network, self._table), self._schema.by_name
        if "id" in columns:
            yield str(table.id[row])
            yield f"{self._table} {table.id[row]}"
        if "name" in columns and table["name"][row]:
            yield str(table["name"][row])
        if "from_bus" in columns and "to_bus" in columns:
            yield f"{table.from_bus[row]}-{table.to_bus[row]}"
            yield f"{table.to_bus[row]}-{table.from_bus[row]}"
        elif "id" not in columns:
            for column in ("bus", "dc_bus"):
                if column in columns:
                    yield f"{column} {table[column][row]}"
        yield f"row {row + 1}"


def area_buses(network: Network, identifier: str) -> list[int]:
    """The bus rows of an area, which is written as 2 or as "area 2"."""
    number = _key(without_decimals(identifier)).removeprefix("area")
    areas = network.bus.area.tolist()
    if not (rows := [row for row, area in enumerate(areas) if str(area) == number]):
        known = ", ".join(map(str, sorted(set(areas))[:20]))
        raise InputError(f"no area is called {identifier[:40]!r}; the case has {known}")
    return rows


def without_decimals(text: str) -> str:
    """Programs that hold ids as floats write 101 as 101.0."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", text)


def _key(identifier: str) -> str:
    """Hyphens stay, or the branches 1-23 and 12-3 would be one."""
    return re.sub(r"[\s_]+", "", folded(identifier))
