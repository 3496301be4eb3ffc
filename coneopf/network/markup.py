"""Tables as HTML, for notebooks and reports. Every cell is escaped."""

from collections.abc import Mapping
from html import escape

import numpy as np

from coneopf.network.schema import Array

NOTEBOOK_ROWS = 30


def html_table(columns: Mapping[str, Array], most: int) -> str:
    """The first `most` rows, and a note if there are more."""
    count = len(next(iter(columns.values())))
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    cells = zip(*(_cells(values[:most]) for values in columns.values()), strict=True)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in cells)
    note = f"<p>The first {most} of {count} rows.</p>" if count > most else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{note}"


def html_section(title: str, columns: Mapping[str, Array], most: int) -> str:
    """A table that is folded away under its title."""
    table = f'<div style="overflow-x:auto">{html_table(columns, most)}</div>'
    return f"<details><summary>{escape(title)}</summary>{table}</details>"


def _cells(values: Array) -> list[str]:
    if values.dtype.kind == "f":
        return ["-" if np.isnan(value) else f"{value:z.4f}" for value in values]
    return [escape(str(value)) for value in values]
