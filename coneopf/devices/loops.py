"""Bus angles: the reference of each island, and the angles that a point implies.

An island's reference is its first bus of type 3, or else its first bus. Under loop and dc angles do
not wrap, so the shifts around a loop must sum to about 0, and not to 360 degrees.

`bus.va` adds up the branches' own angles along a spanning tree of the lowest impedances, and
`branch.loop_error` is what the remaining branches disagree by.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.bounds import VariableBounds
from coneopf.compiler.device import Device, Output
from coneopf.compiler.point import Point
from coneopf.devices.islands import references
from coneopf.devices.tree_angles import above_reference, at_reference
from coneopf.network.schema import Array

# Kirchhoff's voltage law: around every loop, the branches' angles sum to zero.
LOOP = "branch.loop"
THETA = "bus.theta"


def bus_angle_difference(block: Block) -> Affine:
    """Bus angles stand in for a cycle basis, and stay valid when a branch is switched."""
    if not block.options.angles:
        return constant(None)
    branch = block.table("branch")
    theta = block.variable(THETA, block.table("bus").in_service())
    return theta[branch.rows_of("from_bus")] - theta[branch.rows_of("to_bus")]


def angle_across(point: Point) -> Array:
    """The from bus's angle less the to bus's that the branch's own flow implies, in radians."""
    if not point.block.options.ac:
        return point.pu("branch.across")
    series = np.arctan2(point.pu("branch.imag"), point.pu("branch.real"))
    across: Array = series + np.deg2rad(point["branch.shift"])
    return across


def stamp(block: Block) -> None:
    """A row pins each island as first compiled. One that splits off later floats, to no harm."""
    branch, bus = block.table("branch"), block.table("bus")
    if not block.options.angles or not len(branch):
        return
    pinned = bus.in_service() & (references(branch) == np.arange(len(bus)))
    if block.layout.has("bus.reference"):
        pinned = pinned & block.layout.kept("bus.reference", len(bus))
    block.zero("bus.reference", block[THETA], pinned)


def _bounds(block: Block) -> Iterator[VariableBounds]:
    """An island that an outage splits off floats, so some optimum has its reference at 0."""
    if THETA in block.named:
        roots = references(block.table("branch"))
        reach = np.where(roots == np.arange(roots.shape[-1]), 0.0, np.inf)
        yield THETA, (-reach, reach)


def _bus_angles(point: Point) -> Array:
    """Add up the branches' exact angles along a spanning tree of the stiffest branches."""
    bus, branch = point.table("bus"), point.table("branch")
    angle = bus.va
    if len(branch):
        first = point.block.first.branch
        order = np.argsort(np.hypot(first.r, first.x), kind="stable")
        above = np.rad2deg(above_reference(branch, angle_across(point), order))
        angle = above + at_reference(branch, bus.va)
    return np.where(bus.in_service(), angle, 0.0)


def angles_from_reference(point: Point) -> Array:
    """What the point's flows imply for the variable `THETA`."""
    va = point["bus.va"]
    roots = np.broadcast_to(references(point.table("branch")), va.shape)
    return np.asarray(np.deg2rad(va - np.take_along_axis(va, roots, axis=-1)))


def _loop_error(point: Point) -> Array:
    """The sum of the exact angles around the loop that each branch closes in that tree."""
    branch = point.table("branch")
    if not len(branch):
        return np.zeros(0)
    va = point["bus.va"]
    across = va[..., branch.rows_of("from_bus")] - va[..., branch.rows_of("to_bus")]
    return np.where(branch.in_service(), (point["branch.angle"] - across + 180) % 360 - 180, 0.0)


DEVICE = Device(
    "loops",
    stamp,
    outputs={"bus.va": Output("deg", _bus_angles), "branch.loop_error": Output("deg", _loop_error)},
    bounds=_bounds,
)
