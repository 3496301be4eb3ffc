"""A network's columns as devices and rules see them, some replaced by a row for each sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coneopf.network.schema import Array, schema_of, split_name
from coneopf.network.table import Table


class Inputs:
    """Columns of shape (rows,) or, where they vary, (samples, rows).

    Code that uses them broadcasts, so a result has a sample axis exactly where it depends on a
    column that varies. `reads` collects the names that were asked for.
    """

    def __init__(self, tables: Mapping[str, Table], varying: Mapping[str, Any]) -> None:
        self.tables = tables
        self.varying = varying
        self.reads: set[str] = set()

    def __getitem__(self, table: str) -> "TableView":
        return TableView(self, table)

    def column(self, name: str) -> Array:
        """By its full name, "table.column"."""
        table, column = split_name(name)
        return self[table][column]


class TableView:
    """One table of `Inputs`, with its columns as attributes."""

    def __init__(self, inputs: Inputs, name: str) -> None:
        self._inputs = inputs
        self._name = name
        self._table = inputs.tables[name]

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, column: str) -> Array:
        name = f"{self._name}.{column}"
        self._inputs.reads.add(name)
        values: Array | None = self._inputs.varying.get(name)
        return self._table[column] if values is None else values

    def __getattr__(self, column: str) -> Array:
        return self[column]

    def rows_of(self, column: str) -> Array:
        """The row that a referring column, such as `bus`, points to."""
        return self._table._targets[column]

    def given(self, *columns: str) -> bool:
        """Whether any of these columns holds more than its default."""
        names = (f"{self._name}.{column}" for column in columns)
        return not (
            self._table._given.isdisjoint(columns) and self._inputs.varying.keys().isdisjoint(names)
        )

    def beside(self, table: str) -> "TableView":
        return self._inputs[table]

    def in_service(self) -> Array:
        """Switched on, and attached only to things that are in service."""
        schema = schema_of(self._name)
        if schema.switched_on:
            on = schema.switched_on(self)
        elif "status" in schema.by_name:
            on = self.status > 0
        else:
            on = np.ones(len(self), dtype=bool)
        for column, table in schema.references.items():
            target_on = self.beside(table).in_service()
            if not target_on.all():
                on = on & target_on.take(self.rows_of(column), axis=-1)
        return on
