"""Tables with a row for each sample, scenario or period, and a column for each element."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coneopf.display import counted
from coneopf.errors import InputError
from coneopf.io.tables import TextTable, folded
from coneopf.network.network import Network
from coneopf.network.samples import changeable
from coneopf.network.schema import Array
from coneopf.study_file.dates import Calendar, checked_calendar, require_consecutive
from coneopf.study_file.document import within
from coneopf.study_file.elements import area_buses
from coneopf.study_file.headings import AREA_LOAD, LABELS, LOAD_FACTOR, NAMING, Headings, Meanings
from coneopf.wind.farm import AVAILABLE

MAX_VALUES = 250_000_000  # 2 GB

LOADS = ("bus.pd", "bus.qd")
_MOST_FACTOR = 10


@dataclass(frozen=True)
class Series:
    """`extra` is the column of probabilities or of hours, and `names` those of the scenarios.

    `given` marks the elements of each column that the table has values for.
    """

    columns: dict[str, Array]
    given: dict[str, Array]
    extra: Array | None
    notes: list[str]
    names: list[str] | None = None
    dates: Array | None = None
    per_day: int | None = None

    def all_notes(self, source: str) -> list[str]:
        """With those that count the elements without a column."""
        return self.notes + [
            f"{source} gives {name} for {given.sum()} of {len(given)} rows; the rest stay put."
            for name, given in self.given.items()
            if not given.all()
        ]


def require_room(count: int, width: int, advice: str = "use fewer") -> None:
    if count * width > MAX_VALUES:
        raise InputError(f"{count:,} rows of {width:,} values are too many to hold; {advice}")


def period_count(columns: Mapping[str, Array]) -> int:
    """0 if the table has no row for each period."""
    values = next(iter(columns.values()))
    return values.shape[1] if values.ndim == 3 else 0


def read_series(
    path: Path,
    network: Network,
    decimal: str | None,
    extra: str | None,
    by: str | None,
    column: str | None = None,
) -> Series:
    """Elements without a column keep the network's value, times the load factor for loads.

    by: "scenario" or "sample". With a column `period`, each of those has a row for each period.
    column: what the headings that are bare identifiers give, such as "gen.pmax".
    """
    naming = NAMING if by == "scenario" else (by,) if by else ()
    headings = Headings(network, column, (*naming, *filter(None, [extra])))
    table, found = headings.read(path, decimal, "a column such as 'bus.pd:3' or 'load factor'")
    (columns, elements), given = _values(table, network, found), found.get((str(extra), None))
    extras = None if given is None else table.numbers(given, unitless=extra == "probability")
    notes, period = list(_notes(table, found)), found.get(("period", None))
    labels = [found[word, None] for word in naming if (word, None) in found]
    calendar = Calendar()
    if period is None or by is None:
        firsts = np.arange(len(table.rows))
        # Samples and scenarios may be taken from any days.
        if extra == "hours" or period is not None:
            calendar = checked_calendar(table, found)
    else:
        rows = _grouped_rows(table, by, labels[0] if labels else None, period)
        columns, firsts = {name: values[rows] for name, values in columns.items()}, rows[:, 0]
        if given is not None and extras is not None:
            for row in rows[extras[rows] != extras[rows[:, :1]]][:1]:
                raise table.fault(int(row), given, "differs from the rest of its scenario")
            extras = extras[firsts]
    if by != "scenario" or not labels:
        return Series(columns, elements, extras, notes, None, *calendar)
    # Beside a column that only numbers the scenarios, one of text has their names.
    label = next(filter(table.is_text, labels), labels[0])
    return Series(columns, elements, extras, notes, [table.rows[row][1][label] for row in firsts])


def read_record(
    path: Path, network: Network, decimal: str | None, column: str | None
) -> tuple[list[int], Array]:
    """The wind rows that a table has measured, and their MW over time, with nan for a gap."""
    what = f"a column such as '{AVAILABLE}:bus 7'"
    table, found = Headings(network, column).read(path, decimal, what)
    measured = {}
    for (name, row), index in found.items():
        if name not in LABELS:
            if name != AVAILABLE or row is None:
                place = f"{path}, row {table.header_line}, column {table.names[index][:60]!r}"
                raise InputError(f"{place}: a record of wind holds only {AVAILABLE}")
            mw = measured[row] = table.numbers(index, gaps=True)
            rating = network.wind.rating[row]
            for line in np.flatnonzero((mw < 0) | (mw > rating))[:1]:
                cause = f"is not from 0 to the rating of {rating:g} MW; leave a gap empty"
                raise table.fault(int(line), index, cause)
    rows = sorted(measured)
    return rows, np.column_stack([measured[row] for row in rows])


def _notes(table: TextTable, found: Meanings) -> Iterator[str]:
    read = set(found.values())
    if unread := [name[:40] for index, name in enumerate(table.names) if index not in read]:
        names = ", ".join(map(repr, unread))
        yield f"{table.path.name}: columns of text that are not read: {names}."
    lines = [line for line, _ in table.rows]
    if len(table.names) == 1 and (skipped := lines[-1] - lines[0] + 1 - len(lines)):
        yield f"{table.path.name}: {counted(skipped, 'row')} without a value did not count."


def _values(
    table: TextTable, network: Network, found: Meanings
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The input columns, and the elements of each that the table gives."""
    named = dict.fromkeys(name for name, row in found if row is not None or name == LOAD_FACTOR)
    names = dict.fromkeys(
        column
        for name in named
        for column in (LOADS if name in (LOAD_FACTOR, AREA_LOAD) else [name])
    )
    with within(table.path):
        require_room(len(table.rows), sum(len(network[name]) for name in names))
    columns = {n: np.tile(network[n].astype(np.float64), (len(table.rows), 1)) for n in names}
    given = {name: np.zeros(len(network[name]), dtype=bool) for name in names}
    for buses, factor in _load_factors(table, network, found):
        for name in LOADS:
            columns[name][:, buses] = factor[:, None] * network[name][buses]
            given[name][buses] = True
    for (name, row), index in found.items():
        if row is not None and name != AREA_LOAD:
            columns[name][:, row] = table.numbers(index, unitless=not changeable(name).unit)
            given[name][row] = True
    return columns, given


def _load_factors(
    table: TextTable, network: Network, found: Meanings
) -> Iterator[tuple[Array, Array]]:
    """Buses, and what scales their loads in each row: first all of them, then each area's."""
    if (index := found.get((LOAD_FACTOR, None))) is not None:
        factor = table.numbers(index, unitless=True)
        for line in np.flatnonzero(factor > _MOST_FACTOR)[:1]:
            raise table.fault(int(line), index, f"is above {_MOST_FACTOR}; write 0.7 or 70%")
        yield np.arange(len(network.bus)), factor
    served = network.bus.pd * network.inputs()["bus"].in_service()
    for (name, area), index in found.items():
        if name == AREA_LOAD:
            buses = np.array(area_buses(network, str(area)))
            place = f"{table.path}, row {table.header_line}, column {table.names[index][:60]!r}"
            if any(("bus.pd", bus) in found for bus in buses.tolist()):
                raise InputError(f"{place}: a bus of this area has its own column; remove one")
            if not (total := served[buses].sum()) > 0:
                raise InputError(f"{place}: the case has no load in area {area} to spread this by")
            yield buses, table.numbers(index) / total


def _grouped_rows(table: TextTable, noun: str, label: int | None, period: int) -> Array:
    """The table's rows, with shape (scenarios or samples, periods), in order of appearance."""
    if label is None:
        place = f"{table.path}, row {table.header_line}"
        raise InputError(f"{place}: a table of {noun}s by period needs the column {noun!r}")
    by_name: dict[str, list[int]] = {}
    for row, (_, cells) in enumerate(table.rows):
        if not cells[label]:
            raise table.fault(row, label, f"is a gap, but every row needs its {noun}")
        by_name.setdefault(" ".join(folded(cells[label]).split()), []).append(row)
    first, *others = by_name.values()
    for rows in others:
        if len(rows) != len(first):
            name = table.rows[first[0]][1][label][:40]
            cause = f"has {counted(len(rows), 'period')}, but {name!r} has {len(first)}"
            raise table.fault(rows[0], label, cause)
    grid, numbers = np.array([first, *others]), table.numbers(period)
    require_consecutive(table, period, grid[0])
    for row in grid[numbers[grid] != numbers[first]][:1]:
        raise table.fault(int(row), period, f"is not the period that the first {noun} has here")
    return grid
