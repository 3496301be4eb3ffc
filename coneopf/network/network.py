"""The power network: a set of validated, immutable tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.display import html_section, plain
from coneopf.errors import InputError
from coneopf.network import validation
from coneopf.network.inputs import Inputs
from coneopf.network.schema import SCHEMAS, Array, schema_of, split_name
from coneopf.network.table import Table, as_array, complete_rows, fit_rows
from coneopf.network.validation import Fault

_TOTALS = {
    "load": ("bus.pd", "dc_bus.pd"),
    "generating capacity": ("gen.pmax", "dc_gen.pmax"),
    "available wind": ("wind.available",),
}


class _Tables(dict[str, Table]):
    """A table that was never given is empty, also when its device is registered later."""

    def __missing__(self, name: str) -> Table:
        schema = schema_of(name)
        none = np.zeros(0, dtype=np.intp)
        targets = dict.fromkeys(schema.references, none)
        self[name] = Table(name, complete_rows(schema, {}), none, _targets=targets)
        return self[name]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network holds tables of buses, branches, generators and other devices, in engineering
    units.

    `net.bus.pd` and `net["bus.pd"]` are the same read-only array. Rows keep their file order,
    out-of-service ones included. `set` and `add` return a new network.

    Attributes:
        base_mva: The power that is 1 per unit.
        name: The name of the case.
        source: Where it was read from.

    Examples:
        >>> net.gen.pmax.tolist()
        [320.0, 120.0, 160.0]
    """

    _tables: _Tables
    base_mva: float
    name: str
    source: str
    _notes: tuple[str, ...]

    @classmethod
    def from_tables(
        cls,
        tables: Mapping[str, Mapping[str, ArrayLike]],
        *,
        base_mva: float = 100.0,
        name: str = "network",
        source: str = "",
        lines: Mapping[str, ArrayLike] | None = None,
        notes: Sequence[str] = (),
    ) -> "Network":
        """Build a network from tables of columns. Columns that are left out take their defaults.

        Readers give `source` and each row's `lines`, so that errors can name the place.

        Args:
            tables: The values, as {table: {column: values}}.
            base_mva: The power that is 1 per unit.
            name: The name of the case.
            notes: Sentences for `Network.notes`.

        Examples:
            >>> bus = {"id": [1], "type": [3], "pd": [50]}
            >>> gen = {"bus": [1], "pmax": [80], "c1": [20]}
            >>> tiny = co.Network.from_tables({"bus": bus, "gen": gen})
            >>> round(co.compile(tiny, "dc").solve().objective)
            1000
        """
        place = f"{source}: " if source else ""
        if not (isinstance(base_mva, int | float | np.number) and 0 < base_mva < np.inf):
            raise InputError(f"{place}the MVA base must be a positive number, not {base_mva!r}")
        built = {}
        for table, given in tables.items():
            columns = complete_rows(schema_of(table), given)
            rows = len(next(iter(columns.values())))
            at_line = np.array((lines or {}).get(table, [0] * rows))
            built[table] = Table(table, columns, at_line, frozenset(given))
        if not len(built.get("bus", ())):
            raise InputError(f"{place}the network has no buses")
        empty = cls(_Tables(), float(base_mva), name, source, tuple(notes))
        return empty._with(built, _all_columns(built), source)

    def __getattr__(self, table: str) -> Table:
        if table.startswith("_"):
            raise AttributeError(table)
        return self._tables[table]

    def __getitem__(self, name: str) -> Array:
        table, column = split_name(name)
        return self._tables[table][column]

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *SCHEMAS]

    @property
    def tables(self) -> list[str]:
        """These are the names of the tables that have rows."""
        return [name for name in SCHEMAS if len(self._tables[name])]

    @property
    def notes(self) -> list[str]:
        """These sentences say what the reader did not use, and what is switched off."""
        inputs, notes = self.inputs(), list(self._notes)
        for name in self.tables:
            off = np.flatnonzero(~inputs[name].in_service())
            if len(off) and not SCHEMAS[name].detail:
                shown = "; ".join(self.label(name, row) for row in off[:3])
                more = f"; and {len(off) - 3} more" if len(off) > 3 else ""
                notes.append(f"Out of service: {shown}{more}.")
        return notes

    def set(self, changes: Mapping[str, ArrayLike]) -> "Network":
        """Return a network with some columns replaced.

        Args:
            changes: New values by column. A scalar applies to every row.

        Examples:
            >>> net.set({"gen.pmin": 0}).gen.pmin.tolist()
            [0.0, 0.0, 0.0]
        """
        if not isinstance(changes, Mapping):
            raise InputError('changes must be a mapping such as {"bus.pd": values}')
        changed: dict[str, Table] = {}
        for name, values in changes.items():
            table, column = split_name(name)
            old = changed.get(table, self._tables[table])
            array = fit_rows(name, as_array(name, SCHEMAS[table].column(column), values), len(old))
            columns = {**old._columns, column: array}
            changed[table] = replace(old, _columns=columns, _given=old._given | {column})
        return self._with(changed, list(changes))

    def add(self, table: str, /, **columns: ArrayLike) -> "Network":
        """Return a network with a further row, or several if the values are arrays.

        Args:
            table: The table to extend.
            columns: The new values by column. Columns that are left out take their defaults.

        Examples:
            >>> net.add("wind", bus=5, rating=50, available=20).wind.bus.tolist()
            [7, 8, 5]
        """
        old = self._tables[table]
        if not columns:
            raise InputError(f"a new {table} row needs its columns: {', '.join(old.keys())}")
        new = complete_rows(SCHEMAS[table], columns)
        joined = {name: np.concatenate([old[name], values]) for name, values in new.items()}
        added = len(next(iter(new.values())))
        grown = {
            table: Table(table, joined, np.pad(old._lines, (0, added)), old._given | {*columns})
        }
        return self._with(grown, _all_columns(grown))

    def label(self, table: str, row: int) -> str:
        """Return the name by which messages refer to a row.

        Args:
            table: The row's table.
            row: Its position, from 0.

        Examples:
            >>> net.label("bus", 2)
            'bus 3'
        """
        return validation.label(self._tables[table], int(row))

    def inputs(self, varying: Mapping[str, Any] | None = None) -> Inputs:
        """The view that devices read, with some columns replaced."""
        return Inputs(self._tables, varying or {})

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self._tables[name])} {name}" for name in self.tables)
        return f"<Network {self.name}: {counts}>"

    def __str__(self) -> str:
        inputs, totals = self.inputs(), []
        for title, names in _TOTALS.items():
            present = [name for name in names if split_name(name)[0] in self.tables]
            power = [self[name][inputs[split_name(name)[0]].in_service()].sum() for name in present]
            totals += [f"{title} {sum(power):,.6g} MW"] if present else []
        lines = [repr(self)[1:-1], f"In service: {', '.join(totals)}"]
        return "\n".join(map(plain, [*lines, *(f"Note: {note}" for note in self.notes)]))

    def _repr_html_(self) -> str:
        tables = (html_section(name, self._tables[name]._repr_html_()) for name in self.tables)
        return f"<pre>{escape(str(self))}</pre>{''.join(tables)}"

    def _with(self, changed: Mapping[str, Table], names: list[str], source: str = "") -> "Network":
        """A copy with these tables, after checking the named columns and all that they affect."""
        tables = _Tables({**self._tables, **changed})
        inputs = Inputs(tables, {})

        def refuse(faults: Iterable[Fault]) -> None:
            for fault in faults:
                raise InputError(fault.describe(inputs, source))

        refuse(validation.value_faults(inputs, names))
        for name, table in changed.items():
            tables[name] = replace(table, _columns=_narrowed(table))
        if any(SCHEMAS[t].column(c).structural for t, c in map(split_name, names)):
            for name, table in list(tables.items()):
                refuse(validation.repeated_ids(table))
                targets = {}
                for column, target in SCHEMAS[name].references.items():
                    targets[column] = validation.find_rows(table[column], tables[target])
                    if (missing := targets[column] < 0).any():
                        cause = f"{name}.{column} is {{{column}}}, but there is no such {target}"
                        refuse([Fault(name, missing, cause)])
                tables[name] = replace(table, _targets=targets)
        refuse(validation.rule_faults(inputs, names))
        return replace(self, _tables=tables)


def _all_columns(tables: Mapping[str, Table]) -> list[str]:
    return [f"{name}.{column}" for name in tables for column in SCHEMAS[name].by_name]


def _narrowed(table: Table) -> dict[str, Array]:
    return {
        c.name: table[c.name].astype(np.int64, copy=False) if c.kind == "integer" else table[c.name]
        for c in SCHEMAS[table._name].columns
    }
