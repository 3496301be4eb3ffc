"""What each lane holds, and the products of a row with it."""

from typing import NamedTuple

from coneopf_backends.arrays import Floats
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.vector import Pointers, Vector, repeat


class State(NamedTuple):
    """Arrays of shape (entries, WIDTH)."""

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
    # Each lane's gap s'z, the size of its objective, its last step's length, its tolerance, and
    # its objective's offset. With relations also: what is added to the pivots to mend the inertia,
    # how far the last step moved a curved side and an equality's dual, and 1 for cautious steps.
    progress: Floats


GAP, SIZE, STEP, TOL, OFFSET, DAMPING, MOVE, DUAL_MOVE, CAUTIOUS = PROGRESS = range(9)


@kernel(inline="always")
def row_times(rows: Pointers, state: Pointers, i: int, x: Pointers) -> Vector:
    total = repeat(0.0)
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
