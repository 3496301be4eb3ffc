"""Piecewise-linear generator costs, as points. They add to any polynomial cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Value, take
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, Schema, reference

# Rounded points make some published curves dip. This share of the curve's cost is put down to that.
ROUNDING = 1e-4
DETERRING = 1e3


class Segments(NamedTuple):
    """For every point, the segment that ends there. A curve's first point ends none."""

    exists: Array
    previous: Array
    width: Value
    slope: Value


def _segments(point: TableView) -> Segments:
    curve = 2 * point.rows_of("gen") + point.reactive
    order = np.argsort(curve, kind="stable")
    previous = np.empty_like(order)
    previous[order] = np.roll(order, 1)
    exists = (curve[previous] == curve) & (previous < np.arange(len(point)))
    width = point.power - take(point.power, previous)
    slope = np.where(exists, (point.cost - take(point.cost, previous)) / width, 0.0)
    return Segments(exists, previous, width, slope)


def _rules(point: TableView) -> Iterator[tuple[Array, str]]:
    exists, previous, width, slope = _segments(point)
    alone = ~exists
    alone[previous[exists]] = False
    yield alone, "a cost curve needs at least two points"
    yield exists & (width <= 0), "the points of a cost curve must rise in power, unlike {power:g}"
    dip = (take(slope, previous) - slope) * np.maximum(width, take(width, previous))
    size = np.maximum(np.abs(point.cost), np.abs(take(point.cost, previous)))
    yield (
        exists & exists[previous] & (dip > ROUNDING * size),
        "the cost curve is not convex: its slope falls before {power:g} MW",
    )


SCHEMA = Schema(
    "cost_point",
    (
        reference("gen", "gen"),
        Column("power", "MW"),
        Column("cost", "$/h"),
        Column("reactive", default=0, kind="integer", minimum=0, maximum=1, fixed=True),
    ),
    rules=_rules,
    detail=True,
)


def stamp(block: Block) -> None:
    if block.options.objective != "cost":
        return
    point, base = block.table("cost_point"), block.base_mva
    owner, gen_on = point.rows_of("gen"), block.table("gen").in_service()
    exists, _, _, slope = _segments(point)
    with np.errstate(all="ignore"):
        steepness = np.abs(_segments(block.first.inputs()["cost_point"]).slope)
    for name, reactive in (("pg", 0), ("qg", 1))[: 1 + block.options.ac]:
        ours = exists & (point.reactive == reactive)
        if ours.any():
            priced = np.bincount(owner[ours], minlength=gen_on.shape[-1]) > 0
            height = block.variable(f"gen.{name}_cost", gen_on & priced)
            line = (block[f"gen.{name}"][owner] * base - point.power) * slope + point.cost
            unit = _units(owner[ours], steepness[ours], len(priced)) * base
            above = (height[owner] * unit[owner] - line) / np.maximum(unit[owner], steepness * base)
            block.nonneg(f"cost_point.{name}", above, ours & point.in_service())
            block.cost(height * unit)


def _units(owner: Array, steepness: Array, generators: int) -> Array:
    """The slope that each curve's height counts in, so that its rows are of order 1.

    That is its steepest, but for any far steeper than its others: those only deter.
    """
    gentlest, unit = np.full(generators, np.inf), np.zeros(generators)
    np.minimum.at(gentlest, owner, np.where(steepness > 0, steepness, np.inf))
    np.maximum.at(unit, owner, steepness * (steepness <= DETERRING * gentlest[owner]))
    return np.where(unit > 0, unit, unit[unit > 0].min(initial=np.inf) if unit.any() else 1.0)


DEVICE = Device("cost_point", stamp, SCHEMA)
