"""CSV that a spreadsheet can open without running any of its text as a formula."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from coneopf.io.atomic import replacing
from coneopf.network.schema import Array

_LINES_AT_ONCE = 10_000


def write_csv(path: Path, columns: Mapping[str, Array]) -> None:
    """Numbers stay numbers, None and nan are empty, and text like a formula gets a leading `'`."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_cell, columns))
        for start in range(0, len(next(iter(columns.values()))), _LINES_AT_ONCE):
            cells = (_cells(values[start : start + _LINES_AT_ONCE]) for values in columns.values())
            writer.writerows(zip(*cells, strict=True))
        text.detach()


def _cells(values: Array) -> list[object]:
    cells: list[object] = values.tolist()
    plain = values.dtype.kind in "iu" or (values.dtype.kind == "f" and not np.isnan(values).any())
    return cells if plain else list(map(_cell, cells))


def _cell(value: object) -> object:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float):
        return value
    text = str(value)
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text
