"""Some rows and columns of a batch, as programs of their own."""

from dataclasses import dataclass, replace

import numpy as np

from coneopf.compiler.affine import add_at_rows
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram, ProgramBatch, Varying
from coneopf_backends.batch import Blocks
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
        whole = batch.program
        A, in_A = _submatrix(whole.A, rows, columns)
        P, in_P = _submatrix(whole.P, columns, columns)
        sources, start = {}, 0
        for name, mask in (("P", in_P), ("c", columns), ("A", in_A), ("b", rows)):
            positions = batch.changes(name).positions
            if len(inside := np.flatnonzero(mask[positions])):
                sources[name] = ((np.cumsum(mask) - 1)[positions[inside]], start + inside)
            start += len(positions)
        blocks = whole.blocks and _subblocks(whole.blocks, rows, columns)
        program = ConicProgram(
            P,
            whole.c[columns],
            A,
            whole.b[rows],
            whole.cones.of_rows(rows),
            whole.scale,
            blocks=blocks,
            integer=whole.integer_among(columns),
        )
        return cls(program, None if batch.lazy is None else batch.lazy[rows], sources)

    def pick(self, table: Array) -> ProgramBatch:
        varying = {
            name: Varying(positions, np.take(table, columns, axis=1))
            for name, (positions, columns) in self.sources.items()
        }
        return ProgramBatch(self.program, varying, np.zeros(len(table)), self.lazy)


def rows_holding(program: ConicProgram, columns: Array) -> Array:
    """A mask of the rows and whole cones that any of these columns enters."""
    rows = np.zeros(len(program.b), dtype=bool)
    rows[program.A.indices[columns[owners(program.A.indptr)]]] = True
    return program.cones.whole(rows)


def with_fixed(batch: ProgramBatch, fixed: Array, x: Array) -> ProgramBatch:
    """The programs in the other columns, given each sample's x in the fixed ones."""
    rows = rows_holding(batch.program, ~fixed)
    own, coupling = (Subprogram.of(batch, rows, side).pick(batch.table) for side in (~fixed, fixed))
    moved = substituted(own, coupling, x)
    return replace(moved, program=moved[0])


def substituted(own: ProgramBatch, coupling: ProgramBatch, x: Array) -> ProgramBatch:
    """`own` with b - A x in place of b, for the A of `coupling`. x may have a sample axis."""
    A, (positions, values) = coupling.program.A, coupling.changes("A")
    b, column = own.program.b, owners(A.indptr)
    if x.ndim == 1:  # only the rows with an entry that varies differ between samples
        b, terms = b - A @ x, (values - A.data[positions]) * x[column[positions]]
    else:
        entries = np.tile(A.data, (len(x), 1))
        entries[:, positions] = values
        positions, terms = np.arange(A.nnz), entries * x[:, column]
    rows = np.union1d(own.changes("b").positions, A.indices[positions])
    sides = np.tile(own.program.b[rows], (len(own), 1))
    sides[:, np.searchsorted(rows, own.changes("b").positions)] = own.changes("b").values
    sides += (b - own.program.b)[rows]
    add_at_rows(sides, np.searchsorted(rows, A.indices[positions]), -terms)
    varying = {**own.varying, "b": Varying(rows, sides)}
    return replace(own, program=replace(own.program, b=b), varying=varying)


def _subblocks(blocks: Blocks, rows: Array, columns: Array) -> Blocks | None:
    """None unless every copy keeps the same rows and columns."""
    own_rows, own_columns = rows[blocks.rows], columns[blocks.columns]
    if (own_rows != own_rows[0]).any() or (own_columns != own_columns[0]).any():
        return None
    return Blocks(
        Subprogram.of(blocks.copies, own_rows[0], own_columns[0]).pick(blocks.copies.table),
        (np.cumsum(columns) - 1)[blocks.columns[:, own_columns[0]]],
        (np.cumsum(rows) - 1)[blocks.rows[:, own_rows[0]]],
    )


def _submatrix(matrix: Csc, rows: Array, columns: Array) -> tuple[Csc, Array]:
    """The submatrix with its explicit zeros, and a mask of the entries that it took."""
    column_of = owners(matrix.indptr)
    inside = rows[matrix.indices] & columns[column_of]
    counts = np.bincount(column_of[inside], minlength=len(columns))[columns]
    indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    indices = (np.cumsum(rows) - 1)[matrix.indices[inside]].astype(np.int32)
    return csc(matrix.data[inside], indices, indptr, int(rows.sum())), inside
