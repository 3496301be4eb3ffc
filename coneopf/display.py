"""Tables and lists for people: as text for a terminal, and as HTML. Users' text stays text."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from numpy.typing import NDArray

Columns = Mapping[str, NDArray[Any]]
GLANCE_ROWS, LISTED = 30, 10


class TextColumn(NamedTuple):
    header: str
    cells: Sequence[str]
    align: str = "right"


def plain(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def number(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{value:z.{decimals}f}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def heading(name: str, unit: str) -> str:
    return f"{name}\n{unit}" if unit else name


def listing(items: Sequence[object]) -> list[str]:
    """Indented lines for the first few."""
    more = [f"  and {len(items) - LISTED} more"] if len(items) > LISTED else []
    return [*(f"  {item}" for item in items[:LISTED]), *more]


def text_table(columns: Sequence[TextColumn]) -> str:
    from tabulate import tabulate  # slow to import

    return tabulate(
        list(zip(*(map(plain, column.cells) for column in columns), strict=True)),
        headers=[column.header for column in columns],
        colalign=[column.align for column in columns],
        tablefmt="simple",
        disable_numparse=True,
    )


def text_columns(columns: Columns) -> list[TextColumn]:
    """A header's second line is its unit."""
    shown = []
    for header, values in columns.items():
        if values.dtype.kind == "f":
            decimals = _decimals(header.partition("\n")[2])
            shown.append(TextColumn(header, [number(value, decimals) for value in values]))
        else:
            align = "right" if values.dtype.kind in "iu" else "left"
            shown.append(TextColumn(header, list(map(str, values)), align))
    return shown


def text_glance(columns: Columns) -> str:
    first, note = _first_rows(columns, GLANCE_ROWS)
    return "\n".join(filter(None, [text_table(text_columns(first)), note]))


def html_table(columns: Columns, most: int = GLANCE_ROWS) -> str:
    first, note = _first_rows(columns, most)
    shown = text_columns(first)

    def cell(tag: str, column: TextColumn, text: str) -> str:
        style = ' style="text-align:left"' if column.align == "left" else ""
        return f"<{tag}{style}>{'<br>'.join(map(escape, text.splitlines()))}</{tag}>"

    head = "".join(cell("th", column, column.header) for column in shown)
    rows = zip(*([cell("td", c, text) for text in c.cells] for c in shown), strict=True)
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto">{table}</div>' + (f"<p>{note}</p>" if note else "")


def html_section(title: str, content: str, unfolded: bool = False) -> str:
    """HTML that is folded away under its title."""
    return f"<details{' open' * unfolded}><summary>{escape(title)}</summary>{content}</details>"


def _first_rows(columns: Columns, most: int) -> tuple[Columns, str]:
    count = len(next(iter(columns.values())))
    note = f"The first {most} of {count} rows." if count > most else ""
    return {name: values[:most] for name, values in columns.items()}, note


def _decimals(unit: str) -> int:
    """Two for powers, prices and the like. Impedances and coefficients need more."""
    return 4 if unit in ("pu", "", "rad", "kA") or unit.endswith("2h") else 2
