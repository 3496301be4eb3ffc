"""One Mehrotra predictor-corrector step in every lane.

It has five phases. Between them, linked blocks solve for their border and pool their progress.
`held` is None for a convex program.

Split the rows into equalities Ex = e with duals y, and cone rows Gx + s = h with duals z. The
central path is

    Px + c + E'y + G'z = 0,    Ex = e,    Gx + s = h,    s o z = mu 1

For an inequality, o is the product. For a cone, `a o b = (a'b, a0 b1 + b0 a1)`, where a0 is the
first entry and a1 the rest, and 1 = (1, 0). The scaling W maps s and z to one point,
`lambda = W^-1 s = W z`. Linearising the last two equations, with r = Gx + s - h, gives

    ds = -r - G dx
    dz = -z - W^-2 ds + k

Substituting both into the first equation cancels G'z:

    [ P + G'W^-2 G + rho   E'     ] [dx]   [ -(Px + c + E'y) - G'W^-2 r - G'k ]
    [ E                    -delta ] [dy] = [ e - Ex                           ]

The code calls (x, y) `u`. The regularisations rho and delta enter the matrix but not the residuals,
so they do not move the answer. There is no iterative refinement.

Each iteration factorises once and solves twice. The predictor has k = 0, and gives `a = W^-1 ds`
and `W dz = -lambda - a`. The corrector adds centring and the predictor's second-order term:

    k = mu s^-1 + W^-1 (a + q),    where lambda o q = a o a

Here s^-1 is 1/s for an inequality, and Js / s'Js for a cone. `progress` chooses mu.
"""

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.factor import (
    add_to_primal_pivots,
    backward,
    clear,
    factorise,
    forward,
    surplus_negatives,
)
from coneopf_backends.lanes.held import advance as advance_held
from coneopf_backends.lanes.held import linearise as linearise_held
from coneopf_backends.lanes.held import recover as recover_held
from coneopf_backends.lanes.nonneg import correct as correct_nonneg
from coneopf_backends.lanes.nonneg import linearise as linearise_nonneg
from coneopf_backends.lanes.nonneg import predict as predict_nonneg
from coneopf_backends.lanes.nonneg import recentre as recentre_nonneg
from coneopf_backends.lanes.nonneg import recover as recover_nonneg
from coneopf_backends.lanes.progress import (
    ALONG,
    CURVED,
    DUAL,
    DUAL_MOVE,
    DUAL_STEP,
    FAIR_MOVE,
    FAR_OUT,
    GAP,
    MOVE,
    OBJECTIVE,
    PRIMAL,
    PRIMAL_STEP,
    SQUARED,
    SURPLUS,
    TARGET,
    TRUST,
    added_to_pivots,
    aim,
    choose_step,
)
from coneopf_backends.lanes.soc import correct as correct_soc
from coneopf_backends.lanes.soc import linearise as linearise_soc
from coneopf_backends.lanes.soc import predict as predict_soc
from coneopf_backends.lanes.soc import recentre as recentre_soc
from coneopf_backends.lanes.soc import recover as recover_soc
from coneopf_backends.lanes.vector import Pointers, absolute, lane_kernel, less, maximum

# A cautious step with relations leaves each cone at least this share of the mean gap.
EXACT_CENTRALITY = 0.01


@kernel(inline="always")
def step(rows: Pointers, held: Pointers, factor: Pointers, state: Pointers, cautious: bool) -> None:
    linearise(rows, held, factor, state)
    predict(rows, factor, state)
    correct(rows, factor, state, held is not None, cautious)
    recover(rows, held, factor, state, cautious)
    advance(rows, held, factor, state, cautious)


@lane_kernel
def linearise(rows: Pointers, held: Pointers, factor: Pointers, state: Pointers) -> None:
    """Form and factorise the Newton system, and begin to solve it for the predictor."""
    clear(factor, state.K)
    _linearise_equalities(rows, factor.size, state)
    linearise_nonneg(rows, state)
    linearise_soc(rows, state)
    if held is not None:
        linearise_held(rows, held, state)
        add_to_primal_pivots(factor, state.K, added_to_pivots(state.progress))
    factorise(factor, state.K, state.column, held is None)
    if held is not None:
        state.progress[SURPLUS] = surplus_negatives(factor, state.K)
    _copy(state.rhs, state.du, factor.size)
    forward(factor, state.K, state.du)


@lane_kernel
def _linearise_equalities(rows: Pointers, size: int, state: Pointers) -> None:
    """Put P and the equalities into the matrix, and minus their residuals on the right."""
    u, rhs, values = state.u, state.rhs, state.values
    objective = 0.0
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
            j, value = rows.unknown[k], values[k]
            state.K[rows.place[k]] = value
            left -= value * u[j]
            rhs[j] -= value * dual
        rhs[rows.dual[i]] = left
    state.progress[OBJECTIVE] = objective


@lane_kernel
def predict(rows: Pointers, factor: Pointers, state: Pointers) -> None:
    """Finish the step without centring, and see how far it could go."""
    backward(factor, state.K, state.du)
    primal, dual, along, squared = predict_nonneg(rows, state)
    soc_primal, soc_dual, soc_along, soc_squared = predict_soc(rows, state)
    progress = state.progress
    progress[PRIMAL], progress[DUAL] = maximum(primal, soc_primal), maximum(dual, soc_dual)
    progress[ALONG], progress[SQUARED] = along + soc_along, squared + soc_squared


@lane_kernel
def correct(rows: Pointers, factor: Pointers, state: Pointers, exact: bool, cautious: bool) -> None:
    """Add centring and the second-order term, and begin to solve again."""
    aim(state.progress, exact, cautious)
    _copy(state.rhs, state.du, factor.size)
    correct_nonneg(rows, state, state.progress[TARGET], state.progress[TRUST])
    correct_soc(rows, state, state.progress[TARGET], state.progress[TRUST])
    forward(factor, state.K, state.du)


@lane_kernel
def recover(
    rows: Pointers, held: Pointers, factor: Pointers, state: Pointers, cautious: bool
) -> None:
    """Finish the step, and see how far it can go."""
    backward(factor, state.K, state.du)
    primal, dual = recover_nonneg(rows, state)
    soc_primal, soc_dual = recover_soc(rows, state)
    progress = state.progress
    progress[PRIMAL], progress[DUAL] = maximum(primal, soc_primal), maximum(dual, soc_dual)
    if held is not None:
        progress[CURVED], progress[MOVE] = recover_held(rows, held, state)
        if cautious:
            beyond = progress[MOVE] / FAIR_MOVE * less(progress[TARGET], FAR_OUT)
            progress[CURVED] = maximum(progress[CURVED], beyond)


@lane_kernel
def advance(
    rows: Pointers, held: Pointers, factor: Pointers, state: Pointers, cautious: bool
) -> None:
    choose_step(state.progress, cautious)
    primal, dual = state.progress[PRIMAL_STEP], state.progress[DUAL_STEP]
    for j in range(factor.size):
        state.u[j] += (primal if factor.shift[j] > 0 else dual) * state.du[j]
    gap = 0.0
    for i in range(rows.equalities, rows.total):
        state.s[i] = s = state.s[i] + primal * state.ds[i]
        state.z[i] = z = state.z[i] + dual * state.dz[i]
        gap += s * z
    state.progress[GAP] = gap
    if held is not None:
        if cautious:
            recentre(rows, state, EXACT_CENTRALITY)
        advance_held(held, state, primal)
        dual_move = 0.0
        for i in range(rows.equalities):
            change, y = absolute(state.du[rows.dual[i]]), absolute(state.u[rows.dual[i]])
            dual_move = maximum(dual_move, change / maximum(y, 1.0))
        state.progress[DUAL_MOVE] = dual_move


@lane_kernel
def recentre(rows: Pointers, state: Pointers, share: float) -> None:
    """Push each cone in until it has this share of the mean gap."""
    least = share * state.progress[GAP] / max(rows.active_rows + rows.active_cones, 1)
    state.progress[GAP] += recentre_nonneg(rows, state, least) + recentre_soc(rows, state, least)


@kernel(inline="always")
def _copy(source: Pointers, target: Pointers, size: int) -> None:
    for j in range(size):
        target[j] = source[j]
