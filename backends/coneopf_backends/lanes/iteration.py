"""One Mehrotra predictor-corrector step in every lane. docs/lanes.md has the derivation."""

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.factor import clear, factorise, solve
from coneopf_backends.lanes.nonneg import correct as correct_nonneg
from coneopf_backends.lanes.nonneg import linearise as linearise_nonneg
from coneopf_backends.lanes.nonneg import predict as predict_nonneg
from coneopf_backends.lanes.nonneg import recover as recover_nonneg
from coneopf_backends.lanes.soc import correct as correct_soc
from coneopf_backends.lanes.soc import linearise as linearise_soc
from coneopf_backends.lanes.soc import predict as predict_soc
from coneopf_backends.lanes.soc import recover as recover_soc
from coneopf_backends.lanes.state import GAP, OFFSET, SIZE, STEP, TOL
from coneopf_backends.lanes.vector import Pointers, Vector, absolute, maximum, minimum, repeat
from coneopf_backends.pricing import SMALLEST_OBJECTIVE
from coneopf_backends.residuals import SHARE_OF_TERMS

# The share of the way to the cones' boundary that a step goes.
STEP_SHARE = 0.99


@kernel
def step(rows: Pointers, factor: Pointers, state: Pointers) -> None:
    clear(factor, state.K)
    _linearise_equalities(rows, factor.size, state)
    linearise_nonneg(rows, state)
    linearise_soc(rows, state)
    factorise(factor, state.K)

    _copy(state.rhs, state.du, factor.size)
    solve(factor, state.K, state.du)
    target = _target(rows, state)

    _copy(state.rhs, state.du, factor.size)
    correct_nonneg(rows, state, target)
    correct_soc(rows, state, target)
    solve(factor, state.K, state.du)
    primal, dual = recover_nonneg(rows, state)
    soc_primal, soc_dual = recover_soc(rows, state)
    primal = STEP_SHARE / maximum(maximum(primal, soc_primal), STEP_SHARE)
    dual = STEP_SHARE / maximum(maximum(dual, soc_dual), STEP_SHARE)
    _advance(rows, factor, state, primal, dual)


@kernel
def _linearise_equalities(rows: Pointers, size: int, state: Pointers) -> None:
    """Put P and the equalities into the matrix, and minus their residuals on the right."""
    u, rhs, values = state.u, state.rhs, state.values
    objective = repeat(0.0)
    for j in range(size):
        rhs[j], state.du[j] = -state.c[j], 0.0
        objective += state.c[j] * u[j]
    for k in range(rows.squares):
        i, j, value = rows.square_row[k], rows.square_column[k], values[rows.start[rows.total] + k]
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
def _target(rows: Pointers, state: Pointers) -> Vector:
    """Mehrotra's rule: the better the predictor would close the gap, the less centring."""
    primal, dual, along, squared = predict_nonneg(rows, state)
    soc_primal, soc_dual, soc_along, soc_squared = predict_soc(rows, state)
    primal = 1.0 / maximum(maximum(primal, soc_primal), 1.0)
    dual = 1.0 / maximum(maximum(dual, soc_dual), 1.0)
    gap, along, squared = state.progress[GAP], along + soc_along, squared + soc_squared
    predicted = gap + primal * along - dual * (gap + along) - primal * dual * (along + squared)
    ratio = minimum(predicted / gap, 1.0)
    # A gap far below the tolerance buys nothing, and its rounding errors spoil the duals.
    least = 0.3 * state.progress[TOL] * state.progress[SIZE]
    return maximum(ratio * ratio * ratio * gap, least) / max(
        rows.linear - rows.equalities + rows.cones, 1
    )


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
