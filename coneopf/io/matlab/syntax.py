"""The syntax tree of a case file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Reference:
    """A variable, a field such as `mpc.bus`, or a function; MATLAB writes them all alike."""

    name: str
    arguments: Sequence[Expression] | None = None
    braces: bool = False


@dataclass(frozen=True, slots=True)
class Operation:
    """An operator with its operands. `:` has two or three in a range and none as a subscript."""

    symbol: str
    operands: Sequence[Expression]


@dataclass(frozen=True, slots=True)
class Literal:
    """Rows between square brackets or curly braces, each with its line."""

    rows: Sequence[tuple[int, Sequence[Expression]]]
    braces: bool


Expression = float | str | Reference | Operation | Literal


@dataclass(frozen=True, slots=True)
class Assignment:
    line: int
    target: Reference
    value: Expression
    column_names: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A function called for its outputs or its effect: `[PQ, PV] = idx_bus`, `return`."""

    line: int
    function: str
    outputs: Sequence[str]


@dataclass(frozen=True, slots=True)
class Conditional:
    """`if` with its `else`. An `elseif` is a conditional inside `otherwise`."""

    line: int
    condition: Expression
    then: Sequence[Statement]
    otherwise: Sequence[Statement]


Statement = Assignment | Call | Conditional


@dataclass(frozen=True, slots=True)
class Routine:
    """The statements of a function and the names that it returns, or those of a script."""

    outputs: Sequence[str]
    statements: Sequence[Statement]
