"""Split MATLAB text into tokens, and take plain table rows whole."""

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

MAX_NESTING = 50
MAX_NAME_LENGTH, MAX_TEXT_LENGTH, MAX_ROW_LENGTH = 1_000, 10_000, 10_000_000
# Tokens and plain rows. Each takes a hundred times more memory in the tree than in the file.
MAX_PIECES = 10_000_000

_NUMBER = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
_QUOTED = r"'(?:[^'\n]|'')*+'"
_GAP = re.compile(r"(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n?)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})(?!\w)"
    r"|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    rf"""|(?P<string>{_QUOTED}|"(?:[^"\n]|"")*+")"""
    r"|(?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||[-+*/^<>&|~=:,;()\[\]{}\n])",
    re.ASCII,
)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COLUMN_NAMES = re.compile(r"%column_names%(.*)")

_ROW_END = r"(?:;?[ \t]*+(?:%[^\n]*+)?\n|;|(?=[\]}]))"
_NUMBER_ROW = re.compile(rf"([-+.0-9eE \t,]++){_ROW_END}")
_CELL_ROW = re.compile(rf"((?:[ \t]*+(?:{_QUOTED}|-?{_NUMBER})(?![^\s;%}}]))++)[ \t]*+{_ROW_END}")
_CELL_ENTRY = re.compile(rf"{_QUOTED}|\S+")
_MISPLACED_COMMA = re.compile(r"(?:^|,)[ \t]*+,")
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")
_SPACE_AS_SEPARATOR = re.compile(r"[0-9][ \t]++-?[0-9]")


class LineError(Exception):
    """A fault at one line of the text. `run_file` adds the name of the file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Token(NamedTuple):
    kind: str  # "number", "name", "string", "eof", or the symbol itself
    text: str
    line: int
    start: int
    spaced: bool  # white space comes before it, which separates entries inside brackets

    def describe(self) -> str:
        return {"eof": "the end of the file", "\n": "the end of the line"}.get(
            self.kind, repr(self.text[:40])
        )


class Scanner:
    """A cursor over the text; `token` is the one that the parser has yet to use."""

    def __init__(self, text: str) -> None:
        self.text = _blank_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self._column_names: tuple[str, ...] = ()
        self._pieces = 0
        self.token = self._scan(0, 1, after_value=False)

    def advance(self) -> Token:
        used = self.token
        self.token = self._scan(
            used.start + len(used.text),
            used.line + (used.kind == "\n"),
            after_value=used.kind in ("number", "name", ")", "]", "}", "'", ".'"),
        )
        return used

    def accept(self, kind: str) -> bool:
        found = self.token.kind == kind
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            wanted = "a name" if kind == "name" else repr(kind)
            raise LineError(self.token.line, f"expected {wanted}, found {self.token.describe()}")
        return self.advance()

    def space_follows(self) -> bool:
        end = self.token.start + len(self.token.text)
        return self.text[end : end + 1].isspace() or self.text.startswith("...", end)

    def looking_at(self, pattern: re.Pattern[str]) -> bool:
        return pattern.match(self.text, self.token.start) is not None

    def take_column_names(self) -> tuple[str, ...]:
        """Return the `%column_names%` comment seen since the last call, if any."""
        names, self._column_names = self._column_names, ()
        return names

    def take_plain_rows(self, in_cell: bool) -> list[tuple[int, Sequence[float | str]]]:
        """Consume the rows from here on that hold only constants; return each with its line.

        Nearly all of a large case passes through here, without being split into tokens.
        """
        rows: list[tuple[int, Sequence[float | str]]] = []
        position, line = self.token.start, self.token.line
        while True:
            entries: Sequence[float | str] | None
            if match := _NUMBER_ROW.match(self.text, position):
                entries = _numbers(_short(match[1], MAX_ROW_LENGTH, "row", line), line)
            elif in_cell and (match := _CELL_ROW.match(self.text, position)):
                found = _CELL_ENTRY.findall(_short(match[1], MAX_ROW_LENGTH, "row", line))
                self._count(len(found), line)
                entries = [constant(_short(text, MAX_TEXT_LENGTH, "text", line)) for text in found]
            else:
                break
            if not entries:
                break
            self._count(1, line)
            rows.append((line, entries))
            position = match.end()
            line += self.text[position - 1] == "\n"
        if rows:
            self.token = self._scan(position, line, after_value=False)
        return rows

    def _scan(self, position: int, line: int, after_value: bool) -> Token:
        gap = match[0] if (match := _GAP.match(self.text, position)) else ""
        if names := _COLUMN_NAMES.search(gap):
            self._column_names = tuple(names[1].split())
        start, line, spaced = position + len(gap), line + gap.count("\n"), bool(gap)
        if start == len(self.text):
            return Token("eof", "", line, start, spaced)
        if self.text[start] == "'" and after_value and not spaced:
            self._count(1, line)
            return Token("'", "'", line, start, spaced)
        if match := _TOKEN.match(self.text, start):
            kind = match[0] if match.lastgroup == "symbol" else str(match.lastgroup)
            self._count(1, line)
            if kind == "name":
                _check_name(match[0], line)
            return Token(kind, _short(match[0], MAX_TEXT_LENGTH, "text", line), line, start, spaced)
        if self.text[start] in "'\"":
            raise LineError(line, "the string is not closed")
        raise LineError(line, f"cannot understand {self.text[start : start + 20].split()[0]!r}")

    def _count(self, pieces: int, line: int) -> None:
        self._pieces += pieces
        if self._pieces > MAX_PIECES:
            raise LineError(line, f"the file has more than {MAX_PIECES:,} rows and tokens")


def _check_name(name: str, line: int) -> None:
    if name.count(".") > MAX_NESTING:
        raise LineError(line, f"fields are nested more than {MAX_NESTING} levels deep")
    _short(name, MAX_NAME_LENGTH, "name", line)


def _short(text: str, limit: int, what: str, line: int) -> str:
    if len(text) > limit:
        raise LineError(line, f"this {what} has more than {limit:,} characters")
    return text


def constant(text: str) -> float | str:
    """The value of a number or string token."""
    quote = text[0]
    if quote in "'\"":
        return text[1:-1].replace(2 * quote, quote)
    return float(text.lower().replace("d", "e"))


def _numbers(row: str, line: int) -> Sequence[float] | None:
    """The numbers in a row, or None if it needs the full parser, as `1 - 2` does."""
    if "," in row:
        if _MISPLACED_COMMA.search(row):
            return None
        # MATLAB would take 0,95 for two entries and shift every later column.
        if "." not in row and _DECIMAL_COMMA.search(row) and _SPACE_AS_SEPARATOR.search(row):
            raise LineError(line, "this row seems to use decimal commas; write 0.95, not 0,95")
        row = row.replace(",", " ")
    try:
        return array("d", map(float, row.split()))
    except ValueError:
        return None


def _blank_block_comments(text: str) -> str:
    """Empty the `%{ ... %}` blocks, which nest, and keep the line numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                pieces.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        raise LineError(text.count("\n", 0, position) + 1, "the block comment is not closed")
    return "".join([*pieces, text[position:]])
