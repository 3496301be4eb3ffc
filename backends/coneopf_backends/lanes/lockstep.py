"""Takes all blocks of one program through each phase of a step, and joins them in between.

After an outage with priced violations, a few blocks of an exact program can need far more steps
than the rest. That is why one attempt lets each block have its own barrier and step length.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel
from coneopf_backends.lanes import progress as entry
from coneopf_backends.lanes.held import Held
from coneopf_backends.lanes.iteration import advance, correct, linearise, predict, recentre, recover
from coneopf_backends.lanes.pattern import Factor
from coneopf_backends.lanes.progress import Goal, after_step, begin
from coneopf_backends.lanes.schur import Schur
from coneopf_backends.lanes.state import State
from coneopf_backends.lanes.structure import Rows, Structure
from coneopf_backends.lanes.vector import by_copy, group_pointers, pointers
from coneopf_backends.lanes.waiting import Waiting

LINEARISE, PREDICT, CORRECT, RECOVER, ADVANCE, RECENTRE = range(6)
MOST_DAMPINGS, FIRST_SCHUR_DAMPING = 30, 1e-4
# The first steps from a flat start pass limits that the answer is far from.
WILD_STEPS = 3
# Mehrotra's steps are given up once blocks have curved downwards or jammed in so many.
MOST_TROUBLED_STEPS = 8
# After a convex step that jams, each cone gets this share of the mean gap.
UNJAMMED = 0.3
# Loose blocks: how far one's barrier may fall below another's, and the share that may lag.
BARRIER_SPREAD, LAGGING = 0.1, 0.3
# With the gap closed, free and braked steps take turns.
BRAKE, FREE_STEPS, BRAKED_STEPS = 1e-2, 5, 3

_OBJECTIVE, _SUMS = slice(entry.OBJECTIVE, entry.GAP), slice(entry.OBJECTIVE, entry.PRIMAL)
_LIMITS, _MAXIMA = slice(entry.PRIMAL, entry.MOVE), slice(entry.PRIMAL, entry.SIZE)
_LENGTHS = slice(entry.PRIMAL_STEP, entry.DAMPING)


class Lockstep:
    """One attempt, from the iterate in `state`. Blocks have one barrier and one step length.

    But in an exact, cautious attempt that is not strict they are loose, and each has its own.
    """

    def __init__(
        self,
        structure: Structure,
        state: State,
        schur: Schur | None,
        copies: int,
        goal: Goal,
        threads: Executor,
        workers: int,
        lazy: Bools,
    ) -> None:
        self._state, self._schur, self._copies, self._goal = state, schur, copies, goal
        self._factor, self._exact = structure.factor, structure.held is not None
        self._threads, self._workers = threads, workers
        lanes = state if copies > 1 else State(*(array.ravel() for array in state))
        self._arguments = structure.held, structure.factor, lanes
        # With relations, limits that join late cost as many steps as their absence saves.
        screened = not (goal.strict or self._exact)
        self._waiting = Waiting(structure.rows, state, lanes, lazy & screened)
        self._loose = self._exact and goal.cautious and not goal.strict and copies > 1
        self._together = 1 if self._loose else copies
        state.progress[:, entry.TOL] = goal.tol * self._together / copies
        # A Schur complement has too much rounding error for less regularisation.
        structure.regularise(goal.strict and not schur)
        self._schur_damping, self._troubled, self._idle = 0.0, 0, 0
        # The progress of the whole program.
        self.whole = np.zeros(entry.ENTRIES)
        begin(self.whole, 0.0, 0.0)

    def step(self) -> tuple[bool, bool]:
        """Returns whether the iterate is due for the check, and whether the attempt is over."""
        progress, whole, goal = self._state.progress, self.whole, self._goal
        progress[:, entry.PAIRS] = self._waiting.rows.pairs * self._together
        self._factorise()
        self._solve_border()
        self._run(PREDICT)
        if self._loose:
            self._pool(_OBJECTIVE, np.sum)
            progress[:, entry.FLOOR] = BARRIER_SPREAD * progress[:, entry.TARGET].max()
        else:
            self._pool(_SUMS, np.sum)
            self._pool(_MAXIMA, np.max)
        self._run(CORRECT)
        self._solve_border()
        self._run(RECOVER)
        if not self._loose:
            self._pool(_LIMITS, np.max)
        self._run(ADVANCE)
        if goal.cautious and not self._exact and progress[0, _LENGTHS, 0].min() < entry.JAMMED:
            self._run(RECENTRE)

        own = by_copy(progress)[: self._copies, : entry.STEPS]
        whole[: entry.STEPS], whole[entry.GAP] = own.max(axis=0), own[:, entry.GAP].sum()
        if self._loose:
            self._move_border(own[:, _LENGTHS])
        due, over = after_step(whole, goal)
        if due or whole[entry.STEPS] >= WILD_STEPS:
            mean = whole[entry.GAP] / whole[entry.PAIRS]
            due = not self._waiting.admit(mean) and due
        if self._exact:
            curving = whole[entry.DAMPING] > entry.FLAT
            self._brake(curving)
            self._troubled += bool(curving or whole[entry.PRIMAL_STEP] < entry.JAMMED)
        hopeless = self._troubled > MOST_TROUBLED_STEPS and self._copies > 1 and not goal.cautious
        return due, over or hopeless

    def _move_border(self, lengths: Floats) -> None:
        """The few blocks with short steps do not hold the border back, and catch up later."""
        state, border = self._state, slice(self._factor.interior, None)
        self.whole[_LENGTHS] = np.minimum(np.quantile(lengths, LAGGING, axis=0), lengths[0])
        ahead = self.whole[entry.PRIMAL_STEP] - state.progress[:, entry.PRIMAL_STEP, None]
        state.u[:, border] += ahead * state.du[:, border]

    def _brake(self, curving: bool) -> None:
        """With nothing left to gain, steps can wander on in directions that cost next to nothing.

        A few short ones then restore the relations. They hide the inertia, so free ones come first.
        """
        closed = self.whole[entry.GAP] <= 10 * self._goal.tol * self.whole[entry.SIZE]
        self._idle = (self._idle + 1) % (FREE_STEPS + BRAKED_STEPS) if closed and not curving else 0
        self._state.progress[:, entry.BRAKE] = BRAKE * (self._idle >= FREE_STEPS)

    def _factorise(self) -> None:
        """Damp the blocks whose inertia is wrong, or that spoil the Schur system's, and repeat."""
        progress, groups = self._state.progress, None
        damping = progress[:, entry.DAMPING]
        self._schur_damping /= 4
        for _ in range(MOST_DAMPINGS):
            self._run(LINEARISE, groups)
            wrong = np.abs(progress[:, entry.SURPLUS]) > 0
            if not wrong.any():
                K, schur = self._state.K, self._schur
                if not (schur and schur.factorise(K, not self._exact, self._schur_damping)):
                    return
                self._schur_damping = max(4 * self._schur_damping, FIRST_SCHUR_DAMPING)
                diagonal = K[:, self._factor.column[self._factor.interior : -1]]
                lowest = np.where(damping < 1, diagonal.min(axis=1), 0.0)
                wrong = lowest < min(0.1 * lowest.min(), 0.0)
            damping[wrong] = np.maximum(entry.DAMPING_GROWTH * damping[wrong], entry.FIRST_DAMPING)
            if self._goal.cautious:  # just enough leaves a nearly singular matrix, and a wild step
                moving = progress[:, entry.MOVE] > entry.SMALL_MOVE
                damping[wrong & moving & (damping > entry.FLAT)] += 1.0
            groups = np.flatnonzero(wrong.any(axis=1))
        progress[:, entry.GAP] = np.nan

    def _solve_border(self) -> None:
        if self._schur:
            self._schur.solve(self._state.du)

    def _run(self, phase: int, groups: Ints | None = None) -> None:
        each = partial(_phase, self._waiting.rows, *self._arguments, phase, self._goal.cautious)
        groups = np.arange(len(self._state.K)) if groups is None else groups
        if self._workers == 1:
            each(groups)
        else:
            list(self._threads.map(each, np.array_split(groups, self._workers)))

    def _pool(self, entries: slice, combine: Callable[..., Floats]) -> None:
        if self._copies > 1:
            own = self._state.progress[:, entries]
            own[:] = combine(by_copy(own)[: self._copies], axis=0)[:, None]


@kernel
def _phase(
    rows: Rows,
    held: Held | None,
    factor: Factor,
    state: State,
    phase: int,
    cautious: bool,
    groups: Ints,
) -> None:
    own, relations, pattern = pointers(rows), pointers(held), pointers(factor)
    for group in groups:
        lanes = group_pointers(state, group)
        if phase == LINEARISE:
            linearise(own, relations, pattern, lanes)
        elif phase == PREDICT:
            predict(own, pattern, lanes)
        elif phase == CORRECT:
            correct(own, pattern, lanes, held is not None, cautious)
        elif phase == RECOVER:
            recover(own, relations, pattern, lanes, cautious)
        elif phase == ADVANCE:
            advance(own, relations, pattern, lanes, cautious)
        else:
            recentre(own, lanes, UNJAMMED)
