"""The algebra of second-order cones, phase by phase as for inequalities.

J = diag(1, -I), and a point's norm is sqrt(s'Js). With Nesterov-Todd scaling,
W^-2 = (z_norm / s_norm) (2vv' - J), and the scaled point lambda is kept at norm 1.

With S = s / s_norm and Z = z / z_norm,

    v    = (Z + JS) / sqrt(2 (1 + S'Z))
    W^-1 = sqrt(z_norm / s_norm) [ v0   v1'                   ]
                                 [ v1   I + v1 v1' / (1 + v0) ]

So a cone adds a signed square of each of its rows to the matrix, and one outer product of G'v. W is
never formed. A point s + t ds leaves its cone at

    1/t = sqrt(m^2 - ds'J ds / s'Js) - m,    m = s'J ds / s'Js
"""

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.state import add_row_square, row_times, subtract_row
from coneopf_backends.lanes.vector import Pointers, Vector, lane_kernel, maximum, minimum, sqrt


@kernel(inline="always")
def _tail(a: Pointers, b: Pointers, head: int, end: int) -> Vector:
    """The dot product of two points of a cone, without their first entries."""
    total = 0.0
    for i in range(head + 1, end):
        total += a[i] * b[i]
    return total


@lane_kernel
def linearise(rows: Pointers, state: Pointers) -> None:
    s, z, v, residual = state.s, state.z, state.v, state.residual
    gathered = state.du  # -G'v, which is all zeros between cones
    for k in range(rows.active_cones):
        cone = rows.active_cone[k]
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        ss = zz = sz = 0.0
        for i in range(head + 1, end):
            ss, zz, sz = ss + s[i] * s[i], zz + z[i] * z[i], sz + s[i] * z[i]
        s_norm, z_norm = sqrt(s[head] * s[head] - ss), sqrt(z[head] * z[head] - zz)
        state.s_norm[cone], state.z_norm[cone] = s_norm, z_norm
        both = s_norm * z_norm
        unit = 1.0 / sqrt(2.0 * both * (both + s[head] * z[head] + sz))
        of_s, of_z, weight = z_norm * unit, s_norm * unit, z_norm / s_norm

        along = 0.0
        for i in range(head, end):
            v[i] = z[i] * of_z + s[i] * (of_s if i == head else -of_s)
            residual[i] = row_times(rows, state, i, state.u) + s[i] - state.b[i]
            along += v[i] * residual[i]
        for i in range(head, end):
            signed = -weight if i == head else weight
            add_row_square(rows, state, i, signed)
            subtract_row(rows, state, i, signed * residual[i], state.rhs)
            subtract_row(rows, state, i, v[i], gathered)

        last, product = rows.member_start[cone + 1], rows.outer_start[cone]
        for a in range(rows.member_start[cone], last):
            weighted = 2.0 * weight * gathered[rows.member[a]]
            state.rhs[rows.member[a]] += weighted * along
            for b in range(a, last):
                state.K[rows.outer_place[product]] += weighted * gathered[rows.member[b]]
                product += 1
            gathered[rows.member[a]] = 0.0


@lane_kernel
def predict(rows: Pointers, state: Pointers) -> tuple[Vector, Vector, Vector, Vector]:
    s, z, v = state.s, state.z, state.v
    a, scaled = state.ds, state.dz  # W^-1 ds and lambda, until the correction replaces the latter
    primal = dual = along = squared = 0.0
    for k in range(rows.active_cones):
        cone = rows.active_cone[k]
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        z_norm, both = state.z_norm[cone], state.s_norm[cone] * state.z_norm[cone]
        inverse = 1.0 / both
        per_s, per_z = z_norm * inverse, state.s_norm[cone] * inverse
        for i in range(head, end):
            a[i] = (-state.residual[i] - row_times(rows, state, i, state.du)) * per_s

        s0, z0, v0 = s[head] * per_s, z[head] * per_z, v[head]
        lambda0 = (s0 + z0) / (2.0 * v0)
        bend = 1.0 / (1.0 + v0)
        of_s = (lambda0 + z0) * per_s * bend / (2.0 * lambda0)
        of_z = (lambda0 + s0) * per_z * bend / (2.0 * lambda0)
        va = _tail(v, a, head, end)
        a0, shear = v0 * a[head] + va, a[head] + va * bend
        aa = la = 0.0
        for i in range(head + 1, end):
            a[i], scaled[i] = a[i] + shear * v[i], s[i] * of_s + z[i] * of_z
            aa, la = aa + a[i] * a[i], la + scaled[i] * a[i]

        # The eigenvalues of a, relative to lambda, are middle +- spread. W dz is -lambda - a.
        middle = lambda0 * a0 - la
        spread = sqrt(maximum(middle * middle - a0 * a0 + aa, 0.0))
        primal, dual = maximum(primal, spread - middle), maximum(dual, 1.0 + middle + spread)
        along += both * (lambda0 * a0 + la)
        squared += both * (a0 * a0 + aa)

        # The correction is W^-1 (a + y), where lambda o y = a o a.
        y0 = lambda0 * (a0 * a0 + aa) - 2.0 * a0 * la
        of_a, of_lambda = 1.0 + 2.0 * a0 / lambda0, y0 / lambda0
        for i in range(head + 1, end):
            a[i] = a[i] * of_a - scaled[i] * of_lambda
        va = _tail(v, a, head, end)
        state.dz[head] = z_norm * (v0 * (a0 + y0) + va)
        shear = a0 + y0 + va * bend
        for i in range(head + 1, end):
            state.dz[i] = z_norm * (a[i] + shear * v[i])
    return primal, dual, along, squared


@lane_kernel
def correct(rows: Pointers, state: Pointers, target: Vector, trust: Vector) -> None:
    for k in range(rows.active_cones):
        cone = rows.active_cone[k]
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        centring = target / (state.s_norm[cone] * state.s_norm[cone])  # 1/s is Js / s'Js
        for i in range(head, end):
            state.dz[i] = trust * state.dz[i] + state.s[i] * (centring if i == head else -centring)
            subtract_row(rows, state, i, state.dz[i], state.du)


@lane_kernel
def recover(rows: Pointers, state: Pointers) -> tuple[Vector, Vector]:
    s, z, v, ds, dz = state.s, state.z, state.v, state.ds, state.dz
    primal = dual = 0.0
    for k in range(rows.active_cones):
        cone = rows.active_cone[k]
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        s_norm, z_norm = state.s_norm[cone], state.z_norm[cone]
        inverse = 1.0 / (s_norm * z_norm)
        per_s, per_z = z_norm * inverse, s_norm * inverse
        along, weight = 0.0, z_norm * per_s
        for i in range(head, end):
            ds[i] = -state.residual[i] - row_times(rows, state, i, state.du)
            along += v[i] * ds[i]
        for i in range(head, end):
            dz[i] -= z[i] + weight * (2.0 * along * v[i] + (-ds[i] if i == head else ds[i]))
        primal = maximum(primal, _inverse_step(s, ds, per_s * per_s, head, end))
        dual = maximum(dual, _inverse_step(z, dz, per_z * per_z, head, end))
    return primal, dual


@lane_kernel
def recentre(rows: Pointers, state: Pointers, least: Vector) -> Vector:
    """Push s and z off the boundary, where steps along it would jam. Returns the gap added."""
    s, z, added = state.s, state.z, 0.0
    for k in range(rows.active_cones):
        cone = rows.active_cone[k]
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        s0, z0 = s[head], z[head]
        margin = minimum(maximum(0.5 * least / (s0 * z0), 1e-14), 1.0)
        s[head] = maximum(s0, sqrt(_tail(s, s, head, end)) + margin * s0)
        z[head] = maximum(z0, sqrt(_tail(z, z, head, end)) + margin * z0)
        added += s[head] * z[head] - s0 * z0
    return added


@kernel(inline="always")
def _inverse_step(x: Pointers, dx: Pointers, per_square: Vector, head: int, end: int) -> Vector:
    """1/t for the t at which x + t dx leaves the cone. `per_square` is 1 / x'Jx."""
    middle, square = x[head] * dx[head], dx[head] * dx[head]
    for i in range(head + 1, end):
        middle, square = middle - x[i] * dx[i], square - dx[i] * dx[i]
    middle = middle * per_square
    return sqrt(maximum(middle * middle - square * per_square, 0.0)) - middle
