"""One program: its linked blocks side by side in the lanes, or else alone and one wide."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import Blocks, ProgramBatch
from coneopf_backends.lanes import progress as entry
from coneopf_backends.lanes.links import Links, needed_rows
from coneopf_backends.lanes.lockstep import Lockstep
from coneopf_backends.lanes.progress import Goal, after_check, stalls
from coneopf_backends.lanes.proofs import refutes
from coneopf_backends.lanes.schur import Schur
from coneopf_backends.lanes.starts import Starts
from coneopf_backends.lanes.state import State
from coneopf_backends.lanes.stream import LaneResults
from coneopf_backends.lanes.structure import Structure
from coneopf_backends.lanes.vector import WIDTH, by_copy, by_lane, lane_array
from coneopf_backends.pricing import SMALLEST_OBJECTIVE
from coneopf_backends.program import ConicProgram
from coneopf_backends.residuals import measure

# Copies are loaded and read so many groups at a time, which bounds the memory for that.
GROUPS_AT_ONCE = 16


class LinkedEngine:
    verbose = False

    def __init__(self, links: Links, kept: Bools, holds: Bools, workers: int) -> None:
        self._links, self._count = links, len(links.blocks.copies)
        self.structure = own = Structure.of(
            links.typical, kept, links.largest > 0, holds, links.border
        )
        self._width = WIDTH if self._count > 1 else 1
        self._groups = -(-self._count // self._width)
        self._workers = min(workers, self._groups)
        lengths = own.lengths()
        self._state = State(
            *(lane_array(self._groups, lengths[name], width=self._width) for name in State._fields)
        )
        self._schur = None
        if links.border.any():
            border = np.flatnonzero(links.border)
            linked = links.linked(border[np.argsort(own.position[border])])
            self._schur = Schur(own.factor, linked, self._width)

    @classmethod
    def serving(
        cls, program: ConicProgram, holds: Bools, workers: int, last: "LinkedEngine | None"
    ) -> "LinkedEngine":
        """The last engine if it has all that the program needs, or else a new one."""
        blocks = program.blocks or Blocks.whole(program)
        held_rows = np.pad(np.repeat(holds, program.cones.soc_sizes), (program.cones.linear, 0))
        each_holds = held_rows[blocks.rows[:, blocks.copies.program.cones.soc_heads]]
        if (each_holds != each_holds[0]).any():  # the lanes share one structure
            blocks, each_holds = Blocks.whole(program), holds[None]
        kept = needed_rows(blocks, program)
        links = Links.of(blocks, kept)
        if (
            last
            and np.array_equal(kept, last.structure.kept)
            and np.array_equal(links.live, last._links.live)
            and np.array_equal(each_holds[0], last.structure.holds)
            and not ((links.largest > 0) > last.structure.nonzero).any()
        ):
            last._links = links
            return last
        return cls(links, kept, each_holds[0], workers)

    def solve(
        self,
        batch: ProgramBatch,
        queue: Ints,
        starts: Starts,
        start_of: Ints,
        goal: Goal,
        out: LaneResults,
    ) -> None:
        """As `Engine.solve`, for a batch of one."""
        program, over = batch[0], False
        self._load(program, Starts(*(points[start_of[0]] for points in starts)))
        lazy = np.zeros(len(program.b), dtype=bool) if program.lazy is None else program.lazy
        lazy = lazy[self._links.blocks.rows[0, self.structure.order]]
        with ThreadPoolExecutor(self._workers) as threads:
            blocks = Lockstep(
                self.structure,
                self._state,
                self._schur,
                self._count,
                goal,
                threads,
                self._workers,
                lazy,
            )
            while not (over or goal.stop[0] or goal.late[0]):
                due, over = blocks.step()
                out.iterations[0] += 1
                if self.verbose:
                    print(_log_line(blocks.whole, program))
                if due:
                    worst = self._check(program, out)
                    out.solved[0], over = after_check(blocks.whole, goal, worst, over)
                if not (program.cones.kinds or out.solved[0]) and stalls(blocks.whole, over):
                    self._read(out.x[0], ray := np.empty(len(program.b)))
                    if refutes(batch, 0, ray):
                        out.z[0], out.infeasible[0], over = ray, True, True
        if not over:  # the caller may want the last iterate
            self._check(program, out)

    def _pieces(self) -> list[tuple[slice, Ints]]:
        """Some groups, and the copies in them."""
        most = GROUPS_AT_ONCE * self._width
        return [
            (slice(at, at + GROUPS_AT_ONCE), np.arange(first, min(first + most, self._count)))
            for at in range(0, self._groups, GROUPS_AT_ONCE)
            for first in [at * self._width]
        ]

    def _load(self, program: ConicProgram, start: Starts) -> None:
        own, state, (_, columns, rows) = self.structure, self._state, self._links.blocks
        size, m = own.factor.size, len(own.order)
        state.progress[:] = 0.0
        state.progress[:, entry.OFFSET] = program.offset / program.scale
        for groups, copies in self._pieces():
            c, b, A, P = self._links.data(program, copies)
            state.c[groups, own.position] = by_lane(c, self._width)
            state.b[groups] = by_lane(b[:, own.order], self._width)
            state.values[groups] = by_lane(np.hstack([A[:, own.source], P]), self._width)
            at = rows[copies]
            point = by_lane(
                own.packed(start.x[columns[copies]], start.s[at], start.z[at]), self._width
            )
            state.u[groups], state.s[groups], state.z[groups] = np.split(point, [size, size + m], 1)
            state.progress[groups, entry.GAP] = (state.s[groups] * state.z[groups]).sum(axis=1)

    def _read(self, x: Floats, z: Floats) -> None:
        own, state, (_, columns, rows) = self.structure, self._state, self._links.blocks
        equalities = own.rows.equalities
        z[:] = 0.0
        for groups, copies in self._pieces():
            u, duals = (by_copy(v[groups])[: len(copies)] for v in (state.u, state.z))
            pays = self._links.pays[copies]
            x[columns[copies][pays]] = u[:, own.position][pays]
            where = rows[copies][:, own.order]
            np.add.at(z, where[:, :equalities].ravel(), u[:, own.rows.dual].ravel())
            np.add.at(z, where[:, equalities:].ravel(), duals[:, equalities:].ravel())

    def _check(self, program: ConicProgram, out: LaneResults) -> float:
        """Write out the answer, and judge it against the whole program."""
        self._read(out.x[0], out.z[0])
        residuals, objective = measure(program, out.x[0], out.z[0], SMALLEST_OBJECTIVE)
        out.measures[0] = *residuals, (objective - program.offset) / program.scale
        return max(residuals) if np.isfinite(objective) else np.inf


def _log_line(whole: Floats, program: ConicProgram) -> str:
    objective = program.scale * whole[entry.OBJECTIVE] + program.offset
    return (
        f"lanes: step {whole[entry.STEPS]:3.0f} from objective {objective:.8g}, "
        f"lengths {whole[entry.PRIMAL_STEP]:.3f} and {whole[entry.DUAL_STEP]:.3f}, "
        f"to gap {whole[entry.GAP] / whole[entry.SIZE]:.1e}"
    )
