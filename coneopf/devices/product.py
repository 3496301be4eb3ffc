"""A variable times a bus's squared voltage, as taps need it."""

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant, take
from coneopf.compiler.block import Block, Range
from coneopf.network.schema import Array


def times_voltage(
    block: Block, name: str, low: Value, high: Value, buses: Array, where: Array
) -> Affine:
    """Keep the variable `name` from low to high, and return a variable for its product with w."""
    if not block.needs(f"{name}.product", where):
        return constant(0.0)
    bus = block.table("bus")
    block.between(name, low, block[name], high, where)
    w_range: Range = (0.0, np.inf)
    if not block.options.elastic:  # or else the voltage limits may give way
        w_range = take(bus.vmin, buses) ** 2, take(bus.vmax, buses) ** 2
    return block.product(name, block[name], block["bus.w"][buses], (low, high), w_range, where)
