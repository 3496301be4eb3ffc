"""Piecewise-linear generator costs, as points. They add to any polynomial cost.

A curve needs two or more points in rising order, and its end segments extend beyond them. It must
be convex, but for dips of 1e-4 of the cost. A point may repeat, and a curve whose points are all
equal is a constant cost.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value, take
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.devices.commitment import is_decided, running, switched
from coneopf.devices.gen_limits import may_be_brief, transition_limit
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, Schema, reference

# Rounded points make some published curves dip. This share of the curve's cost is put down to that.
ROUNDING = 1e-4
DETERRING = 1e3


class Segments(NamedTuple):
    """For every point, the segment that ends there. A curve's first point ends none."""

    exists: Array
    previous: Array
    # All points, curve by curve.
    order: Array
    width: Value
    slope: Value


def _segments(point: TableView) -> Segments:
    curve = 2 * point.rows_of("gen") + point.reactive
    order = np.argsort(curve, kind="stable")
    previous = np.empty_like(order)
    previous[order] = np.roll(order, 1)
    exists = (curve[previous] == curve) & (previous < np.arange(len(point)))
    width = point.power - take(point.power, previous)
    rises = exists & (width != 0)
    slope = np.where(rises, (point.cost - take(point.cost, previous)) / width, 0.0)
    return Segments(exists, previous, order, width, slope)


def _last_that(holds: Array, order: Array) -> Array:
    """For every point, the last one up to it, in that order, for which something holds."""
    place = np.maximum.accumulate(np.where(holds[..., order], np.arange(len(order)), 0), axis=-1)
    return np.asarray(order[place][..., np.argsort(order)])


def _binding(segments: Segments) -> Array:
    """A repeated point adds no segment, unless the whole curve is that point: a constant cost."""
    exists, _, order, width, _ = segments
    rises = exists & (width != 0)
    starts = np.flatnonzero(~exists[order])
    curve = (np.cumsum(~exists[order]) - 1)[np.argsort(order)]
    curve_rises = np.logical_or.reduceat(rises[..., order], starts, axis=-1)
    return np.asarray(rises | (exists & ~curve_rises[..., curve]))


def segment_costs(point: TableView, power: Array) -> Array:
    """The cost of a power along the segment that ends at each point; -inf where none does."""
    with np.errstate(all="ignore"):
        segments = _segments(point)
    return np.where(
        _binding(segments), (power - point.power) * segments.slope + point.cost, -np.inf
    )


def _rules(point: TableView) -> Iterator[tuple[Array, str]]:
    exists, previous, order, width, slope = _segments(point)
    alone = ~exists
    alone[previous[exists]] = False
    yield alone, "a cost curve needs at least two points"
    size = np.maximum(np.abs(point.cost), np.abs(take(point.cost, previous)))
    jumps = (width == 0) & (np.abs(point.cost - take(point.cost, previous)) > ROUNDING * size)
    yield (
        exists & ((width < 0) | jumps),
        "the points of a cost curve must rise in power, unlike {power:g}",
    )
    rises = exists & (width != 0)
    before = _last_that(rises | ~exists, order)[..., previous]
    width, slope, before = np.broadcast_arrays(width, slope, before)
    width_before, slope_before = (np.take_along_axis(v, before, -1) for v in (width, slope))
    dip = (slope_before - slope) * np.maximum(width, width_before)
    yield (
        rises & exists[before] & (dip > ROUNDING * size),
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
    segments = _segments(point)
    exists, slope = segments.exists, segments.slope
    with np.errstate(all="ignore"):
        steepness = np.abs(_segments(block.first.inputs()["cost_point"]).slope)
    for name, reactive in (("pg", 0), ("qg", 1))[: 1 + block.options.ac]:
        ours = exists & (point.reactive == reactive)
        if ours.any():
            priced = np.bincount(owner[ours], minlength=gen_on.shape[-1]) > 0
            height = block.variable(f"gen.{name}_cost", gen_on & priced)
            power, on = block[f"gen.{name}"][owner] * base, running(block)[owner]
            line = (power - on * point.power) * slope + on * point.cost
            if name == "pg" and is_decided(block):
                line = line + _premium(block, segments)
            unit = _units(owner[ours], steepness[ours], len(priced)) * base
            above = (height[owner] * unit[owner] - line) / np.maximum(unit[owner], steepness * base)
            block.nonneg(
                f"cost_point.{name}", above, ours & _binding(segments) & point.in_service()
            )
            block.cost(height * unit)


def _premium(block: Block, segments: Segments) -> Affine:
    """How far the cost lies above each segment's line while a unit starts or is about to stop.

    Its output is then low, where the curve's first segment is the higher one. This changes no
    schedule's cost, and tightens the relaxation as in Knueven, Ostrowski and Watson.
    """
    point, order = block.table("cost_point"), segments.order
    owner, begins = point.rows_of("gen"), _last_that(~segments.exists, order)
    first = order[np.minimum(np.argsort(order)[begins] + 1, len(order) - 1)]
    rises = take(segments.width, first) != 0

    def above(column: str) -> Value:
        power = take(transition_limit(block, column), owner) * block.base_mva
        line = (power - point.power) * segments.slope + point.cost
        lowest = (power - take(point.power, first)) * take(segments.slope, first)
        excess = lowest + take(point.cost, first) - line
        convex = take(segments.slope, first) <= segments.slope
        return np.where(switched(block)[owner] & rises & convex & (excess > 0), excess, 0.0)

    starting, ending = above("ramp_startup"), above("ramp_shutdown")
    both = np.where(take(may_be_brief(block), owner), np.minimum(starting, ending), 0.0)
    at_start: Affine = block["gen.startup"][owner] * starting
    at_end: Affine = block["gen.ends"][owner] * (ending - both)
    return at_start + at_end


def _units(owner: Array, steepness: Array, generators: int) -> Array:
    """The slope that each curve's height counts in, so that its rows are of order 1.

    That is its steepest, but for any far steeper than its others: those only deter.
    """
    gentlest, unit = np.full(generators, np.inf), np.zeros(generators)
    np.minimum.at(gentlest, owner, np.where(steepness > 0, steepness, np.inf))
    np.maximum.at(unit, owner, steepness * (steepness <= DETERRING * gentlest[owner]))
    return np.where(unit > 0, unit, unit[unit > 0].min(initial=np.inf) if unit.any() else 1.0)


DEVICE = Device("cost_point", stamp, SCHEMA)
