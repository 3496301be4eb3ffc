"""CSV that a spreadsheet can open without running any of its text as a formula."""

import csv
import io
import math
from collections.abc import Iterable
from numbers import Real


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Numbers stay numbers, None and nan are empty, and text like a formula gets a leading `'`."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, Real):
        return "" if math.isnan(value) else str(value)
    text = "" if value is None else str(value)
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text
