"""What a device leaves in a block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.iterate import RelaxedValues
from coneopf.compiler.layout import Kind
from coneopf.network.schema import Array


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


class Relaxed(NamedTuple):
    """An equation that the program holds only as >=.

    It is value = sum(flow^2) / w, or value = norm(flow) if there is no w. `weight` is the power
    that one unit of slack absorbs.
    """

    value: Affine
    w: Affine | None
    flow: Sequence[Affine]
    where: Array
    weight: Value

    def tangent(self, at: RelaxedValues) -> Affine:
        """The tangent plane of the exact value, which lies below it and passes through 0."""
        size = np.sqrt(sum(side**2 for side in at.flow)) if at.w is None else at.w
        slopes = [np.where(at.where & (size > 0), side / size, 0.0) for side in at.flow]
        along = constant(None)
        for side, slope in zip(self.flow, slopes, strict=True):
            along = along + side * slope
        return along * 2.0 - self.w * sum(slope**2 for slope in slopes) if self.w else along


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
    relaxed: dict[str, Relaxed] = field(default_factory=dict)
    ranges: dict[str, tuple[Value, Value]] = field(default_factory=dict)
    excess: dict[str, Excess] = field(default_factory=dict)
    sources: list[tuple[str, Array]] = field(default_factory=list)
    injections: list[tuple[str, Array, Affine]] = field(default_factory=list)
