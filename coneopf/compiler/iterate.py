"""What a block is told about an earlier point, to be stamped around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coneopf.network.schema import Array

# Devices that read the iterate depend on it under this name, as they do on a column.
ITERATE = "iterate"


class RelaxedValues(NamedTuple):
    """The parts of a `Relaxed` equation at a point."""

    value: Array
    w: Array | None
    flow: Sequence[Array]
    where: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Iterate:
    """Per-unit values by name. Without penalties they only rebalance the cones.

    With them, exact equations are linearised at the point, and each relaxed one is pulled tight
    at that price for each per unit of power that its slack absorbs.
    """

    values: Mapping[str, Array]
    relaxed: Mapping[str, RelaxedValues]
    penalties: Mapping[str, Array] = field(default_factory=dict)
    # The price of a squared step in a tap.
    proximal: float = 0.0
