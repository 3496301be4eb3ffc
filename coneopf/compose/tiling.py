"""Copies of one block with shifted indices and shared columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.matrices import csc, owners


class Spread(NamedTuple):
    """Item k of copy s goes to first[k] + s * stride[k]. Stride 0: all copies share it."""

    first: Array
    stride: Array
    total: int
    # For each item, how many copies before its own is the one whose place it takes.
    lag: Array | None = None

    def of(self, items: Array) -> "Spread":
        lag = None if self.lag is None else self.lag[items]
        return Spread(self.first[items], self.stride[items], self.total, lag)

    def positions(self, copies: int) -> Array:
        copy = np.arange(copies)[:, None]
        return self.first + (copy if self.lag is None else (copy - self.lag) % copies) * self.stride


def spread(segment: Array, shared: Array, copies: int) -> Spread:
    """Lay segments out in order. In each, the shared items come first, then copy after copy."""
    run = 2 * segment + ~shared
    length = np.bincount(run, minlength=2)
    repeated = np.arange(len(length)) % 2 == 1
    size = np.where(repeated, length * copies, length)
    rank = np.empty(len(run), dtype=np.int64)
    rank[np.argsort(run, kind="stable")] = np.arange(len(run))
    first = (size.cumsum() - size)[run] + rank - (length.cumsum() - length)[run]
    if size.sum() >= 2**31:
        raise InputError(f"{copies} copies of this network are too many for one program")
    return Spread(first, np.where(shared, 0, length[run]), int(size.sum()))


@dataclass(frozen=True, eq=False)
class Tiling:
    """One program for all samples of a batch, whose objective is their weighted sum."""

    program: ConicProgram
    # Where the values of "P", "c", "A" and "b" went.
    spreads: dict[str, Spread]
    # What each copy's cost was multiplied by.
    weights: Array


def tile(batch: ProgramBatch, weights: Array, shared: Array, common: Array) -> Tiling:
    """Join the samples. The `shared` columns and `common` rows appear only once."""
    block, copies = batch.program, len(batch)
    A, cones = block.A, block.cones
    column_of = owners(A.indptr)
    section = cones.sections

    columns = spread(np.zeros(len(shared), dtype=np.int64), shared, copies)
    rows = spread(section, common, copies)
    # A shared column meets every copy in each row section; the other columns follow in copies.
    segment = np.where(shared[column_of], 4 * column_of + section[A.indices], 4 * len(shared))
    entries = spread(segment, common[A.indices], copies)
    data = _repeated(A.data, batch, "A", entries)
    indices = np.empty(entries.total, dtype=np.int32)
    _shift(indices, *entries[:2], *rows.of(A.indices)[:2], copies)
    lengths = np.bincount(column_of, np.where(entries.stride > 0, copies, 1), len(shared))
    indptr = _pointers(np.where(shared, lengths, np.diff(A.indptr)), columns, copies)

    relative = weights * (copies / weights.sum())
    squared = block.P.indices
    diagonal = spread(np.zeros(len(squared), dtype=np.int64), shared[squared], copies)
    p_indices = np.empty(diagonal.total, dtype=np.int32)
    _shift(p_indices, *diagonal[:2], *columns.of(squared)[:2], copies)
    p_indptr = _pointers(np.diff(block.P.indptr), columns, copies)

    integer = None
    if block.integer is not None:
        integer = np.zeros(columns.total, dtype=bool)
        integer[columns.of(block.integer).positions(copies)] = True

    program = ConicProgram(
        P=csc(
            _weighted(block.P.data, batch, "P", diagonal, relative),
            p_indices,
            p_indptr,
            columns.total,
        ),
        c=_weighted(block.c, batch, "c", columns, relative),
        A=csc(data, indices, indptr, rows.total),
        b=_repeated(block.b, batch, "b", rows),
        cones=_cones(cones, common, copies),
        scale=block.scale * float(weights.sum()) / copies,
        offset=float(weights @ batch.offsets),
        integer=integer,
    )
    return Tiling(program, {"P": diagonal, "c": columns, "A": entries, "b": rows}, relative)


def common_rows(batch: ProgramBatch, shared: Array, copies: int) -> Array:
    """Rows that so many copies would repeat to the letter, such as limits on shared columns."""

    def differing(name: str) -> Array:
        at, values = batch.changes(name)
        if len(batch) == copies:
            return at
        by_run = values.reshape(len(batch) // copies, copies, len(at))
        return np.asarray(at[(by_run != by_run[:, :1]).any(axis=(0, 1))])

    A, cones = batch.program.A, batch.program.cones
    common = np.ones(A.shape[0], dtype=bool)
    common[A.indices[~shared[owners(A.indptr)]]] = False
    common[A.indices[differing("A")]] = common[differing("b")] = False
    return ~cones.whole(~common)


def _cones(cones: Cones, common: Array, copies: int) -> Cones:
    count, blocks, matrices = (
        np.where(common, 1, copies),
        common[cones.soc_heads],
        common[cones.psd_heads],
    )
    zero, nonneg = int(count[: cones.zero].sum()), int(count[cones.zero : cones.linear].sum())
    each = cones.with_blocks(
        zero, nonneg, np.flatnonzero(~blocks), copies, np.flatnonzero(~matrices)
    )
    if not (blocks.any() or matrices.any()):
        return each
    once = cones.with_blocks(0, 0, np.flatnonzero(blocks), 1, np.flatnonzero(matrices))
    return Cones.joined(zero, nonneg, [once, each])


def _repeated(values: Array, batch: ProgramBatch, name: str, to: Spread) -> Array:
    tiled = np.empty(to.total)
    index, samples = batch.changes(name)
    _repeat(tiled, to.first, to.stride, values, index, samples)
    return tiled


def _weighted(values: Array, batch: ProgramBatch, name: str, to: Spread, weights: Array) -> Array:
    tiled = np.zeros(to.total)
    index, samples = batch.changes(name)
    _add_weighted(tiled, to.first, to.stride, values.copy(), index, samples, weights)
    return tiled


def _pointers(lengths: Array, columns: Spread, copies: int) -> Array:
    indptr = np.empty(columns.total + 1, dtype=np.int32)
    _accumulate(indptr, columns.first, columns.stride, lengths.astype(np.int64), copies)
    return indptr


@kernel
def _repeat(
    out: Array, first: Array, stride: Array, values: Array, varying: Array, samples: Array
) -> None:
    for s in range(len(samples)):
        for k in range(len(values)):
            out[unsigned(first[k] + s * stride[k])] = values[k]
        for v, k in enumerate(varying):
            out[first[k] + s * stride[k]] = samples[s, v]


@kernel
def _add_weighted(
    out: Array,
    first: Array,
    stride: Array,
    values: Array,
    varying: Array,
    samples: Array,
    weights: Array,
) -> None:
    for s in range(len(samples)):
        for v, k in enumerate(varying):
            values[k] = samples[s, v]
        for k in range(len(values)):
            out[first[k] + s * stride[k]] += weights[s] * values[k]


@kernel
def _shift(
    out: Array, first: Array, stride: Array, index: Array, index_stride: Array, copies: int
) -> None:
    for s in range(copies):
        for k in range(len(index)):
            out[unsigned(first[k] + s * stride[k])] = index[k] + s * index_stride[k]


@kernel
def _accumulate(indptr: Array, first: Array, stride: Array, lengths: Array, copies: int) -> None:
    indptr[0] = 0
    for s in range(copies):
        for j in range(len(lengths)):
            indptr[first[j] + s * stride[j] + 1] = lengths[j]
    for j in range(1, len(indptr)):
        indptr[j] += indptr[j - 1]
