"""MATLAB's matrices and cell arrays: building them, reading parts and replacing parts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coneopf.io.matlab.scanner import MAX_NESTING, LineError

# Ten times the branch table of the largest public case.
MAX_ENTRIES = 25_000_000


class EvaluationError(Exception):
    """A statement has no meaning. The interpreter adds its line."""


@dataclass(frozen=True, slots=True)
class Matrix:
    """A two-dimensional array of floats or booleans.

    `lines` holds the line at which each row was written, unless the rows were computed.
    """

    entries: NDArray[Any]
    lines: NDArray[np.int64] | None = None


@dataclass(frozen=True, slots=True)
class Cell:
    """A two-dimensional array of objects: floats, strings, matrices or cell arrays."""

    entries: NDArray[Any]
    lines: NDArray[np.int64] | None = None
    # The levels of cell arrays that it is made of. It is set once it is put inside another.
    depth: int = 0


Value = Matrix | Cell | str
Entry = Value | float
Subscript = NDArray[Any] | None  # None stands for ":"


def check_size(*shape: float) -> None:
    if not all(size <= MAX_ENTRIES for size in shape) or math.prod(shape) > MAX_ENTRIES:
        raise EvaluationError(f"the result would have more than {MAX_ENTRIES:,} entries")


def shape_text(entries: NDArray[Any]) -> str:
    return "x".join(map(str, entries.shape))


def numbers(value: Entry) -> NDArray[Any]:
    if isinstance(value, float):
        return np.array([[value]])
    if isinstance(value, Matrix):
        return value.entries
    found = "a cell array" if isinstance(value, Cell) else f"the text {value[:40]!r}"
    raise EvaluationError(f"expected numbers, found {found}")


def scalar(entries: NDArray[Any]) -> float:
    if entries.size != 1:
        raise EvaluationError(f"expected one number, found a {shape_text(entries)} matrix")
    return float(entries.item())


def unwrap(value: Entry) -> Entry:
    """A 1x1 matrix as a float, the form in which cell arrays hold numbers."""
    is_scalar = isinstance(value, Matrix) and value.entries.size == 1
    return scalar(numbers(value)) if is_scalar else value


def check_widths(widths: Sequence[int], lines: Sequence[int]) -> None:
    """Refuse ragged rows, blaming the first one that differs from the most common width."""
    counts = Counter(widths)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        odd = next(row for row, width in enumerate(widths) if width != usual)
        raise LineError(
            lines[odd],
            f"this row has {widths[odd]} entries, but the row at line "
            f"{lines[widths.index(usual)]} has {usual}",
        )


def build_cell(rows: Sequence[Sequence[Entry]], lines: Sequence[int]) -> Cell:
    check_widths([len(row) for row in rows], lines)
    entries = np.fromiter((_nested(entry) for row in rows for entry in row), dtype=object)
    shape = (len(rows), len(rows[0]) if rows else 0)
    return Cell(entries.reshape(shape), np.array(lines, dtype=np.int64))


def _nested(entry: Entry) -> Entry:
    """`c = {c}` nests without brackets, and NumPy overflows the stack when it frees the result."""
    if not isinstance(entry, Cell):
        return unwrap(entry)
    depth = 1 + max((e.depth for e in entry.entries.flat if isinstance(e, Cell)), default=0)
    if depth >= MAX_NESTING:
        raise EvaluationError(f"cell arrays are nested more than {MAX_NESTING} levels deep")
    return replace(entry, depth=depth)


def concatenate(rows: Sequence[Sequence[Entry]], lines: Sequence[int]) -> Matrix | Cell:
    """The value of `[a b; c d]`, whose parts may be matrices or cell arrays themselves."""
    has_cell = any(isinstance(part, Cell) for row in rows for part in row)
    blocks, block_lines, row_lines, size = [], [], [], 0
    for row, line in zip(rows, lines, strict=True):
        try:
            parts = [_objects(part) if has_cell else numbers(part) for part in row]
        except EvaluationError as error:
            raise LineError(line, str(error)) from None
        parts = [part for part in parts if part.size]
        if not parts:
            continue
        if len({len(part) for part in parts}) > 1:
            raise LineError(line, "matrices side by side must have the same number of rows")
        size += sum(part.size for part in parts)
        check_size(size)
        blocks.append(np.hstack(parts))
        block_lines.append(line)
        first = row[0]
        kept = first.lines if isinstance(first, Matrix | Cell) and first.entries.size else None
        row_lines.append(np.full(len(parts[0]), line) if kept is None else kept)
    if not blocks:
        return Matrix(np.zeros((0, 0)))
    check_widths([block.shape[1] for block in blocks], block_lines)
    return (Cell if has_cell else Matrix)(np.vstack(blocks), np.concatenate(row_lines))


def select(table: Matrix | Cell, subscripts: Sequence[Subscript]) -> Matrix | Cell:
    """The value of `table(rows, columns)` or `table(positions)`."""
    entries = table.entries
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, entries.shape)
        check_size(len(rows), len(columns))
        lines = None if table.lines is None else table.lines[rows]
        return type(table)(entries[np.ix_(rows, columns)], lines)
    (subscript,) = subscripts
    picked = entries.ravel(order="F")[_positions(subscript, entries.size)]
    if subscript is None:
        shape = (len(picked), 1)
    elif entries.size > 1 and 1 in entries.shape and 1 in subscript.shape:
        shape = (1, len(picked)) if len(entries) == 1 else (len(picked), 1)
    elif subscript.dtype == bool:
        shape = (1, len(picked)) if len(subscript) == 1 else (len(picked), 1)
    else:
        shape = subscript.shape
    return type(table)(picked.reshape(shape, order="F"))


def assign(
    table: Matrix | Cell, subscripts: Sequence[Subscript], value: Value, line: int
) -> Matrix | Cell:
    """A copy of `table` after `table(subscripts) = value`, grown if need be."""
    new = _objects(value) if isinstance(table, Cell) else numbers(value)
    if len(subscripts) == 1:
        subscripts = _along_vector(table, subscripts[0])
    old = table.entries
    rows, columns = (
        _positions(subscript, size, may_grow=True)
        for subscript, size in zip(subscripts, old.shape, strict=True)
    )
    shape = (len(rows), len(columns))
    check_size(*shape)
    if new.size != 1:
        if [size for size in new.shape if size != 1] != [size for size in shape if size != 1]:
            raise EvaluationError(
                f"cannot put {shape_text(new)} values into {shape[0]}x{shape[1]} places"
            )
        new = new.reshape(shape)
    height = max(len(old), int(rows.max(initial=-1)) + 1)
    width = max(old.shape[1], int(columns.max(initial=-1)) + 1)
    check_size(height, width)
    entries = np.zeros((height, width), dtype=np.result_type(old, new))
    if isinstance(table, Cell):
        entries[:] = ""
    entries[: len(old), : old.shape[1]] = old
    entries[np.ix_(rows, columns)] = new
    lines = np.full(height, line)
    if table.lines is not None:
        lines[: len(old)] = table.lines
    return type(table)(entries, lines)


def delete(table: Matrix | Cell, subscripts: Sequence[Subscript]) -> Matrix | Cell:
    """A copy of `table` after `table(subscripts) = []`."""
    rows, columns = subscripts if len(subscripts) == 2 else _along_vector(table, subscripts[0])
    if rows is not None and columns is not None:
        raise EvaluationError("only whole rows or whole columns can be deleted")
    axis = 0 if columns is None else 1
    keep = np.ones(table.entries.shape[axis], dtype=bool)
    keep[_positions((rows, columns)[axis], len(keep))] = False
    return select(table, [keep, None] if axis == 0 else [None, keep])


def _along_vector(table: Matrix | Cell, subscript: Subscript) -> list[Subscript]:
    if len(table.entries) == 1:
        return [None, subscript]
    if table.entries.shape[1] == 1:
        return [subscript, None]
    raise EvaluationError("give both a row and a column to change a matrix")


def _positions(subscript: Subscript, size: int, may_grow: bool = False) -> NDArray[np.intp]:
    """Zero-based positions from one-based numbers, a mask or a colon."""
    if subscript is None:
        return np.arange(size)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1
    limit = MAX_ENTRIES if may_grow else size
    valid = (flat >= 1) & (flat <= limit) & (flat == np.floor(flat))
    if not valid.all():
        raise EvaluationError(f"index {flat[~valid][0]:g} is not a whole number from 1 to {limit}")
    return flat.astype(np.intp) - 1


def _objects(value: Entry) -> NDArray[Any]:
    if isinstance(value, Cell):
        return value.entries
    if isinstance(value, Matrix) and value.entries.size == 0:
        return np.empty((0, 0), dtype=object)
    return build_cell([[value]], [0]).entries
