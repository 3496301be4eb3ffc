"""What a table holds: its columns, their units and the rules that its rows obey."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from coneopf.errors import UnknownNameError, unknown

Array = NDArray[Any]

# Takes a TableView and yields (rows at fault, cause). A cause may quote columns: "{pmin:g}".
Rules = Callable[[Any], Iterable[tuple[Array, str]]]


@dataclass(frozen=True)
class Column:
    """A column declares one input of a table. Without `default` or `default_from` it is required.

    Args:
        name: Its name within the table.
        unit: Its engineering unit, such as "MW".
        default: The value of rows that give none.
        default_from: Another column that supplies that value.
        kind: "number", "integer" or "text".
        minimum: The least value that is allowed.
        maximum: The greatest.
        refers_to: The table whose ids it holds, or whose positions from 0 if that has no ids.
        limit: "lower" or "upper" for a limit, which has a shadow price and may be infinite.
        modelled: False for a value that is only carried along.
        optional: Whether nan is allowed, and means that the value is not set.
        fixed: Whether it shapes the program, and so cannot change once that is compiled.

    Examples:
        >>> efficiency = Column("efficiency", default=0.9, minimum=0, maximum=1)
    """

    name: str
    unit: str = ""
    default: float | str | None = None
    default_from: str | None = None
    kind: Literal["number", "integer", "text"] = "number"
    minimum: float = -np.inf
    maximum: float = np.inf
    refers_to: str | None = None
    limit: Literal["lower", "upper"] | None = None
    modelled: bool = True
    optional: bool = False
    fixed: bool = False

    @property
    def structural(self) -> bool:
        """Whether it says what is connected to what, and so is fixed once compiled."""
        return self.fixed or self.name == "id" or self.refers_to is not None


def reference(name: str, table: str) -> Column:
    """Return a column that points to rows of another table.

    Args:
        name: The column's name.
        table: The table whose ids it holds, or whose positions if that has no ids.

    Examples:
        >>> reference("from_bus", "bus").refers_to
        'bus'
    """
    return Column(name, kind="integer", refers_to=table)


def flag(name: str, default: bool) -> Column:
    return Column(name, default=int(default), kind="integer", minimum=0, maximum=1)


def limits(
    low: str, high: str, unit: str, default: tuple[float | None, float | None] = (-np.inf, np.inf)
) -> tuple[Column, Column]:
    """Return the two columns of a lower and an upper limit.

    Args:
        low: The name of the lower one.
        high: The name of the upper one.
        unit: The unit of both.
        default: Their defaults. None makes a column required.

    Examples:
        >>> [column.limit for column in limits("pmin", "pmax", "MW")]
        ['lower', 'upper']
    """
    return (
        Column(low, unit, default[0], limit="lower"),
        Column(high, unit, default[1], limit="upper"),
    )


def set_point(name: str, unit: str, minimum: float = -np.inf) -> Column:
    return Column(name, unit, np.nan, minimum=minimum, optional=True)


def voltage_limits(low: str, high: str) -> tuple[Column, Column]:
    return (
        Column(low, "pu", 0.9, minimum=0.0, limit="lower"),
        Column(high, "pu", 1.1, minimum=0.0, limit="upper"),
    )


def rating(name: str, unit: str) -> Column:
    """An upper limit for which 0 means unlimited, as in MATPOWER."""
    return Column(name, unit, 0.0, minimum=0.0, limit="upper")


ID = Column("id", kind="integer")
NAME = Column("name", default="", kind="text", modelled=False)
STATUS = Column("status", default=1, kind="integer")
# The probability that a row is out of service. No stamp reads it.
OUTAGE_RATE = Column("outage_rate", default=0.0, minimum=0.0, maximum=1.0, modelled=False)


@dataclass(frozen=True)
class Schema:
    """A schema declares one table.

    A table with a `status` gains the column `outage_rate`.

    Args:
        name: The table's name.
        columns: Its columns.
        ranges: Pairs of limits that must not cross.
        rules: A function of the table that yields a mask of rows at fault, and the cause.
        switched_on: A function that marks the rows that are on, if `status` does not say.
        detail: Whether its rows are details of another table's, and not equipment of their own.

    Examples:
        >>> columns = (reference("bus", "bus"), *limits("pmin", "pmax", "MW"), STATUS)
        >>> schema = Schema("market", columns, ranges=(("pmin", "pmax"),))
    """

    name: str
    columns: tuple[Column, ...]
    ranges: tuple[tuple[str, str], ...] = ()
    rules: Rules | None = None
    switched_on: Callable[[Any], Array] | None = None
    detail: bool = False

    def __post_init__(self) -> None:
        names = {column.name for column in self.columns}
        if STATUS.name in names and OUTAGE_RATE.name not in names:
            object.__setattr__(self, "columns", (*self.columns, OUTAGE_RATE))

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def references(self) -> dict[str, str]:
        """The table that each referring column points to."""
        return {c.name: c.refers_to for c in self.columns if c.refers_to}

    def column(self, name: str) -> Column:
        if name not in self.by_name:
            known = (f"{self.name}.{other}" for other in self.by_name)
            raise unknown("column", f"{self.name}.{name}", known)
        return self.by_name[name]


# Filled by registering devices. A table comes after those that it refers to.
SCHEMAS: dict[str, Schema] = {}


def schema_of(table: str) -> Schema:
    if table not in SCHEMAS:
        raise unknown("table", table, SCHEMAS)
    return SCHEMAS[table]


def split_name(name: str) -> tuple[str, str]:
    """Split "table.column"."""
    table, dot, column = str(name).partition(".")
    if not dot:
        known = (f"{s.name}.{c.name}" for s in SCHEMAS.values() for c in s.columns)
        same = [full for full in known if full.endswith(f".{name}")]
        hint = f"did you mean {' or '.join(map(repr, same))}?" if same else 'write "table.column"'
        raise UnknownNameError(f"unknown column {name!r}; {hint}")
    return table, column
