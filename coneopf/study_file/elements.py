"""Find a network's elements by what people call them."""

import re
from collections import defaultdict
from collections.abc import Iterator

from coneopf.errors import InputError
from coneopf.io.tables import folded
from coneopf.network.network import Network
from coneopf.network.schema import schema_of


class Elements:
    """A table's rows by id or name, or else as "bus 7", "1-2" or "row 3"."""

    def __init__(self, network: Network, table: str) -> None:
        self._network, self._table, self._schema = network, table, schema_of(table)
        self._count = len(getattr(network, table))
        self._rows: dict[str, set[int]] = defaultdict(set)
        for row in range(self._count):
            for identifier in self._identifiers(row):
                self._rows[_key(identifier)].add(row)

    def row(self, identifier: object) -> int:
        rows = sorted(self._rows.get(_key(str(identifier)), ()))
        if len(rows) == 1:
            return rows[0]
        shown = repr(str(identifier)[:40])
        if rows:
            choices = " or ".join(f"'row {row + 1}'" for row in rows[:5])
            raise InputError(f"{shown} fits {len(rows)} rows of {self._table}; write {choices}")
        some = ", ".join(repr(self._own_name(row)) for row in range(min(self._count, 5)))
        hint = f"write one such as {some}" if some else "the network has none"
        raise InputError(f"no {self._table} is called {shown}; {hint}")

    def _own_name(self, row: int) -> str:
        names = self._identifiers(row)
        return next((n for n in names if len(self._rows[_key(n)]) == 1), f"row {row + 1}")

    def _identifiers(self, row: int) -> Iterator[str]:
        table, columns = getattr(self._network, self._table), self._schema.by_name
        if "id" in columns:
            yield str(table.id[row])
            yield f"{self._table} {table.id[row]}"
        elif "from_bus" in columns and "to_bus" in columns:
            yield f"{table.from_bus[row]}-{table.to_bus[row]}"
            yield f"{table.to_bus[row]}-{table.from_bus[row]}"
        else:
            for column in ("bus", "dc_bus"):
                if column in columns:
                    yield f"{column} {table[column][row]}"
        if "name" in columns and table["name"][row]:
            yield str(table["name"][row])
        yield f"row {row + 1}"


def _key(identifier: str) -> str:
    """Hyphens stay, or the branches 1-23 and 12-3 would be one."""
    return re.sub(r"[\s_]+", "", folded(identifier))
