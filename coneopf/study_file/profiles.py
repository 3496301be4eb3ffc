"""The profiles of a horizon, put together from a part of one table or of several."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coneopf.arguments import require_count
from coneopf.display import counted
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import Array, split_name
from coneopf.study_file.document import within
from coneopf.study_file.series import Series, read_series

_HOURS_IN_A_DAY = 24


class Source(NamedTuple):
    """`column` is what the table's bare identifiers give."""

    path: Path
    column: str | None = None
    decimal: str | None = None


def read_profiles(
    sources: Sequence[Source], network: Network, start: int | str | date | None, count: int | None
) -> Series:
    """`count` periods from `start`, which is a period from 1 or a date."""
    if count is not None:
        require_count("count", count)
    first = _first_period(start)
    merged = _read_part(sources[0], network, first, count)
    for source in sources[1:]:
        part = _read_part(source, network, first, count)
        with within(source.path):
            _require_same_periods(part, merged)
            merged = _merged(merged, part, network)
    notes = merged.all_notes(sources[0].path.name if len(sources) == 1 else "The set of profiles")
    if merged.dates is not None and (start, count) != (None, None):
        begin, end = merged.dates[[0, -1]]
        span = f"are on {begin}" if begin == end else f"run from {begin} to {end}"
        notes.append(f"The periods {span}.")
    return replace(merged, notes=notes)


def assumed_hours(profiles: Series | None, key: str) -> tuple[float, str]:
    """The length of a period where `key` does not give it, and the note that says so."""
    if profiles is None or profiles.per_day is None or profiles.per_day == _HOURS_IN_A_DAY:
        return 1.0, f"Each period lasts one hour, as {key} is not given."
    hours = _HOURS_IN_A_DAY / profiles.per_day
    return hours, f"Each period lasts {hours:.4g} hours, as a day has {profiles.per_day} of them."


def _first_period(start: int | str | date | None) -> int | date:
    if not isinstance(start, str):
        return start or 1
    try:
        return int(start) if start.isdecimal() and int(start) else date.fromisoformat(start)
    except ValueError:
        wanted = "a period from 1, or a date such as 2020-07-14"
        raise InputError(f"start must be {wanted}, not {start[:40]!r}") from None


def _read_part(source: Source, network: Network, first: int | date, count: int | None) -> Series:
    whole = read_series(source.path, network, source.decimal, "hours", None, source.column)
    length = _length(whole)
    with within(source.path):
        begin = first - 1 if isinstance(first, int) else _first_row(whole.dates, first)
        if begin + (count or 1) > length:
            asked = f"{counted(count, 'period')} from period" if count else "a start at period"
            raise InputError(f"it has {counted(length, 'period')}, too few for {asked} {begin + 1}")
    part = slice(begin, begin + count if count else None)

    def cut(values: Array) -> Array:
        # A copy lets the rest of the year go.
        return values if len(values[part]) == length else values[part].copy()

    return Series(
        {name: cut(values) for name, values in whole.columns.items()},
        whole.given,
        None if whole.extra is None else cut(whole.extra),
        whole.notes,
        dates=None if whole.dates is None else cut(whole.dates),
        per_day=whole.per_day,
    )


def _length(series: Series) -> int:
    return len(next(iter(series.columns.values())))


def _first_row(dates: Array | None, day: date) -> int:
    if dates is None:
        raise InputError(
            "a date as start needs the columns year, month and day, or a column date such as "
            "2020-07-14; else give the number of the first period"
        )
    if not len(rows := np.flatnonzero(dates == np.datetime64(day))):
        raise InputError(f"it has no period on {day}; it runs from {dates[0]} to {dates[-1]}")
    return int(rows[0])


def _require_same_periods(part: Series, others: Series) -> None:
    if part.per_day and others.per_day and part.per_day != others.per_day:
        raise InputError(
            f"its days have {part.per_day} periods, but those of the tables before it have "
            f"{others.per_day}"
        )
    if (length := _length(part)) != _length(others):
        raise InputError(
            f"it has {counted(length, 'period')}, but the tables before it have "
            f"{_length(others)}; count takes as many from each"
        )
    if part.dates is not None and others.dates is not None:
        for period in np.flatnonzero(part.dates != others.dates)[:1]:
            raise InputError(
                f"period {period + 1} is on {part.dates[period]}, but in the tables before it on "
                f"{others.dates[period]}"
            )
    if not (part.extra is None or others.extra is None or np.array_equal(part.extra, others.extra)):
        raise InputError("its hours differ from those of the tables before it")


def _merged(others: Series, part: Series, network: Network) -> Series:
    columns, given = others.columns | part.columns, others.given | part.given
    for name in sorted(others.columns.keys() & part.columns.keys()):
        for row in np.flatnonzero(others.given[name] & part.given[name])[:1]:
            element = network.label(split_name(name)[0], int(row))
            raise InputError(f"{name} of {element} is already given by a table before it")
        np.copyto(columns[name], others.columns[name], where=others.given[name])
        given[name] = others.given[name] | part.given[name]
    return Series(
        columns,
        given,
        part.extra if others.extra is None else others.extra,
        others.notes + part.notes,
        dates=part.dates if others.dates is None else others.dates,
        per_day=others.per_day or part.per_day,
    )
