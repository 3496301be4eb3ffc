"""The optimality conditions in every lane, linearised on the limits that hold.

For a right-hand side (`wanted`, v) they are P dx + A'dz = wanted, with ds = v - A dx along each
face. A limit that holds is a stiff spring in the matrix, which so keeps the pattern of Newton's.
Refinement then takes the springs' give and the regularisation out of the answer.
"""

from typing import NamedTuple

from coneopf_backends.arrays import Floats
from coneopf_backends.lanes.factor import backward, clear, factorise, forward
from coneopf_backends.lanes.held import _SQUARES, _curvature
from coneopf_backends.lanes.held import linearise as linearise_held
from coneopf_backends.lanes.state import add_row_square, row_times, subtract_row
from coneopf_backends.lanes.vector import Pointers, Vector, absolute, lane_kernel, maximum, sqrt


class Faces(NamedTuple):
    """What each lane holds beside its `State`, in which `residual` is v and `v` the normals."""

    # For each limit: an inequality at its row, then each cone's surface, then each cone's tip.
    slack: Floats
    price: Floats
    new_slack: Floats
    new_price: Floats
    # 1 or 0: whether it is taken to bind, and whether the matrix holds it.
    active: Floats
    holds: Floats
    # For each cone: its multiplier over its radius. Flat: 1 if it stands for a norm's equation.
    bend: Floats
    is_norm: Floats
    wanted: Floats
    # One entry for each name in `polish.py`.
    notes: Floats
    stiffness: float


@lane_kernel
def linearise(
    rows: Pointers, held: Pointers, factor: Pointers, state: Pointers, faces: Pointers
) -> None:
    """Form and factorise the matrix at the point in u, s and z."""
    K, s, normal, stiffness = state.K, state.s, state.v, faces.stiffness
    clear(factor, K)
    for k in range(rows.squares):
        K[rows.square_place[k]] += state.values[rows.entries + k]
    for k in range(rows.start[rows.equalities]):
        K[rows.place[k]] = state.values[k]
    for i in range(rows.equalities, rows.linear):
        add_row_square(rows, state, i, stiffness * faces.holds[i])
    gathered = state.rhs
    for j in range(factor.size):
        gathered[j] = 0.0
    for cone in range(rows.cones):
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        tip = faces.holds[rows.linear + rows.cones + cone]
        on, square = faces.holds[rows.linear + cone] * (1.0 - tip), 1e-24
        for i in range(head + 1, end):
            square += s[i] * s[i]
        inverse = on / sqrt(square)
        faces.bend[cone] = bend = state.z[head] * inverse
        # bend (I - tt') across the tail's direction t, and a spring of stiffness + bend along the
        # normal (1, -t), as squares of the rows and one outer product.
        lean = 1.0 + bend / stiffness
        normal[head] = on
        add_row_square(rows, state, head, tip * stiffness - lean * bend)
        subtract_row(rows, state, head, on * lean, gathered)
        for i in range(head + 1, end):
            normal[i] = -s[i] * inverse
            add_row_square(rows, state, i, tip * stiffness + bend)
            subtract_row(rows, state, i, normal[i], gathered)
        last, product = rows.member_start[cone + 1], rows.outer_start[cone]
        for a in range(rows.member_start[cone], last):
            weighted = stiffness * gathered[rows.member[a]]
            for b in range(a, last):
                K[rows.outer_place[product]] += weighted * gathered[rows.member[b]]
                product += 1
            gathered[rows.member[a]] = 0.0
    if held is not None:
        linearise_held(rows, held, state)
    factorise(factor, K, state.column, False)


@lane_kernel
def refine(factor: Pointers, state: Pointers) -> None:
    forward(factor, state.K, state.rhs)
    backward(factor, state.K, state.rhs)
    for j in range(factor.size):
        state.du[j] += state.rhs[j]


@lane_kernel
def left_over(
    rows: Pointers, held: Pointers, size: int, state: Pointers, faces: Pointers, moved: float
) -> Vector:
    """Find ds and dz from du, put what is left into `rhs`, and return its size.

    `moved` is 1 after `refine`, when the springs' forces pass into the multipliers, or else 0.
    """
    du, ds, dz, rhs, normal = state.du, state.ds, state.dz, state.rhs, state.v
    for j in range(size):
        rhs[j] = faces.wanted[j]
    subtract_squares(rows, state, du, rhs)
    for i in range(rows.equalities):
        rhs[rows.dual[i]] = state.residual[i] - row_times(rows, state, i, du)
        subtract_row(rows, state, i, du[rows.dual[i]], rhs)
    worst = 0.0
    for i in range(rows.equalities, rows.linear):
        ds[i] = state.residual[i] - row_times(rows, state, i, du)
        give = faces.holds[i] * ds[i]
        dz[i] = faces.holds[i] * dz[i] - moved * faces.stiffness * give
        subtract_row(rows, state, i, dz[i] - faces.stiffness * give, rhs)
        worst = maximum(worst, absolute(give))
    for cone in range(rows.cones):
        head, end = rows.cone_start[cone], rows.cone_start[cone + 1]
        tip, bend, give = faces.holds[rows.linear + rows.cones + cone], faces.bend[cone], 0.0
        for i in range(head, end):
            ds[i] = state.residual[i] - row_times(rows, state, i, du)
            give += normal[i] * ds[i]
        along, force = give - normal[head] * ds[head], (faces.stiffness + bend) * give
        multiplier = dz[head] - moved * force
        for i in range(head, end):
            across = bend * (ds[i] - normal[i] * along) * (0.0 if i == head else 1.0)
            pinned = tip * faces.stiffness * ds[i]
            dz[i] = tip * dz[i] - moved * pinned + normal[i] * multiplier - across
            subtract_row(rows, state, i, dz[i] - pinned - normal[i] * force, rhs)
            worst = maximum(worst, absolute(tip * ds[i]))
        worst = maximum(worst, absolute(give))
    if held is not None:
        _left_by_relations(rows, held, state)
    for j in range(size):
        worst = maximum(worst, absolute(rhs[j]))
    return worst


@lane_kernel
def subtract_squares(rows: Pointers, state: Pointers, x: Pointers, total: Pointers) -> None:
    """total -= P x"""
    for k in range(rows.squares):
        i, j, value = rows.square_row[k], rows.square_column[k], state.values[rows.entries + k]
        total[i] -= value * x[j]
        if i != j:
            total[j] -= value * x[i]


@lane_kernel
def _left_by_relations(rows: Pointers, held: Pointers, state: Pointers) -> None:
    """dz = -dy slope - y curvature ds, with the curvature in the form that `held` gives it."""
    s, slope, ds, dz = state.s, state.v, state.ds, state.dz
    for block in range(held.blocks):
        tag, head, end = held.tag[block], held.start[block], held.start[block + 1]
        y, dy, along = state.u[held.dual[block]], state.du[held.dual[block]], 0.0
        for i in range(head, end):
            ds[i] = state.residual[i] - row_times(rows, state, i, state.du)
            dz[i] = -dy * slope[i]
            along += slope[i] * ds[i]
        state.rhs[held.dual[block]] = -along
        pp, pq, qq = _curvature(tag, s, slope, s[head], head)
        if tag == _SQUARES:
            for i in range(head + 2, end):
                bent = y * pp * (ds[i] - 0.5 * slope[i] * ds[head + 1])
                dz[i] -= bent
                dz[head + 1] += 0.5 * slope[i] * bent
        else:  # norms are among the cones
            dz[head + 1] -= y * (pp * ds[head + 1] + pq * ds[head + 2])
            dz[head + 2] -= y * (pq * ds[head + 1] + qq * ds[head + 2])
        for i in range(head, end):
            subtract_row(rows, state, i, dz[i], state.rhs)
