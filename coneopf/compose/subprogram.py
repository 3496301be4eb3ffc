"""Some rows and columns of a batch, as programs of their own."""

from dataclasses import dataclass

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram, ProgramBatch, Varying
from coneopf_backends.matrices import Csc, csc, owners


@dataclass(frozen=True, eq=False)
class Subprogram:
    """Some rows and columns of a batch."""

    program: ConicProgram
    lazy: Array | None
    # For each array: the positions that vary, and the columns of the table that hold them.
    sources: dict[str, tuple[Array, Array]]

    @classmethod
    def of(cls, batch: ProgramBatch, rows: Array, columns: Array) -> "Subprogram":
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
