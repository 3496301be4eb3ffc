"""The algebra of inequalities, for each phase of an iteration. The scaling is W^2 = s/z."""

from coneopf_backends.lanes.state import add_row_square, row_times, subtract_row
from coneopf_backends.lanes.vector import Pointers, Vector, lane_kernel, maximum, minimum


@lane_kernel
def linearise(rows: Pointers, state: Pointers) -> None:
    """Add G'W^-2 G to the matrix, and take G'W^-2 residual from the right-hand side."""
    for k in range(rows.active_rows):
        i = rows.active_row[k]
        state.residual[i] = residual = row_times(rows, state, i, state.u) + state.s[i] - state.b[i]
        state.v[i] = inverse = 1.0 / state.s[i]
        weight = state.z[i] * inverse
        add_row_square(rows, state, i, weight)
        subtract_row(rows, state, i, weight * residual, state.rhs)


@lane_kernel
def predict(rows: Pointers, state: Pointers) -> tuple[Vector, Vector, Vector, Vector]:
    """With a = W^-1 ds, return the inverse step limits of s and z, lambda'a and a'a.

    The second-order correction is left in dz.
    """
    primal = dual = along = squared = 0.0
    for k in range(rows.active_rows):
        i = rows.active_row[k]
        ds = -state.residual[i] - row_times(rows, state, i, state.du)
        relative, first_order = ds * state.v[i], ds * state.z[i]
        primal, dual = maximum(primal, -relative), maximum(dual, 1.0 + relative)
        along += first_order
        squared += first_order * relative
        state.dz[i] = state.z[i] * relative * (1.0 + relative)
    return primal, dual, along, squared


@lane_kernel
def correct(rows: Pointers, state: Pointers, target: Vector, trust: Vector) -> None:
    """Add centring to the correction in dz, and take both from the right-hand side in du."""
    for k in range(rows.active_rows):
        i = rows.active_row[k]
        state.dz[i] = correction = trust * state.dz[i] + target * state.v[i]
        subtract_row(rows, state, i, correction, state.du)


@lane_kernel
def recover(rows: Pointers, state: Pointers) -> tuple[Vector, Vector]:
    """Find ds and dz from du, and return the inverse step limits of s and z."""
    primal = dual = 0.0
    for k in range(rows.active_rows):
        i = rows.active_row[k]
        state.ds[i] = ds = -state.residual[i] - row_times(rows, state, i, state.du)
        relative = ds * state.v[i]
        state.dz[i] = dz = state.dz[i] - state.z[i] * (1.0 + relative)
        primal, dual = maximum(primal, -relative), maximum(dual, -dz / state.z[i])
    return primal, dual


@lane_kernel
def recentre(rows: Pointers, state: Pointers, least: Vector) -> Vector:
    """Raise the smaller of s and z until their product is this much. Returns the gap added."""
    added = 0.0
    for k in range(rows.active_rows):
        i = rows.active_row[k]
        s, z = state.s[i], state.z[i]
        floor = least / maximum(s, z)
        state.s[i], state.z[i] = maximum(s, minimum(floor, z)), maximum(z, minimum(floor, s))
        added += state.s[i] * state.z[i] - s * z
    return added
