"""What a block is told about an earlier point, to be stamped around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Value
from coneopf.network.schema import Array
from coneopf_backends.relations import RelationKind

# Devices that read the iterate depend on it under this name, as they do on a column.
ITERATE = "iterate"


class RelationValues(NamedTuple):
    """A `Relation` at a point."""

    kind: RelationKind
    sides: Sequence[Array]
    where: Array
    weight: Value

    @property
    def value(self) -> Array:
        return self.sides[0]

    @property
    def gap(self) -> Array:
        """How far the value lies above the exact one."""
        with np.errstate(all="ignore"):
            return np.where(self.where, -self.kind.residual(self.sides), 0.0)

    def usable_sides(self) -> list[Array]:
        """With the neutral point in each row that is off, or has no derivatives."""
        usable = self.where & self.kind.defined(self.sides)
        pairs = zip(self.sides, self.kind.neutral(len(self.sides)), strict=True)
        return [np.where(usable, side, neutral) for side, neutral in pairs]


@dataclass(frozen=True, eq=False)
class Iterate:
    """The relations at a point, by name. Without penalties they only rebalance the cones.

    With them, each relation that is relaxed to a cone is pulled tight at that price for each per
    unit of power that its slack absorbs, and the others are linearised at the point.
    """

    relations: Mapping[str, RelationValues]
    penalties: Mapping[str, Array] = field(default_factory=dict)
    # The price of a squared step in the first factor of a product.
    proximal: float = 0.0
