"""Chooses rows and starting points for a batch, and tries again where they did not serve.

Each sample goes down this list until an optimum or a ray passes the check:

1. Warm, from the nearest anchor or the last answer, and without the lazy rows that were not near.
2. Again from its own answer, as long as that admits a violated row.
3. Cold, with all rows. One convex program instead starts cautiously from a flat profile, and then
   strictly: cold, and with less regularisation.
4. With relations: cautiously, and then strictly if it has linked blocks or came close.
5. Without relations: the least violation, for a ray; then strictly, for a sample that came close.

`adapter` hands what is left to the fallback.
"""

from dataclasses import replace

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.lanes import starts
from coneopf_backends.lanes.engine import Engine
from coneopf_backends.lanes.linked import LinkedEngine
from coneopf_backends.lanes.progress import Goal
from coneopf_backends.lanes.proofs import Proofs, least_violation, refutes
from coneopf_backends.lanes.starts import Anchors, Starts
from coneopf_backends.lanes.stream import LaneResults
from coneopf_backends.lanes.structure import Structure
from coneopf_backends.lanes.vector import WIDTH
from coneopf_backends.lanes.waiting import NEAR
from coneopf_backends.relations import NORM

# Rows that prove to be missing are added after this many samples, before the rest meet the lack.
FIRST_ROUND = 8 * WIDTH
# Far from a point that meets the relations, many steps are short.
EXACT_PATIENCE, WARM_EXACT_PATIENCE = 20, 10
NEARLY_EXACT = 1e-3
# The price sets the size of the duals, and so which regularisation limits a ray's accuracy.
VIOLATION_PRICES, VIOLATION_TOL, EDGE_PATIENCE = (30.0, 1.0), 1e-6, 15


class Planner:
    """Keeps what it has learnt from one batch for the next, as long as the pattern is the same."""

    def __init__(
        self, warm_start: bool, screen: bool, thorough: bool, workers: int, verbose: bool = False
    ) -> None:
        """Unless `thorough`, a batch gets no cautious attempt: its caller has other means."""
        self._warm_start, self._screen, self._thorough = warm_start, screen, thorough
        self._workers, self._verbose = workers, verbose
        self._anchors: Anchors | None = None
        # The rows that samples have come near, once any sample has been solved.
        self._near: Bools | None = None
        self._engines: dict[tuple[bool, bool], Engine] = {}
        self._linked: LinkedEngine | None = None
        self._proofs = Proofs()
        # Holds the engines for programs of least violation, which have a pattern of their own.
        self._refuter: Planner | None = None

    def solve(self, batch: ProgramBatch, goal: Goal) -> LaneResults:
        out, everyone = _blank(batch), np.arange(len(batch))
        if not self._screen:
            batch = replace(batch, program=replace(batch.program, lazy=None))
        if len(batch) <= 2 * WIDTH:  # too few to pay for anchors of their own
            self._solve_with_more_rows_as_needed(batch, everyone, goal, out)
            self._remember(batch, out, reach=0.0)
            return out
        first = self._anchors is None
        if self._anchors is None or not self._anchors.nearest(batch)[1]:
            centres, reach = starts.cluster(batch, WIDTH)
            pilot = _blank(centres)
            self._solve_with_more_rows_as_needed(centres, np.arange(len(centres)), goal, pilot)
            self._remember(centres, pilot, reach)
        for queue in np.split(everyone, [FIRST_ROUND] if first else []):
            self._solve_with_more_rows_as_needed(batch, queue, goal, out)
        return out

    def _solve_with_more_rows_as_needed(
        self, batch: ProgramBatch, queue: Ints, goal: Goal, out: LaneResults
    ) -> None:
        """Solve warm with few rows, then cold with all, and with relations then cautiously."""
        program = batch.program
        queue = self._proofs.apply(batch, queue, out.infeasible, out.z)
        given = program.start is not None and len(batch) <= 2 * WIDTH
        if self._anchors and len(queue) and not given:
            points, labels = self._anchors.points, self._anchors.nearest(batch)[0][queue]
            points = starts.warm(batch, points) if self._warm_start else starts.cold(program)
            own = goal._replace(patience=WARM_EXACT_PATIENCE) if program.cones.kinds else goal
            queue = self._attempt(batch, queue, points, labels * self._warm_start, own, out, True)
        goals, tried = [goal], queue
        if len(batch) == 1:
            goals = [goal._replace(cautious=True), goal._replace(strict=True)]
        if program.cones.kinds:
            goals = [goal._replace(patience=EXACT_PATIENCE)]
            if self._thorough or len(batch) == 1:
                goals += [goals[0]._replace(cautious=True, strict=last) for last in (False, True)]
        for own in goals:
            if own.strict and not program.blocks:  # it only helps with the last digits
                queue = queue[out.measures[queue, 0] <= NEARLY_EXACT]
            if len(queue) and not (goal.stop[0] or goal.late[0]):
                points = starts.cold(program, own.cautious)
                queue = self._attempt(batch, queue, points, 0 * queue, own, out, False)
        queue = tried[~(out.solved | out.infeasible)[tried]]
        if not program.cones.kinds and len(queue):
            self._settle(batch, queue, goal._replace(patience=EDGE_PATIENCE), out)

    def _settle(self, batch: ProgramBatch, queue: Ints, goal: Goal, out: LaneResults) -> None:
        """Near the edge of feasibility duals are very large, and grow too slowly on either side."""
        doubtful = queue[~(out.measures[queue, 0] <= goal.tol)]
        for price in VIOLATION_PRICES:
            if len(doubtful) and not (goal.stop[0] or goal.late[0]):
                doubtful = self._refute(batch, doubtful, price, goal, out)
        queue = queue[~out.infeasible[queue] & (out.measures[queue, 0] <= NEARLY_EXACT)]
        # A single program has had its strict attempt.
        if len(queue) and len(batch) > 1 and not (goal.stop[0] or goal.late[0]):
            points, strict = starts.cold(batch.program), goal._replace(strict=True)
            self._attempt(batch, queue, points, 0 * queue, strict, out, False)

    def _refute(
        self, batch: ProgramBatch, queue: Ints, price: float, goal: Goal, out: LaneResults
    ) -> Ints:
        """Look for rays in the duals of the least violation. Returns the samples still in doubt."""
        # A straggler is doubled, or its batch would wait for the kernels of single programs.
        samples = np.resize(queue, max(len(queue), min(len(batch), 2)))
        widened = least_violation(batch.subset(samples), price)
        own, every, program = _blank(widened), np.arange(len(queue)), widened.program
        own.x[:] = own.z[:] = np.nan
        self._refuter = self._refuter or Planner(False, False, False, self._workers)
        engine = self._refuter._engine(widened, False, program.cones.tags > 0)
        goal = goal._replace(tol=VIOLATION_TOL)
        engine.solve(widened, every, starts.cold(program), 0 * every, goal, own)
        out.iterations[queue] += own.iterations[every]
        for sample, z in zip(queue.tolist(), own.z, strict=False):
            if refutes(batch, sample, z):
                out.infeasible[sample], out.z[sample] = True, z
        self._proofs.learn(batch, queue, out.infeasible, out.z)
        has_room = own.solved[every] & (own.x[every, -1] < -VIOLATION_TOL)
        left = queue[~(out.infeasible[queue] | has_room)]
        return self._proofs.apply(batch, left, out.infeasible, out.z)

    def _attempt(
        self,
        batch: ProgramBatch,
        queue: Ints,
        points: Starts,
        labels: Ints,
        goal: Goal,
        out: LaneResults,
        screened: bool,
    ) -> Ints:
        """Solve, and again with any row that proved to bind or norm that ended slack.

        A norm has a kink at 0, so it is held only where its cone will not do. Returns what is left.
        """
        cones, tried = batch.program.cones, queue
        norms = cones.tags == NORM.tag
        holds = (cones.tags > 0) & ~norms
        while True:
            out.measures[tried] = np.nan
            self._engine(batch, screened, holds).solve(batch, tried, points, labels, goal, out)
            self._proofs.learn(batch, tried, out.infeasible, out.z)
            tried = tried[~out.infeasible[tried]]
            # A closed gap and no dual residual, yet no pass.
            tried = tried[
                ~out.solved[tried] & (out.measures[tried, 1:3].max(axis=1) <= 10 * goal.tol)
            ]
            if goal.stop.any() or not (len(tried) and (screened or norms.any())):
                break
            points = starts.solved_points(batch, tried, out.x, out.z)
            slack = (
                norms & ~holds & (cones.margins(points.s)[:, cones.nonneg :] > goal.tol).any(axis=0)
            )
            if not ((screened and self._admit(batch, points.s)) or slack.any()):
                break
            holds, labels = holds | slack, np.arange(len(tried)) * self._warm_start
            points = starts.warm(batch, points) if self._warm_start else starts.cold(batch.program)
        left = queue[~(out.solved | out.infeasible)[queue]]
        return self._proofs.apply(batch, left, out.infeasible, out.z)

    def _remember(self, batch: ProgramBatch, out: LaneResults, reach: float) -> None:
        if len(solved := np.flatnonzero(out.solved)):
            points = starts.solved_points(batch, solved, out.x, out.z)
            self._anchors = Anchors(points, batch.with_table(batch.table[solved]), reach)
            self._admit(batch, points.s, only_if_violated=self._near is not None)

    def _admit(self, batch: ProgramBatch, slacks: Floats, only_if_violated: bool = True) -> bool:
        """Keep from now on the rows that are near at these points. True if that adds any."""
        cones = batch.program.cones
        near = np.zeros(cones.rows, dtype=bool) if self._near is None else self._near
        margins = cones.margins(slacks).min(axis=0, initial=np.inf)
        if only_if_violated and not (margins < 0)[~self._kept(batch)[cones.heads]].any():
            return False
        sizes = np.diff(cones.heads, append=cones.rows)
        self._near = near | np.pad(np.repeat(margins < NEAR, sizes), (cones.zero, 0))
        return True

    def _kept(self, batch: ProgramBatch) -> Bools:
        if not self._screen or batch.lazy is None or self._near is None:
            return np.ones(len(batch.program.b), dtype=bool)
        return ~batch.lazy | self._near

    def _engine(self, batch: ProgramBatch, screened: bool, holds: Bools) -> Engine | LinkedEngine:
        """The symbolic work is redone only when rows or nonzero entries are missing."""
        if len(batch) == 1:
            self._linked = LinkedEngine.serving(batch[0], holds, self._workers, self._linked)
            self._linked.verbose = self._verbose
            return self._linked
        kept = self._kept(batch) | (not screened)
        nonzero = batch.program.A.data != 0
        nonzero[batch.changes("A").positions] = True
        matrices_vary = "A" in batch.varying or "P" in batch.varying
        engine = self._engines.get(
            key := (bool(kept.all()), bool(holds[batch.program.cones.tags == NORM.tag].any()))
        )
        if engine is None or (holds != engine.structure.holds).any():
            engine = Engine(Structure.of(batch.program, kept, nonzero, holds), matrices_vary)
        elif (kept != engine.structure.kept).any() or (nonzero > engine.structure.nonzero).any():
            nonzero |= engine.structure.nonzero
            engine = Engine(Structure.of(batch.program, kept, nonzero, holds), matrices_vary)
        elif matrices_vary != engine.matrices_vary:
            engine = Engine(engine.structure, matrices_vary)
        self._engines[key] = engine
        return engine


def _blank(batch: ProgramBatch) -> LaneResults:
    count, (m, n) = len(batch), batch.program.A.shape
    return LaneResults(
        x=np.empty((count, n)),
        z=np.empty((count, m)),
        measures=np.full((count, 4), np.nan),
        iterations=np.zeros(count, dtype=np.int64),
        solved=np.zeros(count, dtype=bool),
        infeasible=np.zeros(count, dtype=bool),
    )
