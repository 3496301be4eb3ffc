"""Plain text, tables and strict JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, TextIO

import numpy as np

# Raised when a key is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1


class ExitStatus(IntEnum):
    SOLVED = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    CLOSED_PIPE = 141  # what a shell reports for SIGPIPE


class Report(NamedTuple):
    """What a subcommand has to say."""

    text: str
    exit_status: ExitStatus = ExitStatus.SOLVED


class TextColumn(NamedTuple):
    header: str
    cells: Sequence[str]
    align: str = "right"


def plain(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def write(text: str, stream: TextIO, end: str = "\n") -> None:
    text = "\n".join(plain(line) for line in text.split("\n"))
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + end)
    stream.flush()


def number(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{value:z.{decimals}f}"


def as_table(columns: Sequence[TextColumn]) -> str:
    from tabulate import tabulate  # slow to import, and JSON does without it

    return tabulate(
        list(zip(*(map(plain, column.cells) for column in columns), strict=True)),
        headers=[column.header for column in columns],
        colalign=[column.align for column in columns],
        tablefmt="simple",
        disable_numparse=True,
    )


def as_json(document: Mapping[str, object]) -> str:
    return json.dumps(_strict({"format_version": FORMAT_VERSION, **document}), allow_nan=False)


def _strict(value: object) -> object:
    """JSON has no nan or infinity, so both become null."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else _strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
