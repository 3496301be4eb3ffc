"""A variable times a bus's squared voltage, as taps need it."""

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant, take
from coneopf.compiler.block import Block
from coneopf.compiler.layout import Kind
from coneopf.network.schema import Array


def times_voltage(
    block: Block, name: str, low: Value, high: Value, buses: Array, where: Array
) -> Affine:
    """Keep the variable `name` from low to high, and return a variable for its product with w.

    That is McCormick's envelope, or the tangent plane while an exact point is sought.
    """
    if not block.needs(f"{name}.product", where):
        return constant(0.0)
    t, w, bus = block[name], block["bus.w"][buses], block.table("bus")
    block.between(name, low, t, high, where)
    product = block.variable(f"{name}.product", where)
    if iterate := block.linearised_at():
        t0, w0 = iterate.values[name], take(iterate.values["bus.w"], buses)
        block.zero(f"{name}.tangent", t * w0 + w * t0 - t0 * w0 - product, where)
        # The tangent's error is the product of two steps, so this one is charged for.
        distance = block.variable(f"{name}.distance", where)
        block.rotated_cone(f"{name}.proximal", distance, constant(1.0), [t - t0], where)
        block.cost(distance * iterate.proximal, Kind.TIE_BREAK)
        return product
    w_low, w_high = take(bus.vmin, buses) ** 2, take(bus.vmax, buses) ** 2
    for t_side, t_end, t_sign in (("low", low, 1.0), ("high", high, -1.0)):
        if block.options.elastic:  # the voltage limits may give way
            block.nonneg(f"{name}.{t_side}", (product - w * t_end) * t_sign, where)
            continue
        for w_side, w_end, w_sign in (("low", w_low, 1.0), ("high", w_high, -1.0)):
            corner = product - t * w_end - w * t_end + t_end * w_end  # (t - t_end)(w - w_end)
            block.nonneg(
                f"{name}.{t_side}_{w_side}", corner * (t_sign * w_sign), where & (w_end < np.inf)
            )
    return product
