"""The two readings of `sensitivity` for a batch: each lane linearises at one sample's answer.

The matrix has the pattern of the Newton system. In place of W^-2, a limit that holds is stiff along
its normal, a cone on its surface also has its curvature times its multiplier, and a free limit has
nothing.

1. `polish` guesses which limits hold, and steps to the exact answer. A limit whose slack or
   multiplier would turn negative changes sides. A lane that does not settle returns to the solver's
   point.
2. A limit is in doubt if its slack and multiplier are both next to 0. Where the steps did not
   settle, the wider test of `sensitivity` applies.
3. The first reading holds the limits in doubt. The second frees them, and starts its refinement far
   from the first, so that it ends elsewhere if the solution is not unique. It needs a factorisation
   of its own only if some lane has a limit in doubt.
"""

from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.jit import inner_kernel, kernel, unsigned
from coneopf_backends.lanes.engine import Engine
from coneopf_backends.lanes.faces import Faces, left_over, linearise, refine
from coneopf_backends.lanes.held import Held
from coneopf_backends.lanes.pattern import Factor
from coneopf_backends.lanes.polish import (
    DOUBTS,
    LEFT,
    LEFT_BEFORE,
    NOTES,
    SETTLED,
    advance,
    aim,
    guess,
    measure,
    read,
)
from coneopf_backends.lanes.state import State
from coneopf_backends.lanes.structure import Rows, Structure
from coneopf_backends.lanes.vector import WIDTH, lane_array, pointers
from coneopf_backends.relations import NORM
from coneopf_backends.sensitivity import LEFT_OVER, Steps

_STIFFNESS = 1e5
# Of the regularisation that the interior-point method has.
_PRIMAL_SHARE, _DUAL_SHARE = 0.01, 10.0
# A lazy row takes part if some sample gives it a larger dual than this.
_PRICED = 1e-9
_SCATTER = 10.0
# Refinement goes on while each solve leaves less than this share.
_FALL = 0.9


class _Effort(NamedTuple):
    """Limits on the work for one group of samples, and what may be left over to stop sooner."""

    newton_steps: int = 20
    # In the first steps, many limits may change sides at once. That is quick, but can cycle.
    bold_steps: int = 3
    bold_reach: float = 4.0
    solves: int = 50
    left: float = 1e-7


class _Samples(NamedTuple):
    """The answers and right-hand sides, and where their entries go."""

    queue: Ints
    table: Floats
    data: Floats
    in_data: Ints
    x: Floats
    z: Floats
    u: Floats
    v: Floats
    # Each column's unknown, and each row's row in the program.
    position: Ints
    order: Ints
    # A random factor for each unknown, then for each row.
    scatter: Floats


class Adjoint:
    """Solves at the answers of the samples in `queue`. It raises `TooDenseError` as lanes do."""

    def __init__(self, batch: ProgramBatch, x: Floats, z: Floats, queue: Ints) -> None:
        self._batch, self._queue = batch, np.array(queue, dtype=np.int64)
        self._x, self._z = np.ascontiguousarray(x), np.ascontiguousarray(z)
        program, cones = batch.program, batch.program.cones
        kept = np.ones(cones.rows, dtype=bool)
        if batch.lazy is not None:
            kept = cones.whole(~batch.lazy | (z > _PRICED)[queue].any(axis=0))
        nonzero = program.A.data != 0
        nonzero[batch.changes("A").positions] = True
        norms = cones.tags == NORM.tag
        self._structure = own = Structure.of(program, kept, nonzero, (cones.tags > 0) & ~norms)
        own.factor.shift[:] *= np.where(own.factor.shift > 0, _PRIMAL_SHARE, _DUAL_SHARE)
        self._is_norm = norms[kept[cones.soc_heads] & ~own.holds].astype(np.float64)

    def solve(self, u: Floats, v: Floats) -> list[Steps]:
        """Both readings, for one row of `u` and `v` in each sample."""
        batch, own, rows = self._batch, self._structure, self._structure.rows
        engine = Engine(own, "A" in batch.varying or "P" in batch.varying)
        samples = _Samples(
            self._queue,
            batch.table,
            engine.data,
            engine.share(batch),
            *(self._x, self._z, np.ascontiguousarray(u), np.ascontiguousarray(v)),
            own.position,
            own.order,
            _SCATTER * np.random.default_rng(0).normal(size=own.factor.size + len(own.order)),
        )
        slack, price, new_slack, new_price, active, holds = lane_array(
            6, rows.linear + 2 * rows.cones
        )
        faces = Faces(
            *(slack, price, new_slack, new_price, active, holds),
            bend=lane_array(rows.cones),
            is_norm=self._is_norm,
            wanted=lane_array(own.factor.size),
            notes=lane_array(NOTES),
            stiffness=_STIFFNESS,
        )
        dx, dz, left = np.zeros((2, *u.shape)), np.zeros((2, *v.shape)), np.ones((2, len(u)))
        _run(rows, own.held, own.factor, engine.state, faces, samples, _Effort(), dx, dz, left)
        return [Steps(*reading) for reading in zip(dx, dz, left <= LEFT_OVER, strict=True)]


@kernel
def _run(
    rows: Rows,
    held: Held | None,
    factor: Factor,
    state: State,
    faces: Faces,
    samples: _Samples,
    effort: _Effort,
    dx: Floats,
    dz: Floats,
    left: Floats,
) -> None:
    r, h, f = pointers(rows), pointers(held), pointers(factor)
    s, own = pointers(state), pointers(faces)
    group, size = np.empty(WIDTH, dtype=np.int64), np.empty(WIDTH)
    for first in range(0, len(samples.queue), WIDTH):
        for lane in range(WIDTH):  # the last sample fills the last group
            group[lane] = samples.queue[min(first + lane, len(samples.queue) - 1)]
            faces.notes[SETTLED, lane] = 0.0
        _load_answers(rows, held, state, faces, samples, group)
        measure(r, s, own)
        guess(r, own)
        for step in range(effort.newton_steps):
            linearise(r, h, f, s, own)
            aim(r, h, f, s, own)
            _solve(rows, held, factor, state, faces, 1, effort.left)
            advance(r, f, s, own, effort.bold_reach if step < effort.bold_steps else 1.01)
            measure(r, s, own)
            if _total(faces, SETTLED) == WIDTH:
                break
        if _total(faces, SETTLED) < WIDTH:
            _load_answers(rows, held, state, faces, samples, group)
            measure(r, s, own)
        guess(r, own)

        _load_sides(state, faces, samples, group, size)
        for reading in range(2):
            if reading == 0 or _total(faces, DOUBTS):
                read(r, own, 1.0 - reading)
                linearise(r, h, f, s, own)
            # The second starts far from the first, and so lands elsewhere if it is not unique.
            for j in range(len(state.du)):
                s.du[j] = s.du[j] * samples.scatter[j] if reading else 0.0
            for i in range(len(state.dz)):
                s.dz[i] = s.dz[i] * samples.scatter[len(state.du) + i] if reading else 0.0
            _solve(rows, held, factor, state, faces, effort.solves, effort.left)
            _write(rows, state, samples, group, size, dx[reading], dz[reading])
            for lane in range(WIDTH):
                left[reading, group[lane]] = faces.notes[LEFT, lane]


@inner_kernel
def _solve(
    rows: Rows, held: Held | None, factor: Factor, state: State, faces: Faces, most: int, tol: float
) -> None:
    """Refine du and dz until little is left over in any lane, or that no longer falls."""
    s, own = pointers(state), pointers(faces)
    for solves in range(most + 1):
        if solves:
            refine(pointers(factor), s)
        moved = 1.0 if solves else 0.0
        own.notes[LEFT] = left_over(pointers(rows), pointers(held), factor.size, s, own, moved)
        waiting = 0
        for lane in range(WIDTH):
            now, before = faces.notes[LEFT, lane], faces.notes[LEFT_BEFORE, lane]
            waiting += now > tol and (solves < 4 or now < _FALL * before)
            faces.notes[LEFT_BEFORE, lane] = now
        if solves and not waiting:
            return


@kernel(inline="always")
def _total(faces: Faces, note: int) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += faces.notes[note, lane]
    return total


@inner_kernel
def _load_answers(
    rows: Rows, held: Held | None, state: State, faces: Faces, samples: _Samples, group: Ints
) -> None:
    """Into the lanes that have no exact point."""
    for lane in range(WIDTH):
        if faces.notes[SETTLED, lane]:
            continue
        values, x, z = samples.table[group[lane]], samples.x[group[lane]], samples.z[group[lane]]
        for k in range(len(values)):
            if samples.in_data[k] >= 0:
                samples.data[unsigned(samples.in_data[k]), lane] = values[k]
        for j in range(len(x)):
            state.u[unsigned(samples.position[j]), lane] = x[j]
        for i in range(rows.equalities):
            state.u[unsigned(rows.dual[i]), lane] = z[i]
        for i in range(rows.equalities, rows.total):
            state.z[unsigned(i), lane] = z[unsigned(samples.order[unsigned(i)])]
        if held is not None:
            for block in range(held.blocks):
                state.u[held.dual[block], lane] = z[samples.order[held.start[block]]]


@inner_kernel
def _load_sides(state: State, faces: Faces, samples: _Samples, group: Ints, size: Floats) -> None:
    """Each is divided by its largest entry, which is left in `size`."""
    for lane in range(WIDTH):
        u, v, largest = samples.u[group[lane]], samples.v[group[lane]], 1e-300
        for j in range(len(u)):
            largest = max(largest, abs(u[j]))
        for i in range(len(samples.order)):
            largest = max(largest, abs(v[unsigned(samples.order[i])]))
        size[lane], inverse = largest, 1.0 / largest
        for j in range(len(u)):
            faces.wanted[unsigned(samples.position[j]), lane] = u[j] * inverse
        for i in range(len(samples.order)):
            state.residual[i, lane] = v[unsigned(samples.order[i])] * inverse


@inner_kernel
def _write(
    rows: Rows, state: State, samples: _Samples, group: Ints, size: Floats, dx: Floats, dz: Floats
) -> None:
    for lane in range(WIDTH):
        x, z, times = dx[group[lane]], dz[group[lane]], size[lane]
        for j in range(len(x)):
            x[j] = times * state.du[unsigned(samples.position[j]), lane]
        for i in range(rows.equalities):
            z[i] = times * state.du[unsigned(rows.dual[i]), lane]
        for i in range(rows.equalities, len(samples.order)):
            z[unsigned(samples.order[unsigned(i)])] = times * state.dz[unsigned(i), lane]
