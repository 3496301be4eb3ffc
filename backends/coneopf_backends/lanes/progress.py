"""The few numbers that steer an iteration, and the rules that decide from them.

They are the entries of `State.progress`. Samples each have their own. Linked blocks pool theirs,
and so take one step together.

Let tp and td be the longest primal and dual steps up to 1 that stay in the cones. With lambda and a
as in `iteration`, the predictor would turn the gap g = s'z into

    g+ = g + tp lambda'a - td (g + lambda'a) - tp td (lambda'a + a'a)

Mehrotra's rule aims at `mu = min(g+/g, 1)^3 g/N`, for N inequalities and cones. x and s take one
step length, and y and z another. There is no line search.

With relations, that rule can close the gap while the point still has far to go, and its steps then
jam. A cautious attempt is the safeguard: the barrier falls only after a long step, steps stay
further from the boundary, and a wild step makes the next one convex. A lane is checked only while
its inertia is right with little damping, so that a saddle or a maximum is never an answer.
"""

from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.vector import (
    Pointers,
    Vector,
    absolute,
    lane_kernel,
    less,
    maximum,
    minimum,
)
from coneopf_backends.pricing import SMALLEST_OBJECTIVE
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, SHARE_OF_TERMS

# Given: the tolerance, the objective's offset, how many cones share the gap, the least TARGET,
# and what a step pays for its length.
TOL, OFFSET, PAIRS, FLOOR, BRAKE = range(5)
# Sums: the objective, s'z, the pivots of the wrong sign, and lambda'a and a'a of the predictor.
OBJECTIVE, GAP, SURPLUS, ALONG, SQUARED = range(5, 10)
# Maxima: the inverse step limits of s, z and the relations; how far a curved side moves, and how
# far an equality's dual does.
PRIMAL, DUAL, CURVED, MOVE, DUAL_MOVE = range(10, 15)
# Decided: the objective's size, the share of the way to the boundary, what each cone's gap is to
# become, the weight of the second-order term, the step lengths, and the damping.
SIZE, SHARE, TARGET, TRUST, PRIMAL_STEP, DUAL_STEP, DAMPING = range(15, 22)
# Counted, and the duals' move before the last.
STEPS, SHORT_STEPS, CHECKS, WAITS, LAST_DUAL_MOVE = range(22, 27)
ENTRIES = 27

# The share of the way to the cones' boundary that a step goes: convex, exact and cautious.
STEP_SHARE, EXACT_STEP_SHARE, CAUTIOUS_STEP_SHARE, LEAST_SHORTFALL = 0.99, 0.995, 0.8, 1e-4
LEAST_STEP_SHARE = 0.9
# Damping adds this share of its size to each relation's curvature. At 1, all are convex.
FIRST_DAMPING, DAMPING_GROWTH = 1e-4, 10.0
# A point that needs more damping than this curves downwards, and is no local optimum.
FLAT = 1e-2
# Moves of a curved side, in per unit: small ones, those that still suit a linearisation, and wild.
SMALL_MOVE, FAIR_MOVE, WILD_MOVE = 0.01, 0.3, 1.0
# With a barrier this high the iterate is far from any optimum, and any move will do.
FAR_OUT = 0.1
SHORT_STEP, JAMMED, NEAR_MOVE = 0.02, 0.1, 100.0
STALLED = 0.3
# Duals that are not unique never settle, so a lane waits for them only so long.
SETTLED, MOST_WAITS = 100.0, 3


class Goal(NamedTuple):
    tol: float
    max_iter: int
    # Flags that another thread may raise: on an interrupt, and at the time limit.
    stop: Bools
    late: Bools
    # A lane gives up at so many short steps, or before so many checks fail with its gap closed.
    patience: int = 5
    # Whether the iterate is kept near the centre. With relations, the barrier then falls slowly.
    cautious: bool = False
    # For a last attempt: there is less regularisation, and no linked block lags behind.
    strict: bool = False


@kernel
def begin(progress: Floats, gap: float, offset: float) -> None:
    for entry in range(OBJECTIVE, ENTRIES):
        progress[entry] = 0.0
    progress[GAP], progress[OFFSET], progress[LAST_DUAL_MOVE] = gap, offset, 1.0


@lane_kernel
def aim(progress: Pointers, exact: bool, cautious: bool) -> None:
    """Mehrotra's rule: keep the cube of the share of the gap that the predictor would leave."""
    gap, along, objective = progress[GAP], progress[ALONG], absolute(progress[OBJECTIVE])
    primal, dual = 1.0 / maximum(progress[PRIMAL], 1.0), 1.0 / maximum(progress[DUAL], 1.0)
    left = gap + primal * along - dual * (gap + along) - primal * dual * (along + progress[SQUARED])
    ratio, reach = minimum(left / gap, 1.0), minimum(primal, dual)
    centring = ratio * ratio * ratio
    target, progress[TRUST], progress[SHARE] = centring * gap / progress[PAIRS], 1.0, STEP_SHARE
    if exact and cautious:
        target, progress[TRUST] = _next_barrier(progress), reach
        calm = less(progress[MOVE], SMALL_MOVE)
        progress[SHARE] = maximum(CAUTIOUS_STEP_SHARE, calm * EXACT_STEP_SHARE)
    elif cautious:  # a step that needs much centring also stays well inside
        progress[SHARE] = minimum(maximum(1.0 - centring, LEAST_STEP_SHARE), STEP_SHARE)
    elif exact:
        # After a short predictor step, its second-order term is too large to be believed.
        progress[TRUST] = maximum(reach, less(0.1, reach))
        # Once the predictor all but closes the gap, stopping well short would only slow the end.
        progress[SHARE] = maximum(1.0 - maximum(centring, LEAST_SHORTFALL), EXACT_STEP_SHARE)

    # As the check measures it, with the objective standing in for the terms that may cancel.
    whole = maximum(absolute(progress[OBJECTIVE] + progress[OFFSET]), SHARE_OF_TERMS * objective)
    progress[SIZE] = minimum(maximum(whole, SMALLEST_OBJECTIVE), maximum(objective, 1.0))
    # A gap far below the tolerance buys nothing, and its rounding errors spoil the duals.
    least = (
        (0.01 if exact and not cautious else 0.3) * progress[TOL] * progress[SIZE] / progress[PAIRS]
    )
    progress[TARGET] = maximum(target, maximum(least, progress[FLOOR]))


@lane_kernel
def _next_barrier(progress: Pointers) -> Vector:
    """The last target: less if the last step came near it, and more if that step jammed."""
    last, mean = progress[TARGET], progress[GAP] / progress[PAIRS]
    length, move = minimum(progress[PRIMAL_STEP], progress[DUAL_STEP]), progress[MOVE]
    linear = maximum(less(move, FAIR_MOVE), less(FAR_OUT, last))
    near = less(0.55, length) * linear * less(mean, 3.0 * last)
    there = near * less(move, SMALL_MOVE) * less(0.98, length)
    jammed = less(length, JAMMED) * less(last, FAR_OUT)
    return last * (1.0 - 0.8 * near - 0.15 * there + jammed) + mean * (1.0 - less(0.0, last))


@lane_kernel
def choose_step(progress: Pointers, cautious: bool) -> None:
    """A lane whose inertia is wrong stays where it is, and has more damping for its next step."""
    wrong, damping, move = (
        minimum(absolute(progress[SURPLUS]), 1.0),
        progress[DAMPING],
        progress[MOVE],
    )
    primal = maximum(maximum(progress[PRIMAL] / progress[SHARE], progress[CURVED]), 1.0)
    kept = damping * (0.5 - 0.4 * less(move, SMALL_MOVE))
    if cautious:
        # Damping that is only just enough leaves a nearly singular matrix, and a wild step.
        wild = less(WILD_MOVE, move) * less(progress[TARGET], FAR_OUT)
        kept = maximum(kept, wild * minimum(2.0 * damping + 0.5, 1.0))
    progress[PRIMAL_STEP] = (1.0 - wrong) / primal
    progress[DUAL_STEP] = (1.0 - wrong) / maximum(progress[DUAL] / progress[SHARE], 1.0)
    more = maximum(DAMPING_GROWTH * damping, FIRST_DAMPING)
    progress[DAMPING] = wrong * more + (1.0 - wrong) * kept


@lane_kernel
def added_to_pivots(progress: Pointers) -> Vector:
    """Rounding errors can spoil the inertia too, and damped curvature does not mend those."""
    return minimum(1e-2 * progress[DAMPING], 1e-5) + 1e-6 * progress[DAMPING] + progress[BRAKE]


@kernel
def after_step(progress: Floats, goal: Goal) -> tuple[bool, bool]:
    """Whether the iterate is due for the check, and whether the attempt is over."""
    moved, gap = progress[SURPLUS] == 0, progress[GAP] / progress[SIZE]
    progress[STEPS] += 1
    progress[SHORT_STEPS] += moved and min(progress[PRIMAL_STEP], progress[DUAL_STEP]) < SHORT_STEP
    over = not gap < np.inf or progress[SHORT_STEPS] >= goal.patience
    over = over or progress[STEPS] >= goal.max_iter
    # Newton's error is about the square of its last move.
    near = moved and gap <= goal.tol and progress[MOVE] ** 2 <= NEAR_MOVE * goal.tol
    # The duals' error is about their next move, if their moves go on shrinking as they do.
    unsettled = progress[DUAL_MOVE] ** 2 > SETTLED * goal.tol * progress[LAST_DUAL_MOVE]
    progress[LAST_DUAL_MOVE] = progress[DUAL_MOVE]
    if near and unsettled and progress[WAITS] < MOST_WAITS:
        near, progress[WAITS] = False, progress[WAITS] + 1
    return progress[DAMPING] <= FLAT and (near or (over and gap < np.inf)), over


@kernel(inline="always")
def stalls(progress: Floats, over: bool) -> bool:
    """Whether to look for a ray. A full step would have made a convex program's point feasible."""
    return over or progress[PRIMAL_STEP] < STALLED


@kernel
def after_check(progress: Floats, goal: Goal, worst: float, over: bool) -> tuple[bool, bool]:
    """Whether the answer with this residual stands, and whether the attempt is over."""
    progress[CHECKS] += 1
    over = over or progress[CHECKS] + 1 >= goal.patience
    solved = worst <= goal.tol * (ACCEPTED_TOL_MULTIPLE if progress[CHECKS] > 1 or over else 1)
    return solved, solved or over
