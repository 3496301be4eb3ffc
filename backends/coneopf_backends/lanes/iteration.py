"""One Mehrotra predictor-corrector step in every lane. docs/lanes.md has the derivation."""

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.factor import (
    add_to_primal_pivots,
    clear,
    factorise,
    solve,
    surplus_negatives,
)
from coneopf_backends.lanes.held import advance as advance_held
from coneopf_backends.lanes.held import linearise as linearise_held
from coneopf_backends.lanes.held import recover as recover_held
from coneopf_backends.lanes.nonneg import correct as correct_nonneg
from coneopf_backends.lanes.nonneg import linearise as linearise_nonneg
from coneopf_backends.lanes.nonneg import predict as predict_nonneg
from coneopf_backends.lanes.nonneg import recover as recover_nonneg
from coneopf_backends.lanes.soc import correct as correct_soc
from coneopf_backends.lanes.soc import linearise as linearise_soc
from coneopf_backends.lanes.soc import predict as predict_soc
from coneopf_backends.lanes.soc import recover as recover_soc
from coneopf_backends.lanes.state import (
    CAUTIOUS,
    DAMPING,
    DUAL_MOVE,
    GAP,
    MOVE,
    OFFSET,
    SIZE,
    STEP,
    TOL,
)
from coneopf_backends.lanes.vector import (
    Pointers,
    Vector,
    absolute,
    copysign,
    maximum,
    minimum,
    repeat,
)
from coneopf_backends.pricing import SMALLEST_OBJECTIVE
from coneopf_backends.residuals import SHARE_OF_TERMS

# The share of the way to the cones' boundary that a step goes.
STEP_SHARE = 0.99
# With relations: that share, the first damping, and its growth and decay.
EXACT_STEP_SHARE, LEAST_SHORTFALL = 0.995, 1e-4
FIRST_DAMPING, DAMPING_GROWTH, DAMPING_DECAY = 1e-6, 10.0, 0.25


@kernel
def step(rows: Pointers, factor: Pointers, state: Pointers) -> None:
    _linearise_convex_part(rows, factor, state)
    factorise(factor, state.K, True)
    ratio, _ = _predict(rows, factor, state)
    # A gap far below the tolerance buys nothing, and its rounding errors spoil the duals.
    primal, dual = _correct(rows, factor, state, ratio * ratio * ratio, 0.3, repeat(1.0))
    _advance(
        rows,
        factor,
        state,
        STEP_SHARE / maximum(primal, STEP_SHARE),
        STEP_SHARE / maximum(dual, STEP_SHARE),
    )


@kernel
def exact_step(rows: Pointers, held: Pointers, factor: Pointers, state: Pointers) -> None:
    """A lane whose inertia is wrong stays where it is, and has more damping for its next step."""
    damping, cautious = state.progress[DAMPING], state.progress[CAUTIOUS]
    _linearise_convex_part(rows, factor, state)
    linearise_held(rows, held, state)
    add_to_primal_pivots(factor, state.K, damping)
    factorise(factor, state.K, False)
    wrong = minimum(absolute(surplus_negatives(factor, state.K)), 1.0)
    more = maximum(DAMPING_GROWTH * damping, FIRST_DAMPING)
    state.progress[DAMPING] = wrong * more + (1.0 - wrong) * DAMPING_DECAY * damping

    # After a short predictor step, its second-order term is too large to be believed.
    ratio, reach = _predict(rows, factor, state)
    trust = (1.0 - cautious) * maximum(reach, copysign(1.0, reach - 0.1))
    centring = maximum(ratio * ratio * ratio, 0.1 * cautious)
    primal, dual = _correct(rows, factor, state, centring, 0.01, trust)
    # Once the predictor all but closes the gap, stopping well short would only slow the end.
    share = 1.0 - minimum(maximum(centring, LEAST_SHORTFALL), 1.0 - EXACT_STEP_SHARE)
    limit, move = recover_held(rows, held, state)
    primal = (1.0 - wrong) / maximum(maximum(primal / share, limit), 1.0)
    dual = (1.0 - wrong) / maximum(dual / share, 1.0)
    _advance(rows, factor, state, primal, dual)
    advance_held(held, state, primal)
    state.progress[STEP] += wrong
    dual_move = repeat(0.0)
    for i in range(rows.equalities):
        change, y = absolute(state.du[rows.dual[i]]), absolute(state.u[rows.dual[i]])
        dual_move = maximum(dual_move, change / maximum(y, 1.0))
    state.progress[MOVE], state.progress[DUAL_MOVE] = move + wrong, dual_move


@kernel
def _linearise_convex_part(rows: Pointers, factor: Pointers, state: Pointers) -> None:
    clear(factor, state.K)
    _linearise_equalities(rows, factor.size, state)
    linearise_nonneg(rows, state)
    linearise_soc(rows, state)


@kernel
def _linearise_equalities(rows: Pointers, size: int, state: Pointers) -> None:
    """Put P and the equalities into the matrix, and minus their residuals on the right."""
    u, rhs, values = state.u, state.rhs, state.values
    objective = repeat(0.0)
    for j in range(size):
        rhs[j], state.du[j] = -state.c[j], 0.0
        objective += state.c[j] * u[j]
    for k in range(rows.squares):
        i, j, value = rows.square_row[k], rows.square_column[k], values[rows.entries + k]
        state.K[rows.square_place[k]] += value
        rhs[i] -= value * u[j]
        if i != j:
            rhs[j] -= value * u[i]
        objective += (0.5 if i == j else 1.0) * value * u[i] * u[j]
    for i in range(rows.equalities):
        dual, left = u[rows.dual[i]], state.b[i]
        for k in range(rows.start[i], rows.start[i + 1]):
            j, value = rows.unknown[k], repeat(values[k])
            state.K[rows.place[k]] = value
            left -= value * u[j]
            rhs[j] -= value * dual
        rhs[rows.dual[i]] = left
    # As the check measures it, with the objective standing in for the terms that may cancel.
    whole = maximum(
        absolute(objective + state.progress[OFFSET]), SHARE_OF_TERMS * absolute(objective)
    )
    most = maximum(absolute(objective), 1.0)
    state.progress[SIZE] = minimum(maximum(whole, SMALLEST_OBJECTIVE), most)


@kernel
def _predict(rows: Pointers, factor: Pointers, state: Pointers) -> tuple[Vector, Vector]:
    """The share of the gap that a step without centring would leave, and that step's length."""
    _copy(state.rhs, state.du, factor.size)
    solve(factor, state.K, state.du)
    primal, dual, along, squared = predict_nonneg(rows, state)
    soc_primal, soc_dual, soc_along, soc_squared = predict_soc(rows, state)
    primal = 1.0 / maximum(maximum(primal, soc_primal), 1.0)
    dual = 1.0 / maximum(maximum(dual, soc_dual), 1.0)
    gap, along, squared = state.progress[GAP], along + soc_along, squared + soc_squared
    predicted = gap + primal * along - dual * (gap + along) - primal * dual * (along + squared)
    return minimum(predicted / gap, 1.0), minimum(primal, dual)


@kernel
def _correct(
    rows: Pointers, factor: Pointers, state: Pointers, centring: Vector, least: float, trust: Vector
) -> tuple[Vector, Vector]:
    """Aim at this share of the gap, but at least that of the tolerance. Returns 1 / step limits."""
    gap = maximum(
        centring * state.progress[GAP], least * state.progress[TOL] * state.progress[SIZE]
    )
    target = gap / max(rows.linear - rows.equalities + rows.cones, 1)
    _copy(state.rhs, state.du, factor.size)
    correct_nonneg(rows, state, target, trust)
    correct_soc(rows, state, target, trust)
    solve(factor, state.K, state.du)
    primal, dual = recover_nonneg(rows, state)
    soc_primal, soc_dual = recover_soc(rows, state)
    return maximum(primal, soc_primal), maximum(dual, soc_dual)


@kernel
def _advance(
    rows: Pointers, factor: Pointers, state: Pointers, primal: Vector, dual: Vector
) -> None:
    for j in range(factor.size):
        state.u[j] += (primal if factor.shift[j] > 0 else dual) * state.du[j]
    gap = repeat(0.0)
    for i in range(rows.equalities, rows.total):
        state.s[i] = s = state.s[i] + primal * state.ds[i]
        state.z[i] = z = state.z[i] + dual * state.dz[i]
        gap += s * z
    state.progress[GAP], state.progress[STEP] = gap, minimum(primal, dual)


@kernel(inline="always")
def _copy(source: Pointers, target: Pointers, size: int) -> None:
    for j in range(size):
        target[j] = source[j]
