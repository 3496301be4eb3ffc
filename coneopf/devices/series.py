"""A series impedance in branch-flow form, which never divides by r or x."""

from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.network.schema import Array


class Series(NamedTuple):
    """Sending-end flow and squared current, and the flow that arrives at the far end."""

    p: Affine
    q: Affine
    l: Affine
    p_end: Affine
    q_end: Affine


def series_impedance(
    block: Block, name: str, ws: Affine, wt: Affine, r: Value, x: Value, on: Array
) -> Series:
    """Join squared voltages ws and wt through r + jx."""
    p = block.variable(f"{name}.p", on)
    q = block.variable(f"{name}.q", on)
    l = block.variable(f"{name}.l", on)
    z2 = r * r + x * x
    block.zero(f"{name}.voltage_drop", ws - wt + p * (-2 * r) + q * (-2 * x) + l * z2, on)
    # A guess of the flow, fitted to PGLib: stiffer branches carry more. It needs no rating.
    block.loss_cone(name, l, ws, [p, q], on, typical=0.25 / np.sqrt(np.sqrt(z2 + 1e-10)))
    return Series(p, q, l, p - l * r, q - l * x)
