"""Streams samples through the lanes. A lane that finishes takes the next sample at once."""

from typing import Any, NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.lanes.factor import Factor
from coneopf_backends.lanes.held import Held
from coneopf_backends.lanes.iteration import exact_step, step
from coneopf_backends.lanes.state import DAMPING, DUAL_MOVE, GAP, MOVE, OFFSET, SIZE, STEP, State
from coneopf_backends.lanes.structure import Rows
from coneopf_backends.lanes.vector import WIDTH, pointers
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, residual_kernel

SHORT_STEP, NEAR_MOVE = 0.02, 100.0
# Duals that are not unique never settle, so a lane waits for them only so long.
SETTLED, MOST_WAITS = 100.0, 3
# A point that needs more damping than this curves downwards, and is no local optimum.
FLAT = 1e-4


class Feed(NamedTuple):
    """The samples, and where their values go."""

    table: Floats  # (samples, values that vary)
    offsets: Floats
    # The lanes' c, b and matrix values, one after the other; -1 for a value that is left out.
    data: Floats
    in_data: Ints
    # The whole program's values likewise, for the check.
    flat: Floats
    in_flat: Ints
    # The samples to solve, and for each its row of `starts`, which holds u, s and z.
    queue: Ints
    start_of: Ints
    starts: Floats
    # The lanes' u, s and z, and where the program's x and z are in that; -1 for a row left out.
    iterate: Floats
    x_at: Ints
    z_at: Ints


class Goal(NamedTuple):
    tol: float
    max_iter: int
    # Flags that another thread may raise: on an interrupt, and at the time limit.
    stop: Bools
    late: Bools
    # A lane gives up at so many short steps, or before so many checks fail with its gap closed.
    patience: int = 5
    # Whether steps keep well away from the limits.
    cautious: bool = False


class LaneResults(NamedTuple):
    x: Floats
    z: Floats
    # Primal and dual residual, gap and objective, as the check last measured them.
    measures: Floats
    iterations: Ints
    solved: Bools


@kernel
def run(
    rows: Rows,
    held: Held | None,
    factor: Factor,
    state: State,
    feed: Feed,
    goal: Goal,
    program: Any,
    out: LaneResults,
) -> None:
    """`program` is the check's arguments before x and z and after, as views of `feed.flat`."""
    job = np.full(WIDTH, -1)
    steps, short_steps, checks, waits = np.zeros((4, WIDTH), dtype=np.int64)
    dual_moves = np.ones(WIDTH)
    taken = busy = 0
    while not (goal.stop[0] or goal.late[0]):
        for lane in range(WIDTH):
            if job[lane] < 0 and taken < len(feed.queue):
                _load(feed, state, taken, lane)
                job[lane], steps[lane], short_steps[lane], checks[lane] = taken, 0, 0, 0
                waits[lane], dual_moves[lane] = 0, 1.0
                taken, busy = taken + 1, busy + 1
        if not busy:
            return
        if held is None:
            step(pointers(rows), pointers(factor), pointers(state))
        else:
            exact_step(pointers(rows), pointers(held), pointers(factor), pointers(state))

        for lane in range(WIDTH):
            if job[lane] < 0:
                continue
            sample = feed.queue[job[lane]]
            steps[lane] += 1
            out.iterations[sample] += 1
            short_steps[lane] += state.progress[STEP, lane] < SHORT_STEP
            gap = state.progress[GAP, lane] / state.progress[SIZE, lane]
            stuck = not gap < np.inf or short_steps[lane] >= goal.patience
            stuck = stuck or steps[lane] >= goal.max_iter
            done = False
            # Newton's error is about the square of its last move.
            near = gap <= goal.tol and state.progress[MOVE, lane] ** 2 <= NEAR_MOVE * goal.tol
            # The duals' error is about their next move, if their moves go on shrinking as they do.
            last, dual_moves[lane] = dual_moves[lane], state.progress[DUAL_MOVE, lane]
            if (
                near
                and dual_moves[lane] ** 2 > SETTLED * goal.tol * last
                and waits[lane] < MOST_WAITS
            ):
                near, waits[lane] = False, waits[lane] + 1
            if state.progress[DAMPING, lane] <= FLAT and (near or (stuck and gap < np.inf)):
                worst = _check(feed, program, out, sample, lane)
                checks[lane] += 1
                stuck = stuck or checks[lane] + 1 >= goal.patience
                done = worst <= goal.tol * (
                    ACCEPTED_TOL_MULTIPLE if checks[lane] > 1 or stuck else 1
                )
                out.solved[sample] = done
            if done or stuck:
                job[lane], busy = -1, busy - 1


@kernel
def _load(feed: Feed, state: State, job: int, lane: int) -> None:
    values, start = feed.table[feed.queue[job]], feed.starts[feed.start_of[job]]
    for k in range(len(values)):
        if feed.in_data[k] >= 0:
            feed.data[unsigned(feed.in_data[k]), lane] = values[k]
    for k in range(len(start)):
        feed.iterate[k, lane] = start[k]
    s, z = start[len(state.u) :], start[len(state.u) + len(state.s) :]
    gap = 0.0
    for i in range(len(z)):
        gap += s[i] * z[i]
    state.progress[DAMPING, lane] = 0.0
    state.progress[GAP, lane], state.progress[OFFSET, lane] = gap, feed.offsets[feed.queue[job]]


@kernel
def _check(feed: Feed, program: Any, out: LaneResults, sample: int, lane: int) -> float:
    """Write out a lane's answer, and judge it against the sample's whole program."""
    x, z, values = out.x[sample], out.z[sample], feed.table[sample]
    for j in range(len(x)):
        x[j] = feed.iterate[unsigned(feed.x_at[j]), lane]
    for i in range(len(z)):
        z[i] = feed.iterate[unsigned(feed.z_at[i]), lane] if feed.z_at[i] >= 0 else 0.0
    for k in range(len(values)):
        feed.flat[unsigned(feed.in_flat[k])] = values[k]
    measures = residual_kernel(*(program[0] + (x, z) + program[1] + (feed.offsets[sample],)))
    for k in range(4):
        out.measures[sample, k] = measures[k]
    return max(measures[:3]) if measures[3] == measures[3] else np.inf
