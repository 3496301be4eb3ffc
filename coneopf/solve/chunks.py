"""Cuts a table of samples, or a stream of such tables, into chunks of an even size."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.samples import changeable, require_shapes, sample_columns, sample_count
from coneopf.network.schema import Array, Column

Samples = Mapping[str, ArrayLike] | Iterable[Mapping[str, ArrayLike]]
Chunk = dict[str, Array]
# The lengths of the model's scenario and period axes, which a sample may have too.
Shape = tuple[int, ...]
# Gives the column of a name, or refuses samples of it.
ColumnOf = Callable[[str], Column]


def chunked(
    network: Network,
    samples: Samples,
    size: int,
    workers: int,
    shape: Shape = (),
    column_of: ColumnOf = changeable,
) -> tuple[Iterator[Chunk], int | None]:
    """The chunks, and the number of samples if it is known in advance."""
    if isinstance(samples, Mapping):
        columns = _checked(network, samples, shape, False, column_of)
        count = sample_count(columns)
        # Every worker gets the same number of chunks.
        pieces = workers * math.ceil(count / (size * workers))
        return _cut(columns, math.ceil(count / pieces)), count
    return _regrouped(_stream(network, samples, shape, column_of=column_of), size), None


def checked_tables(
    network: Network, samples: Samples, most: int, shape: Shape = ()
) -> Iterator[Chunk]:
    """The tables as they come, but with the long ones cut."""
    for table in _stream(network, samples, shape, copy=False):
        yield from _cut(table, most)


def over_states(problem: Problem, chunk: Chunk) -> Chunk:
    """Views with shape (samples, *problem.shape, rows).

    A sample may not leave out an axis along which the model's own values of its column vary.
    """
    spread, count, varying = {}, sample_count(chunk), problem.block.inputs.varying
    for name, values in chunk.items():
        wanted = (count, *problem.shape, values.shape[-1])
        lacking = len(wanted) - values.ndim
        for axis, noun in enumerate(list(problem.axes)[:lacking] if name in varying else (), 1):
            own = varying[name].reshape(len(varying[name]) // len(problem.weights), *wanted[1:])
            first = np.broadcast_to(own.take([0], axis), own.shape)
            if not np.array_equal(own, first, equal_nan=True):
                raise InputError(f"{name} varies by {noun}: give shape {wanted}")
        given = values.reshape(count, *(1,) * lacking, *values.shape[1:])
        spread[name] = np.broadcast_to(given, wanted)
    return spread


def _stream(
    network: Network,
    samples: Samples,
    shape: Shape,
    copy: bool = True,
    column_of: ColumnOf = changeable,
) -> Iterator[Chunk]:
    if isinstance(samples, str | np.ndarray) or not isinstance(samples, Iterable):
        raise InputError('samples must be a mapping such as {"bus.pd": values}, or yield them')
    tables: Iterable[Any] = [samples] if isinstance(samples, Mapping) else samples
    return (_checked(network, table, shape, copy, column_of) for table in tables)


def _checked(
    network: Network, table: Mapping[str, ArrayLike], shape: Shape, copy: bool, column_of: ColumnOf
) -> Chunk:
    columns = sample_columns(table, "sample", copy, len(shape), column_of)
    require_shapes(network, columns, shape)
    return columns


def _cut(columns: Chunk, size: int) -> Iterator[Chunk]:
    for start in range(0, sample_count(columns), size):
        yield {name: values[start : start + size] for name, values in columns.items()}


def _regrouped(tables: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    """Small tables are joined, since lanes needs many samples at once to be fast."""
    waiting: list[Chunk] = []
    count = 0
    for table in tables:
        if waiting and _form(table) != _form(waiting[0]):
            yield joined(waiting)
            waiting, count = [], 0
        waiting.append(table)
        count += sample_count(table)
        if count >= size:
            yield from _cut(joined(waiting), math.ceil(count / math.ceil(count / size)))
            waiting, count = [], 0
    if waiting:
        yield joined(waiting)


def _form(table: Chunk) -> dict[str, Shape]:
    return {name: values.shape[1:] for name, values in table.items()}


def joined(tables: list[Chunk]) -> Chunk:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
