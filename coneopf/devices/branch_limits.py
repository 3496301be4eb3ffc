"""Ratings and angle limits of branches, and the cuts that tighten `soc`.

Under dc a rating always limits abs(p). Otherwise angle limits are half-planes on the voltage
product. Where their range is 180 degrees or wider, each applies on its own, and only within 90
degrees of the shift. Under soc and sdp, parallel branches share one voltage product, and each
branch with a narrower range gets two lifted cuts.
"""

import numpy as np

from coneopf.compiler.affine import Affine, take
from coneopf.compiler.block import Block
from coneopf.compiler.point import Point
from coneopf.devices.phase_shifter import PHASE, shift_range, shifting
from coneopf.devices.pi_section import percent_of, rated_flow
from coneopf.devices.tap_changer import adjustable
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array
from coneopf.network.topology import parallel_pairs


def dc_limits(block: Block, on: Array, p: Affine, angle: Affine) -> None:
    rate, rated, unit = block.rating("branch.rate_a", on)
    limit = block.give("branch.rate_a", rated) + rate
    block.nonneg("branch.forward", (limit - p) * unit, rated, lazy=True)
    block.nonneg("branch.backward", (limit + p) * unit, rated, lazy=True)
    _linear_angles(block, on, angle, on)


def _linear_angles(block: Block, on: Array, angle: Affine, where: Array) -> None:
    low, high = angle_limits(block.table("branch"))
    angle = angle + block.give("branch.angmin", on) - block.give("branch.angmax", on)
    block.between("branch.angle", low, angle, high, where, lazy=True)


def angle_limits(branch: TableView) -> tuple[Array, Array]:
    """In radians. As in MATPOWER, 360 degrees or a pair of zeros means unlimited."""
    low, high = branch.angmin, branch.angmax
    given = (low != 0) | (high != 0)
    return (
        np.where(given & (low > -360), np.deg2rad(low), -np.inf),
        np.where(given & (high < 360), np.deg2rad(high), np.inf),
    )


def ac_angles(block: Block, on: Array, real: Affine, imag: Affine, tap: Array) -> None:
    """Limit the angle of real + j imag, which is the branch's angle less its shift."""
    branch = block.table("branch")
    # Without bus angles, a phase shifter's limits allow what any of its shifts would.
    (least, most), (low, high) = shift_range(branch), angle_limits(branch)
    low, high = low - most, high - least
    if block.options.angles and PHASE in block.named:
        _linear_angles(block, on, block["branch.across"], on & shifting(branch))
        on = on & ~shifting(branch)
    # A half-plane also cuts off angles 180 degrees from its limit. That is harmless if the other
    # limit is nearer, or if they lie beyond the 90 degrees that a branch can hold.
    narrow = on & (high - low < np.pi)
    if block.needs("branch.angmin", limited := narrow | (on & (low > -np.pi / 2))):
        above = imag * np.cos(low) - real * np.sin(low) + block.give("branch.angmin", limited)
        block.nonneg("branch.angmin", above, limited, lazy=True)
    if block.needs("branch.angmax", limited := narrow | (on & (high < np.pi / 2))):
        below = real * np.sin(high) - imag * np.cos(high) + block.give("branch.angmax", limited)
        block.nonneg("branch.angmax", below, limited, lazy=True)
    if not block.options.angles:
        # These rows hold the ratio, so a branch whose ratio moves does without them.
        real, imag, fixed = real * tap, imag * tap, ~adjustable(branch)
        _share_voltage_product(block, on & fixed & ~shifting(branch), real, imag, least)
        if not block.options.elastic:  # the cuts rest on limits that then give way
            _lifted_cuts(block, narrow & fixed, real, imag, low, high)


def _share_voltage_product(
    block: Block, on: Array, real: Affine, imag: Affine, shift: Array
) -> None:
    """Parallel branches have one V_from conj(V_to), conjugated where one is reversed."""
    branch = block.table("branch")
    f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    first, other, tied = parallel_pairs(f, t, on)
    if not block.needs("branch.parallel_real", tied):
        return
    same_way = np.where(f[first] == f[other], 1.0, -1.0)
    turn = take(shift, other) * same_way - take(shift, first)
    cos, sin = np.cos(turn), np.sin(turn)
    real_other, imag_other = real[other], imag[other] * same_way
    block.zero("branch.parallel_real", real[first] - real_other * cos + imag_other * sin, tied)
    block.zero("branch.parallel_imag", imag[first] - real_other * sin - imag_other * cos, tied)


def _lifted_cuts(
    block: Block, narrow: Array, real: Affine, imag: Affine, low: Array, high: Array
) -> None:
    """Coffrin, Hijazi and Van Hentenryck's cuts, which keep the voltage product away from 0."""
    branch, bus, w = block.table("branch"), block.table("bus"), block["bus.w"]
    f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    f_min, f_max, t_min, t_max = (take(v, end) for end in (f, t) for v in (bus.vmin, bus.vmax))
    bounded = narrow & (f_max + t_max < np.inf)
    if not block.needs("branch.cut_max", bounded):
        return
    middle, d = (high + low) / 2, np.cos((high - low) / 2)
    sf, st = f_min + f_max, t_min + t_max
    along = real * (np.cos(middle) * sf * st) + imag * (np.sin(middle) * sf * st)
    spread = d * (f_min * t_min - f_max * t_max)
    for name, vf, vt, sign in (("max", f_max, t_max, 1.0), ("min", f_min, t_min, -1.0)):
        cut = along - w[f] * (vt * d * st) - w[t] * (vf * d * sf) - sign * vf * vt * spread
        block.tighten(f"branch.cut_{name}", cut, bounded, lazy=True)


def loading(point: Point) -> Array:
    """The rated quantity in percent of `rate_a`; 0 for a branch without a rating."""
    pu, options = point.pu, point.block.options
    s_from, s_to = (
        np.hypot(pu(f"branch.p_{end}"), pu(f"branch.q_{end}")) for end in ("from", "to")
    )
    flow = s_from
    if options.ac:
        current = np.sqrt(np.maximum(pu("branch.l"), 0.0))
        arriving = np.hypot(pu("branch.p_to"), pu("branch.q") - pu("branch.q_loss"))
        flow = rated_flow(options.ratings, s_from, s_to, current, arriving)
    return percent_of(point.table("branch").rate_a, flow * point.base_mva)
