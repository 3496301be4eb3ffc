"""A series impedance in branch-flow form, which never divides by r or x."""

from typing import NamedTuple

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
    block: Block, name: str, ws: Affine, wt: Affine, r: Value, x: Value, on: Array, typical: Value
) -> Series:
    """Join squared voltages ws and wt through r + jx. `typical` is a guess of the flow."""
    p = block.variable(f"{name}.p", on)
    q = block.variable(f"{name}.q", on)
    l = block.variable(f"{name}.l", on)
    block.zero(
        f"{name}.voltage_drop", ws - wt + p * (-2 * r) + q * (-2 * x) + l * (r * r + x * x), on
    )
    block.loss_cone(name, l, ws, [p, q], on, typical)
    return Series(p, q, l, p - l * r, q - l * x)
