"""The fields of a MATPOWER case file, taken as numbers, tables and labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from coneopf.errors import InputError
from coneopf.io.matlab import Cell, Field, Matrix
from coneopf.io.matlab.values import MAX_ENTRIES
from coneopf.network.schema import Array

Columns = dict[str, Array]


@dataclass(frozen=True)
class NumericTable:
    entries: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.entries)


class CaseFile:
    """Hands out fields and remembers which were taken, so that none is dropped unnoticed."""

    def __init__(self, fields: Mapping[str, Field], source: str) -> None:
        self.fields = fields
        self.source = source
        self.notes: list[str] = []
        self._taken: set[str] = set()

    def error(self, line: int, cause: str) -> InputError:
        place = f"{self.source}, line {line}" if line else self.source
        return InputError(f"{place}: {cause}")

    def untaken(self) -> dict[str, Field]:
        """The fields that hold something and that nobody has asked for."""
        return {
            name: field
            for name, field in self.fields.items()
            if name not in self._taken
            and (isinstance(field.value, str) or field.value.entries.size)
        }

    def number(self, name: str) -> float:
        """A single number, which may be written in quotes as the version is."""
        field = self.take(name)
        if isinstance(field.value, Matrix) and field.value.entries.size == 1:
            return float(field.value.entries.item())
        if isinstance(field.value, str) and field.value.isdecimal():
            return float(field.value)
        raise self.error(field.line, f"{name} must be a single number")

    def table(self, name: str) -> NumericTable:
        """A table of numbers, in brackets or braces. One that is not there has no rows."""
        if name not in self.fields:
            return NumericTable(np.zeros((0, 0)), np.zeros(0, dtype=np.int64))
        field = self.take(name)
        value = field.value
        if isinstance(value, str):
            raise self.error(field.line, f"{name} must be a table of numbers, not text")
        entries = value.entries if value.entries.size else np.zeros((0, 0))
        lines = np.full(len(entries), field.line) if value.lines is None else value.lines
        if isinstance(value, Cell):
            for line, row in zip(lines, entries, strict=False):
                if not all(isinstance(entry, float) for entry in row):
                    raise self.error(line, f"{name} must hold only numbers")
        return NumericTable(entries.astype(np.float64, copy=False), lines[: len(entries)])

    def width(self, name: str) -> int:
        return int(self.table(name).entries.shape[1])

    def columns(self, name: str, layout: Sequence[str], required: int) -> tuple[Columns, Array]:
        """A table's columns by name, and the line of each row.

        `layout` names the columns in their usual order, of which the first `required` must be
        there. An entry such as "id bus_i" also lists how `%column_names%` may spell the column.
        """
        table = self.table(name)
        if not len(table):
            return {}, table.lines
        spellings = [entry.split() for entry in layout]
        header, line = self.fields[name].column_names, self.fields[name].line
        if header:
            order = self._order_in_header(name, spellings, table.entries.shape[1])
        else:
            order = [names[0] for names in spellings]
        columns = dict(zip(order, table.entries.T, strict=False))
        columns.pop("", None)
        if missing := [names[0] for names in spellings[:required] if names[0] not in columns]:
            raise self.error(
                line,
                f"the {name} table has {table.entries.shape[1]} columns "
                f"and lacks {', '.join(missing)}",
            )
        return columns, table.lines

    def labels(self, name: str, rows: int) -> Array | None:
        """One name a row. Names change no result, so a list that does not fit is only noted."""
        if name not in self.fields:
            return None
        field = self.take(name)
        if isinstance(field.value, str):
            entries = np.array([field.value], dtype=object)
        else:
            entries = field.value.entries.ravel()
        if len(entries) != rows or not all(isinstance(entry, str) for entry in entries):
            cause = f"is not a list of {rows} names"
        elif (names := as_text(entries)) is None:
            cause = "has too long a name"
        else:
            return names
        self.notes.append(f"Not used: {with_line(name, field.line)} {cause}.")
        return None

    def _order_in_header(self, name: str, spellings: list[list[str]], width: int) -> list[str]:
        """The column that each name in the header stands for, or "" for one that is not known."""
        header, line = self.fields[name].column_names, self.fields[name].line
        if len(header) != width:
            raise self.error(
                line, f"%column_names% lists {len(header)} names, but {name} has {width} columns"
            )
        known = {_plain(spelling): names[0] for names in spellings for spelling in names}
        order = [known.get(_plain(title), "") for title in header]
        for column in dict.fromkeys(known.values()):
            if order.count(column) > 1:
                self.notes.append(
                    f"%column_names% repeats {name}.{column}; the last such column is used, "
                    "as in PowerModels."
                )
        if unused := [title for title, column in zip(header, order, strict=True) if not column]:
            self.notes.append(f"Not used: the {name} columns {', '.join(unused)}.")
        return order

    def take(self, name: str) -> Field:
        self._taken.add(name)
        return self.fields[name]


def as_text(cells: Array) -> Array | None:
    """A column of text, if all cells hold text and none is so long as to fill the memory."""
    if not all(isinstance(cell, str) for cell in cells):
        return None
    # A column of text is as wide as its longest entry in every row.
    if len(cells) * max(map(len, cells), default=0) > MAX_ENTRIES:
        return None
    return np.array([cell.strip() for cell in cells], dtype=np.str_)


def with_line(name: str, line: int) -> str:
    """A field that came from no file has line 0."""
    return f"{name} (line {line})" if line else name


def _plain(title: str) -> str:
    return title.lower().replace("_", "")
