"""On-load tap changers: a branch's ratio may move continuously from tap_min to tap_max."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine
from coneopf.compiler.block import Block
from coneopf.compiler.point import Point
from coneopf.devices.product import times_voltage
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column

# Both are 0 for a fixed ratio.
COLUMNS = (
    Column("tap_min", "", 0.0, minimum=0.0, limit="lower"),
    Column("tap_max", "", 0.0, minimum=0.0, limit="upper"),
)


def rules(branch: TableView) -> Iterator[tuple[Array, str]]:
    yield (
        adjustable(branch) & ((branch.tap_min == 0) | (branch.tap_max == np.inf)),
        "a tap changer needs a tap_min above 0 and a finite tap_max",
    )


def adjustable(branch: TableView) -> Array:
    return branch.tap_max > 0


def ratio(branch: TableView) -> Array:
    """The ratio in the data. A tap changer keeps it under dc, and in loop's angles."""
    return np.where(branch.tap == 0, 1.0, branch.tap)


def behind_tap(block: Block, w_from: Affine, tap: Array, on: Array) -> Affine:
    """The squared voltage on the far side of the tap."""
    branch = block.table("branch")
    if not block.needs("branch.step", moves := on & adjustable(branch)):
        return w_from / tap**2
    block.variable("branch.step", moves, sets="branch.tap")  # 1 / tap^2
    low, high = (np.where(moves, 1 / limit**2, 1.0) for limit in (branch.tap_max, branch.tap_min))
    stepped = times_voltage(block, "branch.step", low, high, branch.rows_of("from_bus"), moves)
    return stepped + w_from * np.where(moves, 0.0, 1 / tap**2)


def chosen_ratio(point: Point) -> Array:
    fixed = ratio(point.table("branch"))
    if "branch.step" not in point.block.named:
        return fixed
    return np.where(point.block.named["branch.step"].where, point.pu("branch.step") ** -0.5, fixed)
