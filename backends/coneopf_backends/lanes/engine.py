"""One structure with its lane memory: solves chosen samples of a batch from given starts."""

import numpy as np

from coneopf_backends.arrays import Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.batch_check import checkable
from coneopf_backends.lanes.progress import PAIRS, TOL, Goal
from coneopf_backends.lanes.proofs import bound_rows
from coneopf_backends.lanes.starts import Starts
from coneopf_backends.lanes.state import State
from coneopf_backends.lanes.stream import Feed, LaneResults, run
from coneopf_backends.lanes.structure import STRICT_SHARE, Structure, consecutive
from coneopf_backends.lanes.vector import lane_array
from coneopf_backends.pricing import SMALLEST_OBJECTIVE


class Engine:
    def __init__(self, structure: Structure, matrices_vary: bool) -> None:
        self.structure = structure
        self.matrices_vary = matrices_vary
        lengths = structure.lengths()
        size, m, entries = lengths["c"], lengths["b"], lengths["values"]
        self.data = lane_array(size + m + entries * matrices_vary)
        self._iterate = lane_array(size + 2 * m)
        c, b, values = np.split(self.data, [size, size + m])
        u, s, z = np.split(self._iterate, [size, size + m])
        work = (lane_array(lengths[name]) for name in State._fields[6:])
        self.state = State(c, b, values if matrices_vary else np.zeros(entries), u, s, z, *work)
        self._in_data = {
            "c": structure.position,
            "b": consecutive(len(structure.kept), structure.order, size),
            "A": consecutive(len(structure.nonzero), structure.source, size + m),
            "P": size + m + len(structure.source) + np.arange(structure.rows.squares),
        }

    def share(self, batch: ProgramBatch) -> Ints:
        """Put the first sample into all lanes. Returns where the batch's table goes in `data`."""
        program, state = batch.program, self.state
        state.c[self.structure.position] = program.c[:, None]
        state.b[:] = program.b[self.structure.order, None]
        state.values.T[:] = np.concatenate([program.A.data[self.structure.source], program.P.data])
        places = [self._in_data[name][batch.changes(name).positions] for name in program.values()]
        return np.concatenate(places)

    def solve(
        self,
        batch: ProgramBatch,
        queue: Ints,
        starts: Starts,
        start_of: Ints,
        goal: Goal,
        out: LaneResults,
    ) -> None:
        program, state = batch.program, self.state
        # Convex samples are strict only at the edge of feasibility, where multipliers are large.
        at_edge, shift = goal.strict and not program.cones.kinds, self.structure.factor.shift
        self.structure.regularise(goal.strict and not at_edge)
        shift[shift < 0] *= STRICT_SHARE if at_edge else 1.0
        # Lanes without a sample still compute, and must not crawl through denormal numbers.
        self._iterate[:] = np.nan
        state.progress[TOL], state.progress[PAIRS] = goal.tol, self.structure.rows.pairs

        check = checkable(batch, SMALLEST_OBJECTIVE)
        feed = Feed(
            table=batch.table,
            offsets=batch.offsets / program.scale,
            data=self.data,
            in_data=self.share(batch),
            flat=check.flat,
            in_flat=check.in_flat,
            queue=np.array(queue, dtype=np.int64),
            start_of=np.array(start_of, dtype=np.int64),
            starts=self.structure.packed(*starts),
            iterate=self._iterate,
            x_at=self.structure.position,
            z_at=self.structure.z_at,
            bounds=bound_rows(batch),
            ray=np.empty(len(program.b)),
        )
        rows, held, factor = self.structure.rows, self.structure.held, self.structure.factor
        run(rows, held, factor, state, feed, goal, check.arguments, out)
