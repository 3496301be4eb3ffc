"""Newton steps from an interior point to the exact answer, which tell the limits that bind."""

from coneopf_backends.lanes.faces import subtract_squares
from coneopf_backends.lanes.state import row_times
from coneopf_backends.lanes.vector import (
    Pointers,
    absolute,
    lane_kernel,
    less,
    maximum,
    minimum,
    sqrt,
)
from coneopf_backends.sensitivity import CLEAR_RATIO, NOTHING

# A lane's notes: what its last two solves left over, whether its point is exact, and its doubts.
LEFT, LEFT_BEFORE, SETTLED, DOUBTS, NOTES = range(5)
# A slack or multiplier this far below 0 was guessed wrongly.
_WRONG = 1e-8
# At an exact point, one that is below this is taken for 0.
_EXACTLY_NOTHING = 1e-9
# After a step this short the point is exact. None is longer than the other.
_SHORT, _LONG = 1e-3, 0.1


@lane_kernel
def measure(rows: Pointers, state: Pointers, faces: Pointers) -> None:
    """Find s from x, and each limit's slack and multiplier."""
    for i in range(rows.total):
        state.s[i] = state.b[i] - row_times(rows, state, i, state.u)
    _limits(rows, faces, state.s, state.z, faces.slack, faces.price)


@lane_kernel
def _limits(
    rows: Pointers, faces: Pointers, s: Pointers, z: Pointers, slack: Pointers, price: Pointers
) -> None:
    for i in range(rows.equalities, rows.linear):
        slack[i], price[i] = s[i], z[i]
    for cone in range(rows.cones):
        head, surface = rows.cone_start[cone], rows.linear + cone
        ss = zz = 0.0
        for i in range(head + 1, rows.cone_start[cone + 1]):
            ss, zz = ss + s[i] * s[i], zz + z[i] * z[i]
        slack[surface], price[surface] = s[head] - sqrt(ss), z[head]
        slack[surface + rows.cones], price[surface + rows.cones] = s[head], z[head] - sqrt(zz)
        if faces.is_norm[cone]:
            slack[surface], price[surface] = 0.0, 1.0


@lane_kernel
def guess(rows: Pointers, faces: Pointers) -> None:
    """Where the point is not exact, a limit binds if its multiplier exceeds its slack."""
    settled = faces.notes[SETTLED]
    for k in range(rows.equalities, rows.linear + 2 * rows.cones):
        binds = less(faces.slack[k], faces.price[k])
        faces.holds[k] = faces.active[k] = settled * faces.active[k] + (1.0 - settled) * binds


@lane_kernel
def read(rows: Pointers, faces: Pointers, hold: float) -> None:
    """Hold the limits that are in doubt if `hold` is 1, or free them if it is 0."""
    settled, doubts = faces.notes[SETTLED], 0.0
    for k in range(rows.equalities, rows.linear + 2 * rows.cones):
        on, slack, price = faces.active[k], faces.slack[k], faces.price[k]
        unclear = maximum(CLEAR_RATIO * minimum(slack, price), NOTHING)
        least = settled * _EXACTLY_NOTHING + (1.0 - settled) * unclear
        doubt = less(on * price + (1.0 - on) * slack, least)
        faces.holds[k] = doubt * hold + (1.0 - doubt) * on
        doubts += doubt
    faces.notes[DOUBTS] = doubts


@lane_kernel
def aim(rows: Pointers, held: Pointers, factor: Pointers, state: Pointers, faces: Pointers) -> None:
    """After `linearise`, ask for the step in x, and for the new s and duals themselves."""
    for i in range(rows.total):
        state.residual[i], state.dz[i] = state.s[i], state.z[i]
    if held is not None:
        for block in range(held.blocks):
            for i in range(held.start[block], held.start[block + 1]):
                state.residual[i] = 0.0
            state.residual[held.start[block]] = state.rhs[held.dual[block]]
    for j in range(factor.size):
        faces.wanted[j] = -state.c[j]
        state.du[j] = state.u[j] * (0.0 if factor.shift[j] > 0 else 1.0)
    subtract_squares(rows, state, state.u, faces.wanted)


@lane_kernel
def advance(
    rows: Pointers, factor: Pointers, state: Pointers, faces: Pointers, reach: float
) -> None:
    """Step up to the first limit that was guessed wrongly. All within `reach` times that change."""
    _limits(rows, faces, state.ds, state.dz, faces.new_slack, faces.new_price)
    limits, overshoot, most = rows.linear + 2 * rows.cones, faces.new_slack, 0.0
    fading = 0.0  # limits that are near 0, and may be on their way there
    for k in range(rows.equalities, limits):
        on = faces.active[k]
        old = on * faces.price[k] + (1.0 - on) * faces.slack[k]
        new = on * faces.new_price[k] + (1.0 - on) * faces.new_slack[k]
        overshoot[k] = less(new, -_WRONG) * (1.0 - new / maximum(old, 1e-12))
        most = maximum(most, overshoot[k])
        fading += less(_EXACTLY_NOTHING, new) * less(new, minimum(0.75 * old, NOTHING))
    for k in range(rows.equalities, limits):
        wrong = less(most, reach * overshoot[k])
        faces.holds[k] = faces.active[k] = absolute(faces.active[k] - wrong)
    length = 0.0
    for j in range(factor.size):
        if factor.shift[j] > 0:
            length = maximum(length, absolute(state.du[j]))
    taken = 1.0 / maximum(maximum(most, length / _LONG), 1.0)
    for j in range(factor.size):
        state.u[j] += taken * (state.du[j] - state.u[j] * (0.0 if factor.shift[j] > 0 else 1.0))
    for i in range(rows.equalities, rows.total):
        state.z[i] += taken * (state.dz[i] - state.z[i])
    faces.notes[SETTLED] = less(most + fading, 0.5) * less(length, _SHORT)
