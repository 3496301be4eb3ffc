"""The size of a power that may flow either way, for losses that follow it."""

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.network.schema import Array


def absolute(block: Block, table: str, p: Affine, on: Array, loss: Value) -> Affine:
    """abs(p) between the table's pmin and pmax. It is exact one way, and relaxed both ways."""
    low, high = (block.table(table)[limit] / block.base_mva for limit in ("pmin", "pmax"))
    lossy = on & (loss > 0)
    falls, rises = (lossy.any() and block.may_move(f"{table}.{side}") for side in ("pmin", "pmax"))
    two_way = lossy & ((low < 0) | falls) & ((high > 0) | rises)
    size = block.norm_cone(f"{table}.abs_p", [p], two_way, loss)
    # Where the limits may move, the chord between them does not hold.
    bounded = two_way & (high - low < np.inf) & (not (block.options.elastic or falls or rises))
    if block.needs(f"{table}.chord", bounded):
        chord = (p * (high + low) - 2 * high * low) / (high - low)
        block.tighten(f"{table}.chord", chord - size, bounded)
    return size + p * np.where(two_way, 0.0, np.where(high > 0, 1.0, -1.0))
