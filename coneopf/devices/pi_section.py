"""A branch's exact equations in complex voltages, for the check and the power flow."""

import numpy as np

from coneopf.compiler.point import Point
from coneopf.network.schema import Array


def turns(point: Point) -> Array:
    """The complex ratio at each from end."""
    return np.asarray(point["branch.tap"] * np.exp(1j * np.deg2rad(point["branch.shift"])))


def end_powers(vs: Array, vt: Array, current: Array, b: Array) -> tuple[Array, Array]:
    """What flows in at the from and to end. vs lies behind the tap, and b is all the charging."""
    charging = 0.5j * b
    return vs * np.conj(charging * vs + current), vt * np.conj(charging * vt - current)


def rated_flow(ratings: str, s_from: Array, s_to: Array, current: Array, arriving: Array) -> Array:
    """The size of what `rate_a` limits. `arriving` is the series flow at the to end."""
    if ratings == "mva":
        return np.maximum(np.abs(s_from), np.abs(s_to))
    return np.abs(current if ratings == "current" else arriving)


def percent_of(rate: Array, flow: Array) -> Array:
    """0 without a rating."""
    return np.where(rate > 0, 100 * flow / rate, 0.0)
