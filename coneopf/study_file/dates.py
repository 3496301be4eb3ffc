"""The order of a table's rows in time. A lost or re-sorted row would shift all the rest."""

from datetime import date
from typing import NamedTuple

import numpy as np

from coneopf.io.tables import TextTable
from coneopf.network.schema import Array
from coneopf.study_file.headings import Meanings

_PARTS = ("year", "month", "day")


class Calendar(NamedTuple):
    """The date of each row and the number of periods in a day, where the table shows them."""

    dates: Array | None = None
    per_day: int | None = None


def require_consecutive(
    table: TextTable, column: int, rows: Array, new_day: Array | None = None
) -> None:
    """Where `new_day` marks a step from one row to the next, the count may start again."""
    numbers = table.numbers(column)[rows]
    follows = np.diff(numbers) == 1
    if new_day is not None:
        follows |= new_day & (numbers[1:] == numbers.min())
    for row in rows[1:][~follows][:1]:
        raise table.fault(int(row), column, "does not follow the period before it")


def checked_calendar(table: TextTable, found: Meanings) -> Calendar:
    """What the table says about its days, after checking that no row is missing."""
    period, rows = found.get(("period", None)), np.arange(len(table.rows))
    parts = [found.get((part, None)) for part in _PARTS]
    numbered = [index for index in parts if index is not None and not table.is_text(index)]
    in_parts = len(numbered) == len(_PARTS)
    dates = _from_parts(table, numbered) if in_parts else _from_text(table, found)
    day = parts[-1] if in_parts or dates is None else found["date", None]
    if day is None:
        if period is not None:
            require_consecutive(table, period, rows)
        return Calendar()
    days = np.array(table.texts(day)) if dates is None else dates
    new_day, by_day = days[1:] != days[:-1], in_parts
    if period is not None:
        require_consecutive(table, period, rows, new_day)
        # Periods that count on through the table may be of any days.
        by_day = bool((np.diff(table.numbers(period)) != 1).any())
    if not by_day:
        return Calendar(dates)
    if dates is not None:
        _require_every_day(table, day, dates)
    return Calendar(dates, _periods_per_day(table, day, new_day))


def _from_parts(table: TextTable, columns: list[int]) -> Array:
    parts = np.column_stack([table.numbers(column) for column in columns])
    distinct, firsts, which = np.unique(parts, axis=0, return_index=True, return_inverse=True)
    days = []
    for numbers, row in zip(distinct.tolist(), firsts.tolist(), strict=True):
        try:
            days.append(date.fromisoformat("{:04g}-{:02g}-{:02g}".format(*numbers)))
        except ValueError:
            cause = "is not a day of month {1:g} in the year {0:g}".format(*numbers)
            raise table.fault(row, columns[-1], cause) from None
    return np.array(days, dtype="datetime64[D]")[which.ravel()]


def _from_text(table: TextTable, found: Meanings) -> Array | None:
    """Only dates such as 2020-07-14, since the order of day and month is otherwise a guess."""
    if ("date", None) not in found:
        return None
    try:
        days = [date.fromisoformat(text[:10]) for text in table.texts(found["date", None])]
    except ValueError:
        return None
    return np.array(days, dtype="datetime64[D]")


def _require_every_day(table: TextTable, column: int, dates: Array) -> None:
    """Years of 8,760 hours leave out 29 February."""
    steps = np.diff(dates).astype(np.int64)
    for row in np.flatnonzero((steps < 0) | (steps > 1)).tolist():
        if not (steps[row] == 2 and str(dates[row] + 1).endswith("02-29")):
            cause = f"makes the date {dates[row + 1]}, which does not follow {dates[row]}"
            raise table.fault(row + 1, column, cause)


def _periods_per_day(table: TextTable, column: int, new_day: Array) -> int | None:
    """The table may begin and end within a day, so two days do not show it."""
    starts = np.flatnonzero(np.r_[True, new_day])
    lengths = np.diff(np.r_[starts, len(table.rows)])
    for day in np.flatnonzero(lengths[1:-1] != lengths.max())[:1] + 1:
        cause = f"begins a day of {lengths[day]} periods, but another day has {lengths.max()}"
        raise table.fault(int(starts[day]), column, cause)
    return int(lengths.max()) if len(lengths) > 2 else None
