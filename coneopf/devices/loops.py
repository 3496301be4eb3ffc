"""Kirchhoff's voltage law for angles: around every loop, the branches' angles sum to zero.

Bus angles stand in for a cycle basis. The optimum is the same, and the rows stay valid when a
branch is switched.
"""

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.devices.branch import angle_across
from coneopf.devices.islands import references
from coneopf.network.schema import Array
from coneopf.network.topology import potentials

LOOP = "branch.loop"


def stamp(block: Block) -> None:
    branch, bus = block.table("branch"), block.table("bus")
    if block.options.formulation == "soc" or not len(branch):
        return
    f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    on = bus.in_service()
    theta = block.variable("bus.theta", on)
    closed = branch.in_service()
    left_over = theta[f] - theta[t] - block["branch.linear_angle"]
    block.zero(LOOP, left_over + _give(block, closed), closed)
    # A row pins each island as first compiled. One that splits off later floats, to no harm.
    pinned = on & (references(branch) == np.arange(len(bus)))
    if block.layout.has("bus.reference"):
        pinned = pinned & block.layout.kept("bus.reference", len(bus))
    block.zero("bus.reference", theta, pinned)


def _give(block: Block, closed: Array) -> Affine:
    """Far from an exact point, linearised loops may only close if they are let off at a price."""
    iterate = block.linearised_at()
    if not iterate or LOOP not in iterate.penalties:
        return constant(None)
    ahead, behind = (block.variable(f"{LOOP}.{side}", closed) for side in ("ahead", "behind"))
    block.nonneg(f"{LOOP}.ahead.min", ahead, closed)
    block.nonneg(f"{LOOP}.behind.min", behind, closed)
    block.cost((ahead + behind) * iterate.penalties[LOOP], Kind.TIE_BREAK)
    return ahead - behind


def _bus_angles(point: Point) -> Array:
    """Add up the branches' exact angles along a spanning tree of the stiffest branches."""
    bus, branch = point.table("bus"), point.table("branch")
    angle = np.zeros((*point.leading, len(bus)))
    if len(branch):
        first = point.block.first.branch
        order = np.argsort(np.hypot(first.r, first.x), kind="stable")
        ends = branch.rows_of("from_bus"), branch.rows_of("to_bus")
        across = angle_across(point)
        angle = np.rad2deg(potentials(*ends, branch.in_service(), across, order, len(bus)))
    roots = np.broadcast_to(references(branch), angle.shape)
    angle = angle + np.take_along_axis(bus.va - angle, roots, axis=-1)
    return np.where(bus.in_service(), angle, 0.0)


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
)
