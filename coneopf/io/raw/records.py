"""Split a RAW file into sections, records, lines and fields. Sections go by position."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from coneopf.errors import InputError
from coneopf.io.text import read_text

OLDEST, NEWEST = 29, 35
SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal DC", "VSC line", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "inter-area transfer", "owner", "FACTS", "switched shunt"),
    *("GNE", "induction machine", "substation"),
)
# Old versions need no closing Q, but then end every one of their sections with a 0.
_FEWEST_SECTIONS = 16
_POINTS_PER_LINE, _GNE_VALUES_PER_LINE = 6, 10

# A quote closes a name only before a separator, as names hold apostrophes.
_FIELD = re.compile(
    r"""(?=[^/])('.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|['"].*|[^\s,/]*)\s*,?\s*|/.*"""
)
_END_OF_TRANSFORMERS = re.compile(r"end of transformer", re.IGNORECASE)
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]*(\d\d)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Line:
    """Fields count from 0. One that is omitted or blank has its default, or else is an error."""

    path: Path
    number: int
    section: str
    fields: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number} ({self.section} data): {cause}")

    def has(self, position: int) -> bool:
        return position < len(self.fields) and self.fields[position] != ""

    def is_quoted(self, position: int) -> bool:
        return self.has(position) and self.fields[position][0] in "'\""

    def text(self, position: int, default: str = "") -> str:
        if not self.has(position):
            return default
        field = self.fields[position]
        return field[1:-1].strip() if field[0] in "'\"" else field

    def real(self, position: int, default: float | None = None) -> float:
        try:
            if math.isfinite(value := float(self.fields[position])):
                return value
        except (IndexError, ValueError):
            pass
        field = self.text(position)
        if not field:
            if default is None:
                raise self.error(f"field {position + 1} is missing, and has no default")
            return default
        try:
            value = float(field.replace("D", "E"))  # Fortran's exponent
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"field {position + 1} must be a number, not {field[:40]!r}")
        return value

    def integer(self, position: int, default: int | None = None) -> int:
        value = self.real(position, default)
        if value != int(value):
            raise self.error(f"field {position + 1} must be a whole number, not {value:g}")
        return int(value)

    def code(self, position: int, name: str, default: int, allowed: range) -> int:
        value = self.integer(position, default)
        if value not in allowed:
            raise self.error(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {value}")
        return value


Record = tuple[Line, ...]


@dataclass(frozen=True)
class RawFile:
    """`sections` has every name of SECTIONS, also those that the version lacks."""

    header: Line
    version: int
    base_mva: float
    sections: dict[str, list[Record]]

    def lines(self, section: str) -> list[Line]:
        """The first line of each record."""
        return [record[0] for record in self.sections[section]]


class _Cursor:
    def __init__(self, path: Path) -> None:
        self.path, self.section, self.at = path, "header", 0
        self.texts = re.split(r"\r\n?|\n", read_text(path).rstrip())

    def take(self) -> Line:
        """The next line of a record. A blank one stands for all its defaults."""
        while self.at < len(self.texts):
            text = self.texts[self.at].strip()
            self.at += 1
            if not text.startswith("@!"):
                return Line(self.path, self.at, self.section, _FIELD.findall(text))
        raise self.truncated()

    def start(self) -> Line | None:
        """The first line of the next record, or None at the end of the file."""
        while self.at < len(self.texts):
            if self.texts[self.at].lstrip().startswith("@!"):
                self.at += 1
            elif any((line := self.take()).fields):
                return line
        return None

    def peek(self) -> Line | None:
        at, line = self.at, self.start()
        self.at = at
        return line

    def truncated(self) -> InputError:
        return InputError(
            f"{self.path}, line {self.at} ({self.section} data): there is no closing Q; "
            "it is truncated or not a RAW file"
        )


def split_raw(path: Path) -> RawFile:
    cursor = _Cursor(path)
    while (header := cursor.take()).fields in ([], [""]):
        pass
    if not header.text(0, "0").isdigit():
        raise InputError(f"{path}, line {cursor.at}: not a RAW file, which starts with IC, SBASE")
    cursor.at += 2  # The titles are free text.
    version = _version(header, cursor)
    if (base_mva := header.real(1, 100.0)) <= 0:
        raise header.error(f"SBASE must be positive, not {base_mva:g}")
    if version >= 34:
        _skip_solver_settings(cursor)
    sections: dict[str, list[Record]] = {name: [] for name in SECTIONS}
    _fill(sections, cursor, version)
    return RawFile(header, version, base_mva, sections)


def _version(header: Line, cursor: _Cursor) -> int:
    """Up to version 30 the header may end before REV."""
    if not (version := header.integer(2, 0)):
        stated = _VERSION_IN_COMMENT.search(cursor.texts[header.number - 1])
        bus = cursor.peek()
        with_shunts = bus is not None and bus.has(9) and not bus.has(11)
        version = int(stated[1]) if stated else 30 if with_shunts else 33
    if not OLDEST <= version <= NEWEST:
        raise header.error(f"version {version} is not read; save the case as {OLDEST} to {NEWEST}")
    return version


def _skip_solver_settings(cursor: _Cursor) -> None:
    """Each starts with a keyword. Writers may leave out the section, with its closing 0."""
    while (line := cursor.peek()) and line.fields[0][:2].isalpha() and not _quits(line):
        cursor.start()
    if line and _closes(line):
        cursor.start()


def _order(version: int) -> list[str]:
    order = list(SECTIONS)
    if version < 34:
        order.remove("switching device")
    if version < 31:
        order.remove("fixed shunt")
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


def _closes(line: Line) -> bool:
    return line.fields[0] == "0"


def _quits(line: Line) -> bool:
    return line.fields[0] in ("Q", "q")


def _fill(sections: dict[str, list[Record]], cursor: _Cursor, version: int) -> None:
    for closed, name in enumerate(_order(version)):
        cursor.section = name
        if name == "switching device" and _transformers_follow(cursor):
            continue
        while (line := cursor.start()) and not _closes(line):
            if _quits(line):
                return
            record = (line, *_further_lines(line, cursor, version))
            for part in record:
                _check_quotes(part)
            sections[name].append(record)
        if line is None:
            if closed < _FEWEST_SECTIONS or sections[name]:
                raise cursor.truncated()
            return
    while (line := cursor.start()) and not _quits(line):
        if not _closes(line):
            raise line.error(f"this record follows the last section of version {version}")


def _transformers_follow(cursor: _Cursor) -> bool:
    """Some writers leave out the switching devices, with their closing 0."""
    if (line := cursor.peek()) is None:
        return False
    if _closes(line):  # Nothing else tells one empty section from the other.
        return _END_OF_TRANSFORMERS.search(cursor.texts[line.number - 1]) is not None
    return not line.is_quoted(2) and (line.is_quoted(3) or line.text(2) == "0")


def _check_quotes(line: Line) -> None:
    last = line.fields[-1] if line.fields else ""
    if last.startswith(("'", '"')) and (len(last) < 2 or last[-1] != last[0]):
        raise line.error(f"the quote in field {len(line.fields)} is not closed")


def _further_lines(first: Line, cursor: _Cursor, version: int) -> Iterator[Line]:
    count = 0
    match first.section:
        case "transformer":
            count = 4 if first.integer(2, 0) else 3
        case "two-terminal DC" | "VSC line":
            count = 2
        case "multi-terminal DC":
            count = sum(first.integer(position, 0) for position in (1, 2, 3))
        case "GNE":
            sizes = [first.integer(3 + abs(first.integer(2, 1)) + k, 0) for k in range(3)]
            count = 1 + sum(math.ceil(size / _GNE_VALUES_PER_LINE) for size in sizes)
        case "impedance correction" if version >= 34:
            points = first.fields[1:]
            while _table_goes_on(points, cursor.peek()):
                yield (line := cursor.take())
                points = line.fields
        case "substation":
            for _ in ("nodes", "switching devices", "terminals"):
                while (part := cursor.peek()) and not _quits(part):
                    cursor.start()
                    yield part
                    if _closes(part):
                        break
    for _ in range(count):
        yield cursor.take()


def _table_goes_on(fields: list[str], following: Line | None) -> bool:
    """A table of complex factors ends with a point of zeros, or with a line that is not full."""
    values = [field for field in fields if field]
    full = len(values) == 3 * _POINTS_PER_LINE and any(v.strip("+-0.Ee") for v in values[-3:])
    if not full or following is None:
        return False
    return sum(map(bool, following.fields)) % 3 == 0
