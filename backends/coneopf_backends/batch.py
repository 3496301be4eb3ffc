"""Many programs with one sparsity pattern."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.matrices import Csc, owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import ConicResult, Status
from coneopf_backends.tables import Departures, Tables
from coneopf_backends.tables import Varying as Varying


@dataclass(frozen=True, eq=False)
class ProgramBatch:
    """A batch is many programs with one sparsity pattern.

    Args:
        program: The first sample's program.
        varying: Where the others differ, as a `Varying` for any of "P", "c", "A" and "b".
        offsets: The constant of each sample's objective.
        lazy: A mask of rows that rarely bind. A back end may leave them out, if it checks them
            afterwards.

    Examples:
        >>> program = model.program
        >>> rows = np.flatnonzero(program.b)
        >>> b = Varying(rows, np.outer([1.0, 0.95, 0.9], program.b[rows]))
        >>> batch = ProgramBatch(program, {"b": b}, offsets=np.full(3, program.offset))
        >>> backend_class("clarabel")(program).solve_batch(batch).objective.shape
        (3,)
    """

    program: ConicProgram
    varying: Mapping[str, Varying]
    offsets: Floats
    # Rows that rarely bind. A back end may leave them out, if it checks them afterwards.
    lazy: Bools | None = None

    @classmethod
    def single(cls, program: ConicProgram) -> "ProgramBatch":
        return cls(program, {}, np.array([program.offset]))

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, sample: int) -> ConicProgram:
        values = self.program.values()
        for name, (index, samples) in self.varying.items():
            values[name] = values[name].copy()
            values[name][index] = samples[sample]
        return with_values(self.program, values, float(self.offsets[sample]))

    @cached_property
    def table(self) -> Floats:
        """All that varies, one row for each sample, in the order of `ConicProgram.values`."""
        parts = [self.changes(name).values for name in self.program.values()]
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def finite(self) -> Bools:
        """A mask of the samples whose programs hold only finite values."""
        shared = (np.delete(v, stored(self, n).positions) for n, v in self.program.values().items())
        own = np.isfinite(self.offsets)
        for name in self.varying:
            table = stored(self, name)
            parts = (table.usual, table.value) if isinstance(table, Departures) else (table.values,)
            # One quick pass clears nearly all.
            if not all(np.isfinite(np.einsum("i->", part.ravel("K"))) for part in parts):
                own &= np.isfinite(self.varying[name].values).all(axis=1)
        return np.asarray(own & all(np.isfinite(values).all() for values in shared))

    def with_even_prices(self) -> "tuple[ProgramBatch, Floats | None]":
        """Divide each sample's costs by a factor, if their sizes differ widely, and offsets too.

        Tolerances are absolute for small objectives, so a cheap sample would lose accuracy.
        """
        if "c" not in self.varying and "P" not in self.varying:
            return self, None
        size = np.zeros(len(self))
        for name in ("c", "P"):
            shared, (positions, values) = self.program.values()[name], self.changes(name)
            common = np.abs(np.delete(shared, positions)).max(initial=0.0)
            size = np.maximum(size, np.abs(values).max(axis=1, initial=common))
        typical = np.median(size)
        factor = np.where(size > 0, size / (typical or 1.0), 1.0)
        if factor.max() <= 4 and factor.min() >= 1 / 4:
            return self, None
        varying = dict(self.varying)
        for name in ("c", "P"):
            shared, (positions, values) = self.program.values()[name], self.changes(name)
            priced = np.union1d(np.flatnonzero(shared), positions)
            varying[name] = Varying(priced, np.tile(shared[priced], (len(self), 1)))
            varying[name].values[:, np.searchsorted(priced, positions)] = values
            varying[name].values[:] /= factor[:, None]
        even = ProgramBatch(self.program, varying, self.offsets / factor, self.lazy)
        return replace(even, program=even[0]), factor

    def subset(self, samples: Ints) -> "ProgramBatch":
        varying = {name: Varying(at, v[samples]) for name, (at, v) in self.varying.items()}
        return ProgramBatch(self[int(samples[0])], varying, self.offsets[samples], self.lazy)

    def with_table(self, table: Floats) -> "ProgramBatch":
        """Other samples that vary in the same places. Their offsets are 0."""
        varying, start = {}, 0
        for name in self.program.values():
            if name in self.varying:
                positions = self.varying[name].positions
                varying[name] = Varying(positions, table[:, start : start + len(positions)])
                start += len(positions)
        return ProgramBatch(self.program, varying, np.zeros(len(table)), self.lazy)

    def varies_like(self, other: "ProgramBatch") -> bool:
        """Whether both vary in the same places, and agree everywhere else."""
        for name, values in self.program.values().items():
            positions = self.changes(name).positions
            differs = values != other.program.values()[name]
            differs[positions] = False
            if differs.any() or not np.array_equal(positions, other.changes(name).positions):
                return False
        return True

    def changes(self, name: str) -> Varying:
        """Like `varying[name]`, but empty for an array that all samples share."""
        return self.varying.get(name) or Varying(np.zeros(0, np.int64), np.zeros((len(self), 0)))


class Blocks(NamedTuple):
    """The copies of one block that make up a program, and where their columns and rows are in it.

    Copies are linked by the columns that they have in common. A row that several have in common
    is the same in each. `copies` gives their A, and the whole program their b and their costs.
    """

    copies: ProgramBatch
    columns: Ints  # (copies, the block's columns)
    rows: Ints  # (copies, the block's rows)

    @classmethod
    def whole(cls, program: ConicProgram) -> "Blocks":
        m, n = program.A.shape
        return cls(ProgramBatch.single(program), np.arange(n)[None], np.arange(m)[None])

    def with_entries_of(self, whole: Csc) -> "Blocks":
        """The blocks of another sample, whose A differs only where the copies' may."""
        A, at = self.copies.program.A, self.copies.changes("A").positions
        rows, columns = self.rows[:, A.indices[at]], self.columns[:, owners(A.indptr)[at]]
        values = np.asarray(whole[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        varying = {**self.copies.varying, "A": Varying(at, values)}
        return self._replace(copies=replace(self.copies, varying=varying))


class BatchResult(NamedTuple):
    """This holds fields of `ConicResult`, each with a leading sample axis.

    They are `status`, `objective`, `iterations`, `residuals`, `x`, `z` and `bound`.

    `solver` names the back end that gave each answer. It is empty for a sample that was never
    finished, whose status is `limit`.

    Examples:
        >>> batch = ProgramBatch(model.program, {}, offsets=np.zeros(2))
        >>> backend_class("clarabel")(model.program).solve_batch(batch).residuals.shape
        (2, 3)
    """

    status: NDArray[Any]
    solver: NDArray[Any]
    objective: Floats
    iterations: Ints
    residuals: Floats
    x: Floats
    z: Floats
    bound: Floats

    @classmethod
    def blank(
        cls, batch: ProgramBatch, x: Floats | None = None, z: Floats | None = None
    ) -> "BatchResult":
        count, (m, n) = len(batch), batch.program.A.shape
        return cls(
            status=repeated(Status.LIMIT, count),
            solver=repeated("", count),
            objective=np.full(count, np.nan),
            iterations=np.zeros(count, dtype=np.int64),
            residuals=np.full((count, 3), np.nan),
            x=np.full((count, n), np.nan) if x is None else x,
            z=np.full((count, m), np.nan) if z is None else z,
            bound=np.full(count, np.nan),
        )

    def record(self, sample: int, result: ConicResult) -> None:
        for name, values in zip(self._fields, self, strict=True):
            values[sample] = getattr(result, name)


def stored(batch: ProgramBatch, name: str) -> Varying | Departures:
    """Like `batch.changes`, but without writing departures out in full."""
    if isinstance(batch.varying, Tables) and name in batch.varying:
        return batch.varying.stored[name]
    return batch.changes(name)


def alone(batch: ProgramBatch, sample: int) -> ProgramBatch:
    """A batch of this sample, with its own blocks if the program has any."""
    program = batch[sample]
    if program.blocks and "A" in batch.varying:
        program = replace(program, blocks=program.blocks.with_entries_of(program.A))
    return replace(ProgramBatch.single(program), lazy=batch.lazy)


def repeated(value: object, count: int) -> NDArray[Any]:
    """An array of this very object. NumPy would otherwise turn a Status into plain text."""
    return np.array([value], dtype=object).repeat(count)


def with_values(
    program: ConicProgram, values: Mapping[str, Floats], offset: float, scale: float | None = None
) -> ConicProgram:
    """A program that shares this one's pattern."""
    P, A = _with_data(program.P, values["P"]), _with_data(program.A, values["A"])
    scale = program.scale if scale is None else scale
    return replace(program, P=P, c=values["c"], A=A, b=values["b"], scale=scale, offset=offset)


def _with_data(matrix: Csc, data: Floats) -> Csc:
    if data is not matrix.data:
        matrix = copy(matrix)  # SciPy's constructor would check the pattern all over again
        matrix.data = data
    return matrix
