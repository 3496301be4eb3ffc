"""What each lane holds, and the products of a row with it."""

from typing import NamedTuple

from coneopf_backends.arrays import Floats
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.vector import Pointers, Vector


class State(NamedTuple):
    """Arrays of shape (entries, WIDTH), or (groups, entries, WIDTH), or flat for one lane."""

    # The sample. `values` is flat if all samples share A and P.
    c: Floats
    b: Floats
    values: Floats
    # The iterate, and the step. u is x and the equalities' duals.
    u: Floats
    s: Floats
    z: Floats
    du: Floats
    ds: Floats
    dz: Floats
    # The Newton system, its predictor right-hand side, and Ax + s - b.
    K: Floats
    rhs: Floats
    residual: Floats
    # The scaling. For an inequality, v is 1/s. For a cone it is J times the scaling point.
    v: Floats
    s_norm: Floats
    z_norm: Floats
    # Room for two combinations of a relation's rows, and for a column of the factor.
    p: Floats
    q: Floats
    column: Floats
    # One entry for each name in `progress.py`.
    progress: Floats


@kernel(inline="always")
def row_times(rows: Pointers, state: Pointers, i: int, x: Pointers) -> Vector:
    total = 0.0
    for k in range(rows.start[i], rows.start[i + 1]):
        total += state.values[k] * x[rows.unknown[k]]
    return total


@kernel(inline="always")
def subtract_row(rows: Pointers, state: Pointers, i: int, times: Vector, x: Pointers) -> None:
    for k in range(rows.start[i], rows.start[i + 1]):
        x[rows.unknown[k]] -= state.values[k] * times


@kernel(inline="always")
def add_row_square(rows: Pointers, state: Pointers, i: int, weight: Vector) -> None:
    """K += weight * row' row"""
    pair, end = rows.pair_start[i], rows.start[i + 1]
    for a in range(rows.start[i], end):
        weighted = weight * state.values[a]
        for b in range(a, end):
            state.K[rows.pair_place[pair]] += weighted * state.values[b]
            pair += 1
