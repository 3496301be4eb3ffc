"""What a device leaves in a block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.layout import Kind
from coneopf.network.schema import Array
from coneopf_backends.relations import RelationKind


class Term(NamedTuple):
    """Adds value * x[columns] to rows + shift of one kind. Without columns it is a constant."""

    kind: Kind
    rows: Array | None
    shift: int
    columns: Array | None
    value: Value

    @property
    def length(self) -> int:
        if self.rows is not None:
            return len(self.rows)
        return int(self.value.shape[-1]) if self.columns is None else len(self.columns)


class Named(NamedTuple):
    """A variable or expression. With a unit it is also a result."""

    expression: Affine
    where: Array
    unit: str | None

    def same_as(self, other: "Named") -> bool:
        """True only for a plain variable, which no data can have changed."""
        return self.expression.is_plain() and other.expression.is_plain()


class Relation(NamedTuple):
    """A nonconvex equation between affine sides: the first is a function of the others.

    One that relaxes to a cone has a `weight`: the power that one unit of its slack absorbs.
    """

    kind: RelationKind
    sides: Sequence[Affine]
    where: Array
    weight: Value = None

    def tangent(self, at: Sequence[Value]) -> Affine:
        """The tangent plane of that function, at these values of the sides."""
        plane = constant(self.kind.value(at))
        slopes = self.kind.gradient(at)
        for side, seen, slope in zip(self.sides[1:], at[1:], slopes[1:], strict=True):
            if type(slope) is not float or slope:  # a fixed 0 needs no entries
                plane = plane + (side - seen) * slope
        return plane


class Excess(NamedTuple):
    """How a variable moves an input column: in which direction, and whether it moves its square."""

    column: str
    sign: float
    squared: bool


def moved_limit(limit: float, step: float, squared: bool) -> float:
    """Where a limit ends up once it, or its square, has moved by `step`. All in per unit."""
    return math.sqrt(max(limit**2 + step, 0.0)) if squared else limit + step


@dataclass
class DeviceStamp:
    """What one device stamped, and the columns and expressions that it read to do so."""

    reads: set[str] = field(default_factory=set)
    # The limits that rows were derived from.
    rests_on: set[str] = field(default_factory=set)
    terms: list[Term] = field(default_factory=list)
    named: dict[str, Named] = field(default_factory=dict)
    relations: dict[str, Relation] = field(default_factory=dict)
    ranges: dict[str, tuple[Value, Value]] = field(default_factory=dict)
    excess: dict[str, Excess] = field(default_factory=dict)
    sources: list[tuple[str, Array]] = field(default_factory=list)
    injections: list[tuple[str, Array, Affine]] = field(default_factory=list)
    # Those of the injections by which loads give way.
    relief: list[tuple[str, Array, Affine]] = field(default_factory=list)
