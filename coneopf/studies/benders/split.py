"""One block, split into its first stage x and its recourse y."""

from dataclasses import dataclass

import numpy as np

from coneopf.compiler.problem import Problem
from coneopf.compiler.tiling import common_rows
from coneopf.network.schema import Array
from coneopf.studies.bound import enclosing_box
from coneopf_backends import Cones, ConicProgram, ProgramBatch, Varying
from coneopf_backends.box import Box
from coneopf_backends.matrices import Csc, csc, owners


@dataclass(frozen=True, eq=False)
class Split:
    """Samples are rows of `batch.table`, so a mean of scenarios is a sample too."""

    batch: ProgramBatch
    # Masks over the block's columns, and over the rows that hold first-stage columns alone.
    shared: Array
    common: Array
    # It holds an optimal y for every scenario and every x.
    box: Box
    first: "Part"
    recourse: "Part"
    coupling: "Part"

    @classmethod
    def of(cls, problem: Problem, bounded: bool = True) -> "Split":
        """Only cuts need the box, which takes a while for each pattern of outages."""
        batch, shared = problem.batch, problem.shared
        common = common_rows(batch, shared[owners(batch.program.A.indptr)])
        parts = (
            Part.of(batch, *masks)
            for masks in ((common, shared), (~common, ~shared), (~common, shared))
        )
        box = enclosing_box(problem) if bounded else Box.everything(len(shared))
        return cls(batch, shared, common, box, *parts)

    @property
    def only_b_varies(self) -> bool:
        """Then recourse costs are convex in the data, and the mean scenario's is a lower bound."""
        return self.batch.varying.keys() <= {"b"}

    def subproblems(self, x: Array, table: Array) -> ProgramBatch:
        """The recourse programs for a first stage: b - A x takes the place of b."""
        own, coupling = self.recourse.pick(table), self.coupling.pick(table)
        b = own.program.b - coupling.program.A @ x
        A, (positions, values) = coupling.program.A, coupling.changes("A")
        rows = np.union1d(own.changes("b").positions, A.indices[positions])
        sides = np.tile(own.program.b[rows], (len(table), 1))
        sides[:, np.searchsorted(rows, own.changes("b").positions)] = own.changes("b").values
        sides += (b - own.program.b)[rows]
        change = (values - A.data[positions]) * x[owners(A.indptr)[positions]]
        np.subtract.at(sides.T, np.searchsorted(rows, A.indices[positions]), change.T)
        varying = {**own.varying, "b": Varying(rows, sides)}
        program = own.program
        moved = ConicProgram(program.P, program.c, program.A, b, program.cones, program.scale)
        return ProgramBatch(moved, varying, np.zeros(len(table)), own.lazy)

    def slopes(self, z: Array, table: Array) -> Array:
        """Each sample's A'z over the first-stage columns: the slope of its cut, without scale."""
        coupling = self.coupling.pick(table)
        A, (positions, values) = coupling.program.A, coupling.changes("A")
        touched = np.unique(A.indices)
        slopes = np.ascontiguousarray(z[:, touched] @ A[touched])
        change = (values - A.data[positions]) * z[:, A.indices[positions]]
        np.add.at(slopes.T, owners(A.indptr)[positions], change.T)
        return slopes


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows and columns of a batch."""

    program: ConicProgram
    lazy: Array | None
    # For each array: the positions that vary, and the columns of the table that hold them.
    sources: dict[str, tuple[Array, Array]]

    @classmethod
    def of(cls, batch: ProgramBatch, rows: Array, columns: Array) -> "Part":
        whole, cones = batch.program, batch.program.cones
        A, in_A = _submatrix(whole.A, rows, columns)
        P, in_P = _submatrix(whole.P, columns, columns)
        kept = Cones(
            int(rows[: cones.zero].sum()),
            int(rows[cones.zero : cones.linear].sum()),
            cones.soc_sizes[rows[cones.soc_heads]].tolist(),
        )
        sources, start = {}, 0
        for name, mask in (("P", in_P), ("c", columns), ("A", in_A), ("b", rows)):
            positions = batch.changes(name).positions
            if len(inside := np.flatnonzero(mask[positions])):
                sources[name] = ((np.cumsum(mask) - 1)[positions[inside]], start + inside)
            start += len(positions)
        program = ConicProgram(P, whole.c[columns], A, whole.b[rows], kept, whole.scale)
        return cls(program, None if batch.lazy is None else batch.lazy[rows], sources)

    def pick(self, table: Array) -> ProgramBatch:
        varying = {
            name: Varying(positions, np.take(table, columns, axis=1))
            for name, (positions, columns) in self.sources.items()
        }
        return ProgramBatch(self.program, varying, np.zeros(len(table)), self.lazy)


def _submatrix(matrix: Csc, rows: Array, columns: Array) -> tuple[Csc, Array]:
    """The submatrix with its explicit zeros, and a mask of the entries that it took."""
    column_of = owners(matrix.indptr)
    inside = rows[matrix.indices] & columns[column_of]
    counts = np.bincount(column_of[inside], minlength=len(columns))[columns]
    indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    indices = (np.cumsum(rows) - 1)[matrix.indices[inside]].astype(np.int32)
    return csc(matrix.data[inside], indices, indptr, int(rows.sum())), inside
