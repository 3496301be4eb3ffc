"""Parse TOML within limits, and check its keys and values against a description."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coneopf.errors import InputError, UnavailableError, unknown
from coneopf.io.text import read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 16

# Closing marks are optional, so that an unclosed string is scanned only once.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]|\\.)*"?'
    r"|'[^'\n]*'?|#[^\n]*",
    re.S,
)
_HINTS = {
    "[\u201c-\u201e\u2018\u2019]": "use straight quotation marks",
    "\xa0": "replace the non-breaking space",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"= *-?\d+,\d": "write decimals with a point",
    r"= *(?!true|false|inf|nan)[A-Za-z]": "put text in quotes; true and false are in lower case",
}


@dataclass(frozen=True)
class Value:
    """What a key may hold."""

    what: str
    accepts: Callable[[Any], bool]


@dataclass(frozen=True)
class Section:
    """The keys of a TOML table, or of each one in an array if it is `repeated`."""

    keys: Mapping[str, "Value | Section"]
    required: tuple[str, ...] = ()
    repeated: bool = False


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except UnavailableError as error:
        raise UnavailableError(f"{place}: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    with within(path):
        _require_shallow(text)
        try:
            return tomllib.loads(text)
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}{_evidence(text, str(error))}") from None


def _evidence(text: str, complaint: str) -> str:
    """The line at fault, and what editors and habits tend to put there."""
    if not (place := re.search(r"at line (\d+)", complaint)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
    return "; ".join([f": {line.strip()[:80]!r}", *hints])


def _require_shallow(text: str) -> None:
    """tomllib recurses on brackets, and takes quadratic time over a dotted key."""
    depth = dots = 0
    for mark in re.findall(r"[\[\]{}.,=\n]", _TEXT_OR_COMMENT.sub("", text)):
        depth += (mark in "[{") - (mark in "]}")
        dots = dots + 1 if mark == "." else 0
        if max(depth, dots) > MAX_DEPTH:
            raise InputError(f"keys or values are nested more than {MAX_DEPTH} deep")


def check(value: Any, wanted: Value | Section, name: str = "") -> None:
    if isinstance(wanted, Value):
        if not wanted.accepts(value):
            raise InputError(f"{name} must be {wanted.what}, not {_shown(value)}")
        return
    tables = value if wanted.repeated else [value]
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        heading = f"[[{name}]]" if wanted.repeated else f"[{name}]"
        raise InputError(f"{name} must be written as a section, {heading}")
    prefix = f"{name}." if name else ""
    for table in tables:
        for key, item in table.items():
            if key not in wanted.keys:
                with within(f"[{name}]" if name else "at the top"):
                    raise unknown("key", key[:60], wanted.keys)
            check(item, wanted.keys[key], prefix + key)
        for key in wanted.required:
            if key not in table:
                raise InputError(f"{prefix}{key} is required")


def _shown(value: object) -> str:
    # Python refuses to print an integer of thousands of digits.
    try:
        return repr(value)[:60]
    except ValueError:
        return "so long a number"
