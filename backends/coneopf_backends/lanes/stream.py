"""Streams samples through the lanes. A lane that finishes takes the next sample at once."""

from typing import Any, NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import inner_kernel, kernel, unsigned
from coneopf_backends.lanes.held import Held
from coneopf_backends.lanes.iteration import step
from coneopf_backends.lanes.pattern import Factor
from coneopf_backends.lanes.progress import Goal, after_check, after_step, begin, stalls
from coneopf_backends.lanes.proofs import make_ray
from coneopf_backends.lanes.state import State
from coneopf_backends.lanes.structure import Rows
from coneopf_backends.lanes.vector import WIDTH, pointers
from coneopf_backends.residuals import residual_kernel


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
    # The program's rows that bound one variable, and room for a ray.
    bounds: Bools
    ray: Floats


class LaneResults(NamedTuple):
    x: Floats
    z: Floats
    # Primal and dual residual, gap and objective, as the check last measured them.
    measures: Floats
    iterations: Ints
    solved: Bools
    # Proven so by the ray in `z`.
    infeasible: Bools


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
    taken = busy = 0
    while not (goal.stop[0] or goal.late[0]):
        for lane in range(WIDTH):
            if job[lane] < 0 and taken < len(feed.queue):
                _load(feed, state, taken, lane)
                job[lane], taken, busy = taken, taken + 1, busy + 1
        if not busy:
            return
        step(pointers(rows), pointers(held), pointers(factor), pointers(state), goal.cautious)

        for lane in range(WIDTH):
            if job[lane] < 0:
                continue
            sample, progress = feed.queue[job[lane]], state.progress[:, lane]
            out.iterations[sample] += 1
            due, over = after_step(progress, goal)
            if due:
                worst = _check(feed, program, out, sample, lane)
                out.solved[sample], over = after_check(progress, goal, worst, over)
            if held is None:  # noqa: SIM102 (numba drops the branch only if this test is alone)
                if stalls(progress, over) and not out.solved[sample]:
                    over |= _refute(feed, program, out, sample, lane)
            if over:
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
    begin(state.progress[:, lane], gap, feed.offsets[feed.queue[job]])


@kernel(inline="always")
def _read(feed: Feed, sample: int, lane: int, z: Floats) -> None:
    """Write out a lane's duals, and put its sample into the whole program."""
    values = feed.table[sample]
    for i in range(len(z)):
        z[i] = feed.iterate[unsigned(feed.z_at[i]), lane] if feed.z_at[i] >= 0 else 0.0
    for k in range(len(values)):
        feed.flat[unsigned(feed.in_flat[k])] = values[k]


@inner_kernel
def _refute(feed: Feed, program: Any, out: LaneResults, sample: int, lane: int) -> bool:
    """Whether a lane's duals give a ray, which is then written out."""
    _read(feed, sample, lane, feed.ray)
    indptr, indices, A, b = program[0][4:]
    found = make_ray(indptr, indices, A, b, program[1][2], feed.bounds, feed.ray)
    if found:
        out.infeasible[sample] = True
        for i in range(len(feed.ray)):
            out.z[sample, i] = feed.ray[i]
    return found


@kernel
def _check(feed: Feed, program: Any, out: LaneResults, sample: int, lane: int) -> float:
    """Write out a lane's answer, and judge it against the sample's whole program."""
    x, z = out.x[sample], out.z[sample]
    for j in range(len(x)):
        x[j] = feed.iterate[unsigned(feed.x_at[j]), lane]
    _read(feed, sample, lane, z)
    measures = residual_kernel(*(program[0] + (x, z) + program[1] + (feed.offsets[sample],)))
    for k in range(4):
        out.measures[sample, k] = measures[k]
    return max(measures[:3]) if measures[3] == measures[3] else np.inf
