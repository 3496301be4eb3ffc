"""One immutable table, and how values become its columns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers
from coneopf.display import heading, html_table, text_glance
from coneopf.errors import InputError
from coneopf.network.schema import Array, Column, Schema, schema_of


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Read-only columns of equal length: `table.pd`, or `table["pd"]`."""

    _name: str
    _columns: Mapping[str, Array]
    # The line of each row in its file; 0 for a row that was added later.
    _lines: Array
    # The columns that somebody gave, as opposed to those that only hold defaults.
    _given: frozenset[str] = frozenset()
    # For each referring column, the row that it points to.
    _targets: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for values in self._columns.values():
            values.flags.writeable = False

    def __reduce__(self) -> tuple[type["Table"], tuple[object, ...]]:
        return Table, (self._name, self._columns, self._lines, self._given, self._targets)

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, column: str) -> Array:
        if column not in self._columns:
            schema_of(self._name).column(column)
        return self._columns[column]

    def __getattr__(self, column: str) -> Array:
        if column.startswith("_"):
            raise AttributeError(column)
        return self[column]

    def __dir__(self) -> Iterable[str]:
        return [*self._columns, "keys"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def keys(self) -> list[str]:
        return list(self._columns)

    def __repr__(self) -> str:
        return f"<{self._name}: {len(self)} rows of {', '.join(self._columns)}>"

    def __str__(self) -> str:
        """Without the columns that hold only their default."""
        return text_glance(self._listing()) if len(self) else repr(self)

    def _repr_html_(self) -> str:
        return html_table(self._listing())

    def _listing(self) -> dict[str, Array]:
        declared = schema_of(self._name).by_name
        stated = {heading(n, declared[n].unit): v for n, v in stated_columns(self).items()}
        return {"row": np.arange(1, len(self) + 1), **stated}


def stated_columns(table: Table) -> dict[str, Array]:
    """Those that hold more than their default."""
    stated = {}
    for column in schema_of(table._name).columns:
        values = table[column.name]
        default = table[column.default_from] if column.default_from else column.default
        unset = (values != values) & (default != default)  # both are nan
        if default is None or ((values != default) & ~unset).any():
            stated[column.name] = values
    return stated


def as_array(name: str, column: Column, values: ArrayLike, copy: bool = True) -> Array:
    """Copy values as text or floats. Integers are narrowed once they have been checked."""
    return np.array(values, np.str_) if column.kind == "text" else as_numbers(name, values, copy)


def fit_rows(name: str, values: Array, rows: int) -> Array:
    """Repeat a scalar for every row, and refuse any other shape than one value a row."""
    if values.ndim == 0:
        return np.full(rows, values)
    if values.shape != (rows,):
        raise InputError(f"{name}: expected one value or shape ({rows},), got {values.shape}")
    return values


def complete_rows(schema: Schema, given: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Turn the columns given for new rows into every column of the schema."""
    arrays = {
        name: as_array(f"{schema.name}.{name}", schema.column(name), values)
        for name, values in given.items()
    }
    rows = max((len(a) for a in arrays.values() if a.ndim), default=1 if given else 0)
    columns: dict[str, Array] = {}
    for column in schema.columns:
        name = f"{schema.name}.{column.name}"
        if column.name in arrays:
            columns[column.name] = fit_rows(name, arrays[column.name], rows)
        elif column.default_from:
            columns[column.name] = columns[column.default_from]
        elif column.default is None and rows:
            raise InputError(f"{name} is required")
        else:
            default = 0 if column.default is None else column.default
            columns[column.name] = np.full(rows, as_array(name, column, default))
    return columns
