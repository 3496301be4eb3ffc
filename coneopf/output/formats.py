"""Writes CSV that is safe in a spreadsheet, and strict JSON. Both are atomic."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.io.atomic import replacing
from coneopf.io.csv_text import csv_text
from coneopf.network.schema import Array

_LINES_AT_ONCE = 10_000


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror or error}") from None


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be removed: {error.strerror or error}") from None


def write_csv(path: Path, columns: Mapping[str, Array]) -> None:
    header = csv_text(columns, ())
    with replacing(path) as file:
        file.write(header.encode())
        for start in range(0, len(next(iter(columns.values()))), _LINES_AT_ONCE):
            cells = [values[start : start + _LINES_AT_ONCE].tolist() for values in columns.values()]
            lines = csv_text(columns, zip(*cells, strict=True)).removeprefix(header)
            file.write(lines.encode("utf-8", "backslashreplace"))


def as_stored(document: object) -> Any:
    """As it reads back from JSON, which has no arrays, nan or infinity."""
    return json.loads(json.dumps(document, default=_plain), parse_constant=lambda _: None)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def write_json(path: Path, document: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(as_stored(document), indent=1).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds no JSON object."""
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
