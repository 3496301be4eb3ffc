"""Read a table as people, loggers and spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from coneopf.errors import InputError
from coneopf.io.text import read_text
from coneopf.network.schema import Array

Row = tuple[int, list[str]]  # the line in the file, and the cells

MAX_CELLS = 100_000_000
_HEAD_ROWS = 200
# Two control characters that no table holds, and that count as white space.
_ONE_COLUMN, _END = "\x1f", "\x1e"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# Commas and spaces come late, because they also occur inside names and numbers.
_DELIMITERS = ("\t", ";", "|", ",", _ONE_COLUMN, " ")
_GAPS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_TRUTH = {"true": "1", "false": "0"}
_SUMMARIES = {"total", "totals", "grand total", "sum", "subtotal", "mean", "average"}
_UNIT = re.compile(r"[(\[].*[)\]]|[a-z]+/[a-z]+\S*|[km]?(w|var?)|%|pu|knots|kts?|mph", re.I)
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_GROUP_MARKS = {".": ", '\u2019\xa0\u202f", ",": ". '\u2019\xa0\u202f"}
_NUMBER = {
    point: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{marks}]\d{{3}})+)([{point}]\d*)?|[{point}]\d+)(e[-+]?\d+)?",
        re.I,
    )
    for point, marks in _GROUP_MARKS.items()
}
_PLAIN = {
    point: str.maketrans({point: ".", **dict.fromkeys(marks, "")})
    for point, marks in _GROUP_MARKS.items()
}


def folded(text: str) -> str:
    """Text without letter case. Programs save an accented letter as one character or as two."""
    return unicodedata.normalize("NFC", text).casefold()


def name_key(name: str) -> str:
    """What is left of a name without letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", folded(name))


def is_gap(text: str) -> bool:
    """Whether a cell is empty, or says so, as NA does."""
    return text.casefold() in _GAPS


@dataclass(frozen=True)
class TextTable:
    """Cells under a header. `units` is the row below the header, or empty texts without one."""

    path: Path
    header_line: int
    names: list[str]
    units: list[str]
    rows: list[Row]
    delimiter: str
    decimal: str | None

    def column(self, is_name: Callable[[str], bool], what: str) -> int:
        """The position of the one column whose name passes the test."""
        found = [index for index, name in enumerate(self.names) if is_name(name)]
        if len(found) != 1:
            names = _listed([self.names[index] for index in found] or self.names)
            cause = "several columns could be" if found else "no column is"
            raise InputError(f"{self.path}, row {self.header_line}: {cause} {what}: {names}")
        return found[0]

    def fault(self, row: int, column: int, cause: str) -> InputError:
        """The error for a cell. `row` counts the data from 0; the message counts as editors do."""
        line, cells = self.rows[row]
        place = f"{self.path}, row {line}, column {self.names[column]!r}"
        return InputError(f"{place}: {cells[column][:40]!r} {cause}")

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int, *, gaps: bool = False, unitless: bool = False) -> Array:
        """A column's values. Gaps are nan if they are allowed, and otherwise an error.

        unitless: a cell may also be a percentage, TRUE or FALSE.
        """
        texts, divisor = self.texts(column), np.ones(len(self.rows))
        if (plain := self._plain_numbers(texts)) is not None:
            return plain
        if unitless:
            divisor[[text.endswith("%") for text in texts]] = 100
            texts = [_TRUTH.get(text.casefold(), text.removesuffix("%").strip()) for text in texts]
        readings = {
            point: np.array([_number(text, point) for text in texts])
            for point in self.decimal or ".,"
        }
        unread = {point: int(np.isnan(values).sum()) for point, values in readings.items()}
        best = [point for point in readings if unread[point] == min(unread.values())]
        values = readings[best[0]]
        if len(best) == 2:
            for row in np.flatnonzero(np.abs(values - readings[","]) > 0)[:1]:
                values = readings[self._decimal_mark(int(row), column)]
        for row in np.flatnonzero(np.isnan(values)):
            if not is_gap(texts[row]):
                mixed = any(math.isfinite(_number(texts[row], point)) for point in ".,")
                cause = "has another decimal mark than the rest" if mixed else "is not a number"
                raise self.fault(int(row), column, cause)
            if not gaps:
                raise self.fault(int(row), column, "is a gap, but every row needs a value")
        return np.asarray(values / divisor)

    def is_text(self, column: int) -> bool:
        """Whether no cell of a column begins as a number does."""
        return not any(_NUMERIC.match(cells[column]) for _, cells in self.rows)

    def across(self, row: int) -> "TextTable":
        """One row stood on end: the header's cells and the row's, without the first of each."""
        line, cells = self.rows[row]
        pairs = [(line, list(pair)) for pair in zip(self.names[1:], cells[1:], strict=True)]
        return replace(self, names=[self.names[0], cells[0]], units=["", ""], rows=pairs)

    def _plain_numbers(self, texts: list[str]) -> Array | None:
        """A shortcut for a column whose digits and points can be read in only one way."""
        joined = "".join(texts)
        point = self.decimal == "." or (self.decimal is None and self.delimiter not in ";\t")
        if _NOT_PLAIN.search(joined) or ("." in joined and not point):
            return None
        try:
            values = np.array(texts, dtype=np.float64)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _decimal_mark(self, row: int, column: int) -> str:
        """Settle a column of numbers such as 1,234 by the rest of the table."""
        if "." in self.rows[row][1][column] and self.delimiter not in ";\t":
            return "."
        marks = set()
        for _, cells in self.rows[:_HEAD_ROWS]:
            for text in cells:
                if len(fit := [p for p in ".," if math.isfinite(_number(text, p))]) == 1:
                    marks.add(fit[0])
        if len(marks) != 1:
            cause = 'may have decimals or thousands; give decimal="." or decimal=","'
            raise self.fault(row, column, cause)
        return marks.pop()


def read_table(
    path: str | PathLike[str], is_name: Callable[[str], bool], what: str, decimal: str | None = None
) -> TextTable:
    """Read the table whose header has a cell that passes `is_name`; `what` describes that cell.

    decimal: "." or ",", for a file whose numbers do not show which it uses.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a table, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    path = Path(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    text = f"{read_text(path).translate(_FULL_WIDTH)}\n{_END}"
    widest: list[str] = []
    for delimiter in _DELIMITERS:
        head = list(islice(_rows(path, text, delimiter), _HEAD_ROWS))
        if (start := _header(head, is_name, delimiter)) is not None:
            (line, names), *rows = islice(_rows(path, text, delimiter), start, None)
            if delimiter == " " and names[0] == "#":  # as numpy.savetxt writes it
                del names[0]
            units, rows = _split_units(rows, len(names))
            rows = _data(path, names, rows, delimiter)
            if not rows:
                raise InputError(f"{path}, row {line}: there are no data below the header")
            names[0] = names[0].lstrip("# ")
            units += [""] * len(names)
            return TextTable(path, line, names, units[: len(names)], rows, delimiter, decimal)
        if delimiter != " ":
            widest = max([widest, *(cells for _, cells in head)], key=_count_names)
    seen = f"; the likeliest has {_listed(widest)}" if widest else ""
    raise InputError(f"{path}: no header row names {what}{seen}")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            # Left alone, a stray quotation mark would swallow the rows after it.
            if raw and raw[-1].endswith(f"\n{_END}"):
                raise InputError(f"{path}, row {line}: a quotation mark is not closed")
            if cells and not cells[0].startswith("```"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}; is a quotation mark not closed?") from None


def _header(head: list[Row], is_name: Callable[[str], bool], delimiter: str) -> int | None:
    """The last row with the name before the data begin, since a title may have the name too."""
    found = None
    for index, (_, cells) in enumerate(head):
        # "Speed, m/s" is one name.
        whole = delimiter == "," and len(cells) == 2 and _UNIT.fullmatch(cells[1])
        divided = delimiter == _ONE_COLUMN or (len(cells) > 1 and not whole)
        if delimiter == " " and re.search(r"[\t;|,]", "".join(cells)):
            divided = False
        if any(is_name(cell.lstrip("# ")) for cell in cells):
            found = index if divided else None
        elif found is not None and any(map(_NUMERIC.match, cells)):
            break
    return found


def _split_units(rows: list[Row], width: int) -> tuple[list[str], list[Row]]:
    """Loggers put a row of units below the header, and some a row such as "Avg" below that."""
    words = [not any(map(_NUMERIC.match, cells)) for _, cells in rows[:2]]
    if not (words and words[0]):
        return [], rows
    first = rows[0][1]
    unitless = width > 1 and set(first) <= {"", "-"}
    stated = (c in ("h", "$") or _UNIT.fullmatch(c) for c in first if not is_gap(c))
    if not (unitless or any(stated)):
        return [], rows
    second = words[1:] == [True] and not all(cell.casefold() in _GAPS for cell in rows[1][1])
    return first, rows[1 + second :]


def _data(path: Path, names: list[str], rows: list[Row], delimiter: str) -> list[Row]:
    if len(names) * len(rows) > MAX_CELLS:  # short rows are filled up, so a small file can be vast
        size = f"{len(rows):,} rows of {len(names):,} columns"
        raise InputError(f"{path}: {size} are more than the {MAX_CELLS:,} cells of a table")
    data = []
    for line, cells in rows:
        first = cells[0].casefold()
        # "#" begins a comment, but also a spreadsheet's errors, such as #DIV/0!
        comment = first.startswith("#") and not re.fullmatch(r"#(n/a|\S+[!?])", first)
        if comment or cells == names:
            continue
        if first.rstrip(":") in _SUMMARIES:
            raise InputError(f"{path}, row {line}: {cells[0]!r} is a summary, not data; remove it")
        if delimiter == " " and len(cells) != len(names):
            raise InputError(
                f"{path}, row {line}: {len(cells)} cells under {len(names)} names, "
                "and spaces do not show which belongs where"
            )
        if len(cells) > len(names):
            raise InputError(
                f"{path}, row {line}: {len(cells)} cells under {len(names)} names; "
                "if the numbers have commas, quote them or separate the cells with semicolons"
            )
        cells += [""] * (len(names) - len(cells))
        data.append((line, cells))
    return data


def _number(text: str, point: str) -> float:
    text = text.replace("\u2212", "-")
    value = float(text.translate(_PLAIN[point])) if _NUMBER[point].fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def _count_names(cells: list[str]) -> int:
    return sum(cell[:1].isalpha() for cell in cells)


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) + (", ..." if names[30:] else "")
