"""The algebra of relations that are held exactly: each is one more equality, with curvature.

With the sides s = b - Ax and the multiplier y, a relation r(s) = 0 puts J = -gradient(r)' A beside
the equalities, and y A' curvature(r) A beside P. Its members are the unknowns that it holds.
"""

from typing import NamedTuple

from coneopf_backends.arrays import Ints
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.progress import DAMPING
from coneopf_backends.lanes.state import row_times
from coneopf_backends.lanes.vector import (
    Pointers,
    Vector,
    absolute,
    angle,
    lane_kernel,
    maximum,
    sqrt,
)
from coneopf_backends.relations import ANGLE, NORM, OVER_ROOT, PRODUCT, SQUARES

_SQUARES, _NORM, _PRODUCT, _ANGLE, _OVER_ROOT = (
    kind.tag for kind in (SQUARES, NORM, PRODUCT, ANGLE, OVER_ROOT)
)
# The linearisation is trusted while a divisor falls by this share, or a phasor moves by that.
MOST_FALL, MOST_TURN = 0.2, 0.5


class Held(NamedTuple):
    """The relations of a structure. Their rows come after the cones'."""

    blocks: int
    tag: Ints
    start: Ints
    # The multiplier among the unknowns.
    dual: Ints
    # The members, and the place of each one's entry in J. Those that curve come first.
    member_start: Ints
    curved: Ints
    member: Ints
    place: Ints
    outer_place: Ints
    # For each entry of a row, which of its relation's members it belongs to.
    slot: Ints


@lane_kernel
def linearise(rows: Pointers, held: Pointers, state: Pointers) -> None:
    s, slope, p, q = state.s, state.v, state.p, state.q
    outer = 0
    for block in range(held.blocks):
        tag, head, end = held.tag[block], held.start[block], held.start[block + 1]
        first, curved = held.member_start[block], held.curved[block]
        members, y = held.member_start[block + 1] - first, state.u[held.dual[block]]
        for i in range(head, end):
            s[i] = state.b[i] - row_times(rows, state, i, state.u)
        value = _value_and_slopes(tag, s, slope, head, end)
        state.rhs[held.dual[block]] = s[head] - (
            angle(s[head + 1], s[head + 2]) if tag == _ANGLE else value
        )

        _clear(p, members)
        for i in range(head, end):
            _gather(rows, held, state, i, -slope[i], p)
        for a in range(members):
            state.K[held.place[first + a]] = p[a]
            state.rhs[held.member[first + a]] -= p[a] * y

        # The curvature is a sum of forms in two combinations of rows.
        for i in range(head + 1 + (tag == _SQUARES), end, 2):
            _clear(p, curved)
            _clear(q, curved)
            for side, combination in ((i, p), (i + 1, q)):
                if side < end:
                    _gather(rows, held, state, side, 1.0, combination)
                if side < end and tag == _SQUARES:  # f - (f / w) w
                    _gather(rows, held, state, head + 1, -0.5 * slope[side], combination)
                elif side < end and tag == _NORM:  # the part of f across the direction of all
                    for j in range(head + 1, end):
                        _gather(rows, held, state, j, -slope[side] * slope[j], combination)
            pp, pq, qq = _curvature(tag, s, slope, value, head)
            # Damping adds a share of the curvature's size, which is convex whatever its sign.
            size = state.progress[DAMPING] * absolute(y) * (absolute(pq) + absolute(qq))
            pp, pq, qq = y * pp + size, y * pq, y * qq + size
            place = outer
            for a in range(curved):
                by_p, by_q = pp * p[a] + pq * q[a], pq * p[a] + qq * q[a]
                for b in range(a, curved):
                    state.K[held.outer_place[place]] += by_p * p[b] + by_q * q[b]
                    place += 1
        outer += curved * (curved + 1) // 2


@kernel(inline="always")
def _value_and_slopes(tag: int, s: Pointers, slope: Pointers, head: int, end: int) -> Vector:
    """What the first side must be, but for an angle, and the residual's slope by each side."""
    slope[head], a, value = -1.0, s[head + 1], 0.0
    if tag == _SQUARES:
        inverse = 1.0 / a
        for i in range(head + 2, end):
            slope[i] = 2.0 * s[i] * inverse
            value += s[i] * s[i] * inverse
        slope[head + 1] = -value * inverse
    elif tag == _ANGLE:
        inverse = 1.0 / (a * a + s[head + 2] * s[head + 2])
        slope[head + 1], slope[head + 2] = -s[head + 2] * inverse, a * inverse
    elif tag == _PRODUCT:
        value, slope[head + 1], slope[head + 2] = a * s[head + 2], s[head + 2], a
    elif tag == _OVER_ROOT:
        slope[head + 1] = inverse = 1.0 / sqrt(s[head + 2])
        value = a * inverse
        slope[head + 2] = -0.5 * value * inverse * inverse
    else:
        for i in range(head + 1, end):
            value += s[i] * s[i]
        value = sqrt(value + 1e-24)  # has slopes at the kink too
        for i in range(head + 1, end):
            slope[i] = s[i] / value
    return value


@kernel(inline="always")
def _curvature(
    tag: int, s: Pointers, slope: Pointers, value: Vector, head: int
) -> tuple[Vector, Vector, Vector]:
    """The second derivatives by p and p, p and q, and q and q."""
    if tag == _ANGLE:
        real, imag = slope[head + 1], slope[head + 2]
        return -2.0 * real * imag, real * real - imag * imag, 2.0 * real * imag
    if tag == _PRODUCT:
        return 0.0, 1.0, 0.0
    if tag == _OVER_ROOT:
        inverse = 1.0 / s[head + 2]
        return 0.0, -0.5 * slope[head + 1] * inverse, 0.75 * value * inverse * inverse
    even = 2.0 / s[head + 1] if tag == _SQUARES else 1.0 / value
    return even, 0.0, even


@kernel(inline="always")
def _clear(combination: Pointers, members: int) -> None:
    for a in range(members):
        combination[a] = 0.0


@kernel(inline="always")
def _gather(
    rows: Pointers, held: Pointers, state: Pointers, i: int, times: Vector, combination: Pointers
) -> None:
    for k in range(rows.start[i], rows.start[i + 1]):
        combination[held.slot[k]] += times * state.values[k]


@lane_kernel
def recover(rows: Pointers, held: Pointers, state: Pointers) -> tuple[Vector, Vector]:
    """Find ds from du. Returns the inverse step limit, and the largest move of a curved side."""
    s, ds = state.s, state.ds
    limit = move = 0.0
    for block in range(held.blocks):
        tag, head, end = held.tag[block], held.start[block], held.start[block + 1]
        largest = 0.0
        for i in range(head + 1, end):
            ds[i] = -row_times(rows, state, i, state.du)
            largest = maximum(largest, absolute(ds[i]))
        move = maximum(move, largest)
        if tag in (_SQUARES, _OVER_ROOT):
            divisor = head + 1 if tag == _SQUARES else head + 2
            limit = maximum(limit, -ds[divisor] / (MOST_FALL * s[divisor]))
        elif tag == _ANGLE:  # its slopes are about 1 / abs(phasor)
            steepness = absolute(state.v[head + 1]) + absolute(state.v[head + 2])
            limit = maximum(limit, largest * steepness * (1 / MOST_TURN))
    return limit, move


@lane_kernel
def advance(held: Pointers, state: Pointers, primal: Vector) -> None:
    """Move the sides along with x, and give each row its dual at the new point."""
    for block in range(held.blocks):
        head, end, y = held.start[block], held.start[block + 1], state.u[held.dual[block]]
        for i in range(head + 1, end):
            state.s[i] += primal * state.ds[i]
        _value_and_slopes(held.tag[block], state.s, state.v, head, end)
        for i in range(head, end):
            state.z[i] = -y * state.v[i]
