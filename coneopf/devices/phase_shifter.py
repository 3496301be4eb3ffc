"""Phase shifters: a branch's shift may move continuously from shift_min to shift_max.

The shift may be a first stage, and is held after an outage. soc and sdp have no bus angles, so
their shift means nothing until recovery.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.point import Point
from coneopf.devices.product import times_voltage
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, limits

# Both are 0 for a fixed shift.
COLUMNS = (
    *limits("shift_min", "shift_max", "deg", (0.0, 0.0)),
    # A series compensator turns the voltage V by adding vq = -V shift at right angles to it.
    Column("vq_min", "pu", -np.inf, maximum=0.0, limit="lower"),
    Column("vq_max", "pu", np.inf, minimum=0.0, limit="upper"),
)
PHASE = "branch.phase"


def rules(branch: TableView) -> Iterator[tuple[Array, str]]:
    yield (
        (branch.shift_min < -180) | (branch.shift_max > 180),
        "a phase shifter needs shift_min and shift_max from -180 to 180 degrees",
    )


def shifting(branch: TableView) -> Array:
    return np.asarray((branch.shift_min != 0) | (branch.shift_max != 0))


def shift_range(branch: TableView) -> tuple[Array, Array]:
    """The least and greatest shift, in radians."""
    if not (moves := shifting(branch)).any():
        return (fixed := np.deg2rad(branch.shift)), fixed
    return (
        np.deg2rad(np.where(moves, branch.shift_min, branch.shift)),
        np.deg2rad(np.where(moves, branch.shift_max, branch.shift)),
    )


def phase(block: Block, on: Array) -> Affine:
    """The shift in radians: a variable where it moves, and the data elsewhere."""
    branch = block.table("branch")
    if not block.needs(PHASE, moves := on & shifting(branch)):
        return constant(np.deg2rad(branch.shift))
    chosen = block.variable(PHASE, moves, sets="branch.shift")
    block.within(PHASE, chosen, "shift_min", "shift_max", moves)
    _limit_series_voltage(block, chosen, moves)
    return chosen + constant(np.deg2rad(np.where(moves, 0.0, branch.shift)))


def _limit_series_voltage(block: Block, shift: Affine, moves: Array) -> None:
    """Times V, the limits read vq_min V <= -w shift <= vq_max V, and V^2 <= w is enough.

    Neither limit gains from a lower V, so that cone is exact and needs no relation.
    """
    branch = block.table("branch")
    below, above = moves & (branch.vq_min > -np.inf), moves & (branch.vq_max < np.inf)
    if not block.needs("branch.vq_min", limited := below | above):
        return
    v = constant(np.ones(len(branch)))
    if block.options.ac:
        buses, v = branch.rows_of("from_bus"), block.variable("branch.v", limited)
        block.rotated_cone("branch.v.cone", block["bus.w"][buses], constant(1.0), [v], limited)
        block.define("branch.turn", shift, limited)
        shift = times_voltage(block, "branch.turn", *shift_range(branch), buses, limited)
    for column, sign, where in (("vq_min", -1.0, below), ("vq_max", 1.0, above)):
        room = (v * np.where(where, branch[column], 0.0) + shift) * sign
        block.nonneg(f"branch.{column}", room + block.give(f"branch.{column}", where), where)


def chosen_shift(point: Point) -> Array:
    """In degrees."""
    fixed = point.table("branch").shift
    if PHASE not in point.block.named:
        return fixed
    return np.where(point.block.named[PHASE].where, np.rad2deg(point.pu(PHASE)), fixed)
