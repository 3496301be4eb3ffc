"""A series impedance in branch-flow form, which never divides by r or x."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block, Range
from coneopf.compiler.bounds import VariableBounds, by_voltage
from coneopf.network.schema import Array


class Terminal(NamedTuple):
    """A squared voltage, and the power that flows past it."""

    w: Affine
    p: Affine
    q: Affine


def beyond(sending: Terminal, l: Affine, r: Value, x: Value) -> Terminal:
    """What arrives at the far end of r + jx, with a squared current l."""
    w, p, q = sending
    return Terminal(w + p * (-2 * r) + q * (-2 * x) + l * (r * r + x * x), p - l * r, q - l * x)


def size(r: Value, x: Value) -> Value:
    """abs(r + jx), with a derivative at 0."""
    return np.sqrt(r * r + x * x + 1e-30)


def series_current(
    block: Block, name: str, sending: Terminal, weight: Value, where: Array
) -> Affine:
    """A variable for the squared current, in its loss cone."""
    l = block.variable(name, where)
    flow: Sequence[Affine] = [side for side in (sending.p, sending.q) if side.terms]
    block.loss_cone(name, l, sending.w, flow, where, weight)
    return l


def series_bounds(
    block: Block, table: str, buses: str, flows: Sequence[str], z: Array, tap: Value = 1.0
) -> Iterator[VariableBounds]:
    """The cone and the voltage drop give vt^2 >= (z sqrt(l) - vs)^2, even with a slack cone."""
    series, l = block.table(table), f"{table}.l"

    def limits(name: str, vmax: Array) -> Range:
        vs, vt = vmax[..., series.rows_of("from_bus")] / tap, vmax[..., series.rows_of("to_bus")]
        current = np.where(block.named[l].where, (vs + vt) / z, np.inf)
        most = current * (current if name == l else vs)
        return -most, most

    yield from by_voltage(block, buses, (l, *flows), limits)


def limit_current(block: Block, column: str, l: Affine, on: Array) -> None:
    """The rating is the MVA that the current would carry at 1 per unit of voltage."""
    rate, rated, unit = block.rating(column, on)
    if block.needs(column, rated):
        block.nonneg(
            column,
            (block.give(column, rated, squared=True) + rate**2 - l) * unit**2,
            rated,
            lazy=True,
        )
