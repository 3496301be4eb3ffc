"""One structure with its lane memory: solves chosen samples of a batch from given starts."""

import numpy as np

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.lanes.starts import Starts
from coneopf_backends.lanes.state import CAUTIOUS, PROGRESS, TOL, State
from coneopf_backends.lanes.stream import Feed, Goal, LaneResults, run
from coneopf_backends.lanes.structure import Structure
from coneopf_backends.lanes.vector import lane_array
from coneopf_backends.pricing import SMALLEST_OBJECTIVE


class Engine:
    def __init__(self, structure: Structure, matrices_vary: bool) -> None:
        self.structure = structure
        self.matrices_vary = matrices_vary
        rows, size = structure.rows, structure.factor.size
        m, entries = len(structure.order), len(structure.source) + rows.squares
        self._data = lane_array(size + m + entries * matrices_vary)
        self._iterate = lane_array(size + 2 * m)
        c, b, values = np.split(self._data, [size, size + m])
        u, s, z = np.split(self._iterate, [size, size + m])
        work = dict.fromkeys(("ds", "dz", "residual", "v"), m) | dict.fromkeys(("du", "rhs"), size)
        work |= {"K": len(structure.factor.row), "s_norm": rows.cones, "z_norm": rows.cones}
        arrays = {name: lane_array(length) for name, length in work.items()}
        values = values if matrices_vary else np.zeros(entries)
        self._state = State(c, b, values, u, s, z, progress=lane_array(len(PROGRESS)), **arrays)

        self._kept = kept = structure.order
        self._z_at = _places(len(structure.kept), kept, size + m)
        self._z_at[: rows.equalities] = rows.dual
        self._in_data = {
            "c": structure.position,
            "b": _places(len(structure.kept), kept, size),
            "A": _places(len(structure.nonzero), structure.source, size + m),
            "P": size + m + len(structure.source) + np.arange(rows.squares),
        }

    def _pack(self, starts: Starts) -> Floats:
        """Starts as rows of u, s and z. An equality's dual is in u, and its s and z are 0."""
        size, rows = self.structure.factor.size, self.structure.rows
        packed = np.zeros((len(starts.x), len(self._iterate)))
        packed[:, self.structure.position] = starts.x
        packed[:, self._z_at[self._kept]] = starts.z[:, self._kept]
        packed[:, size + rows.equalities : size + rows.total] = starts.s[
            :, self._kept[rows.equalities : rows.total]
        ]
        if held := self.structure.held:
            packed[:, held.dual] = starts.z[:, self._kept[held.start[:-1]]]
        return packed

    def solve(
        self,
        batch: ProgramBatch,
        queue: Ints,
        starts: Starts,
        start_of: Ints,
        goal: Goal,
        out: LaneResults,
    ) -> None:
        program, state = batch.program, self._state
        shared = program.values()
        state.c[self.structure.position] = program.c[:, None]
        state.b[:] = program.b[self._kept, None]
        matrices = np.concatenate([program.A.data[self.structure.source], program.P.data])
        state.values.T[:] = matrices
        # Lanes without a sample still compute, and must not crawl through denormal numbers.
        self._iterate[:] = np.nan
        state.progress[TOL], state.progress[CAUTIOUS] = goal.tol, goal.cautious

        flat = np.concatenate(list(shared.values()))
        ends = np.cumsum([len(values) for values in shared.values()])
        P, c, A, b = np.split(flat, ends[:-1])
        first = dict(zip(shared, [0, *ends], strict=False))
        changes = {name: batch.changes(name).positions for name in shared}
        feed = Feed(
            table=batch.table,
            offsets=batch.offsets / program.scale,
            data=self._data,
            in_data=np.concatenate([self._in_data[name][at] for name, at in changes.items()]),
            flat=flat,
            in_flat=np.concatenate([first[name] + at for name, at in changes.items()]),
            queue=np.array(queue, dtype=np.int64),
            start_of=np.array(start_of, dtype=np.int64),
            starts=self._pack(starts),
            iterate=self._iterate,
            x_at=self.structure.position,
            z_at=self._z_at,
        )
        patterns = [
            np.array(a, dtype=np.int32)
            for m in (program.P, program.A)
            for a in (m.indptr, m.indices)
        ]
        before = (*patterns[:2], P, c, *patterns[2:], A, b)
        cones = program.cones
        after = (
            cones.soc_sizes,
            cones.tags,
            int(cones.zero),
            int(cones.nonneg),
            SMALLEST_OBJECTIVE,
        )
        rows, held, factor = self.structure.rows, self.structure.held, self.structure.factor
        run(rows, held, factor, state, feed, goal, (before, after), out)


def _places(count: int, items: Ints, first: int) -> Ints:
    """Consecutive places for these items, and -1 for the others."""
    places = np.full(count, -1, dtype=np.int64)
    places[items] = first + np.arange(len(items))
    return places
