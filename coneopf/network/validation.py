"""Finds what is wrong with input, and says where."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from coneopf.network.inputs import Inputs
from coneopf.network.schema import SCHEMAS, Array, Column, schema_of, split_name
from coneopf.network.table import Table

LARGEST_INTEGER = 2.0**53


@dataclass(frozen=True)
class Fault:
    """Rows that break one rule. `where` has shape (rows,) or (samples, rows)."""

    table: str
    where: Array
    cause: str

    def describe(self, inputs: Inputs, source: str = "", sample: int = 0) -> str:
        """Name the first row at fault, in the given sample."""
        rows = np.flatnonzero(self.where[sample] if self.where.ndim == 2 else self.where)
        row, view, table = int(rows[0]), inputs[self.table], inputs.tables[self.table]
        values = {}
        for name in schema_of(self.table).by_name:
            column = view[name]
            values[name] = column[sample, row] if column.ndim == 2 else column[row]
        line = table._lines[row]
        place = f"{source}, line {line}: " if source and line else f"{source}: " if source else ""
        more = f" ({len(rows) - 1} more rows have this fault)" if len(rows) > 1 else ""
        return f"{place}{label(table, row)}: {self.cause.format(**values)}{more}"


def label(table: Table, row: int) -> str:
    """How messages name a row: "bus 15", "gen row 2 (bus 5)". Rows count from 1."""
    schema = schema_of(table._name)
    if "id" in schema.by_name:
        return f"{schema.name} {table.id[row]:.15g}"
    ends = [
        f"{name} row {table[name][row] + 1:.15g}"
        if "id" not in SCHEMAS[target].by_name
        else f"{name} {table[name][row]:.15g}"
        for name, target in schema.references.items()
    ]
    return f"{schema.name} row {row + 1}" + (f" ({', '.join(ends)})" if ends else "")


def value_faults(inputs: Inputs, names: Collection[str]) -> Iterator[Fault]:
    """Values that no row may hold, whatever its other columns say."""
    for name in names:
        table, column = split_name(name)
        for where, cause in _bad_values(schema_of(table).column(column), inputs[table][column]):
            if where.any():
                yield Fault(table, where, f"{name} is {{{column}:g}}, {cause}")


def _bad_values(column: Column, values: Array) -> Iterator[tuple[Array, str]]:
    if column.kind == "text":
        return
    if not np.isfinite(values).all():
        if not column.optional:
            yield np.isnan(values), "not a number (NaN)"
        open_side = {"lower": -np.inf, "upper": np.inf, None: np.nan}[column.limit]
        if column.modelled:
            yield np.isinf(values) & (values != open_side), "but must be finite"
    if column.kind == "integer":
        broken = (values != np.rint(values)) | (np.abs(values) > LARGEST_INTEGER)
        yield broken, "but must be a whole number"
    if column.minimum > -np.inf:
        yield values < column.minimum, f"but must be at least {column.minimum:g}"
    if column.maximum < np.inf:
        yield values > column.maximum, f"but must be at most {column.maximum:g}"


def rule_faults(inputs: Inputs, changed: Collection[str]) -> Iterator[Fault]:
    """Crossed limits and devices' own rules, for rows in service that `changed` can affect."""
    affected = {split_name(name)[0] for name in changed}
    for name, schema in SCHEMAS.items():
        if not len(inputs.tables[name]):
            continue
        if name not in affected and affected.isdisjoint(schema.references.values()):
            continue
        affected.add(name)
        view = inputs[name]
        found = [
            (view[low] > view[high], f"{name}.{low} ({{{low}:g}}) is above {high} ({{{high}:g}})")
            for low, high in schema.ranges
        ]
        if schema.rules:
            with np.errstate(all="ignore"):
                found.extend(schema.rules(view))
        for where, cause in found:
            if where.any() and (live := where & view.in_service()).any():
                yield Fault(name, live, cause)


def repeated_ids(table: Table) -> Iterator[Fault]:
    if "id" in table._columns:
        repeated = np.ones(len(table), dtype=bool)
        repeated[np.unique(table.id, return_index=True)[1]] = False
        if repeated.any():
            yield Fault(table._name, repeated, "an earlier row has the same id")


def find_rows(keys: Array, target: Table) -> Array:
    """The row of `target` that each key names, or -1."""
    if not len(target):
        return np.full(len(keys), -1, dtype=np.intp)
    ids = target.id if "id" in target._columns else np.arange(len(target))
    order = np.argsort(ids, kind="stable")
    rows = order[np.minimum(np.searchsorted(ids[order], keys), len(ids) - 1)]
    return np.where(ids[rows] == keys, rows, -1)
