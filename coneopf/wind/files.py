"""Measured speeds and power curves from tables."""

import re
from collections.abc import Callable, Mapping
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers
from coneopf.errors import InputError, unknown
from coneopf.io.tables import TextTable, name_key, read_table
from coneopf.network.schema import Array
from coneopf.wind.power_curve import PowerCurve

_FASTEST = 90.0  # m/s; above any mean speed, and below the code 99.9
_SPEED_NAMES = ("speed", "windspeed", "wind", "wspd", "spd", "ws", "v")
_POWER_NAMES = ("power", "output", "poweroutput", "p")
_TURBINE_NAMES = ("turbinetype", "turbine", "type", "model")
_SPEED_UNITS = {
    **dict.fromkeys(("m/s", "ms", "mps", "ms1", "metres/second", "meters/second"), 1.0),
    **dict.fromkeys(("km/h", "kmh", "kph"), 1 / 3.6),
    **dict.fromkeys(("knots", "kn", "kt", "kts"), 1852 / 3600),
    "mph": 0.44704,
}
_POWER_UNITS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0}
_NAME_AND_UNIT = re.compile(
    rf"(.+?)(?:[(\[](.*)[)\]]|[\s_,/]+(?:in )?({'|'.join(_SPEED_UNITS | _POWER_UNITS)}))",
    re.I | re.S,
)


def read_speeds(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    unit: str | None = None,
    missing: ArrayLike = (-9999, -9900, -999, -99, 999, 999.9, 9999),
    decimal: str | None = None,
) -> Array:
    r"""Return a column of measured speeds in m/s, with nan for each gap.

    The header must be within the first 200 rows. Cells may be divided by commas, semicolons, tabs,
    bars or spaces, in UTF-8, UTF-16 or Windows-1252. Letter case, spaces and underscores in names
    make no difference. Titles, repeated headers, `#` comments and empty rows are skipped, and are
    not gaps. A unit may stand in the name or in a row below the header.

    A gap is an empty cell, `-`, `NA`, `#N/A`, `NaN`, `null` or one of `missing`. Text among
    numbers, a row of totals and surplus cells are errors that name the row.

    Args:
        path: A text file with a table.
        column: Its name, unless that is a usual one such as "wind speed".
        unit: "m/s", "km/h", "knots" or "mph". By default the file's, or else m/s.
        missing: The numbers that stand for a gap.
        decimal: "." or ",", for a file whose numbers do not show which it uses.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("mast.csv").write_text("hour,wind speed\n1,7.5\n2,NA\n3,9.0\n")
        >>> co.wind.read_speeds("mast.csv").tolist()
        [7.5, nan, 9.0]
    """
    is_speed, what = _wanted(column, _SPEED_NAMES)
    table = read_table(path, is_speed, what, decimal)
    index = table.column(is_speed, what)
    speed = table.numbers(index, gaps=True)
    speed[np.isin(speed, as_numbers("missing", missing))] = np.nan
    speed *= _factor(table, index, unit, _SPEED_UNITS, "m/s")
    for row in np.flatnonzero((speed < 0) | (speed > _FASTEST))[:1]:
        raise table.fault(
            int(row), index, "is no wind speed; if it marks a gap, give it as missing"
        )
    return speed


def read_power_curve(
    path: str | PathLike[str],
    column: str | None = None,
    *,
    turbine: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> PowerCurve:
    r"""Read a curve from a column of speeds and one of power. Rows without a power are left out.

    Args:
        path: A text file with a table.
        column: The name of the power's column, unless that is a usual one such as "power".
        turbine: The row to take from a table with a turbine in each row and speeds in the header.
        unit: "W", "kW" or "MW", unless the file gives it.
        decimal: "." or ",", for a file whose numbers do not show which it uses.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("curve.csv").write_text("speed,power\n3,0\n12,2000\n25,2000\n")
        >>> co.wind.read_power_curve("curve.csv", unit="kW").rating
        2.0
    """
    if turbine is None:
        is_speed, what = _wanted(None, _SPEED_NAMES)
        table = read_table(path, is_speed, what, decimal)
        speeds, powers = table.column(is_speed, what), table.column(*_wanted(column, _POWER_NAMES))
        to_metres = _factor(table, speeds, None, _SPEED_UNITS, "m/s")
    elif column is None:
        table, speeds, powers, to_metres = _turbine_row(path, turbine, decimal), 0, 1, 1.0
    else:
        raise InputError("give either column or turbine, not both")
    speed, power = table.numbers(speeds), table.numbers(powers, gaps=True)
    for index, values in ((speeds, speed), (powers, power)):
        for row in np.flatnonzero(values < 0)[:1]:
            raise table.fault(int(row), index, "is negative")
    rows = np.flatnonzero(~np.isnan(power))
    rows = rows[np.argsort(speed[rows], kind="stable")]
    for row in rows[1:][np.diff(speed[rows]) == 0][:1]:
        raise table.fault(int(row), speeds, "occurs twice")
    if len(rows) < 2:
        raise InputError(f"{table.path}: a power curve needs two or more rows with a power")
    to_mw = _factor(table, powers, unit, _POWER_UNITS, None)
    return PowerCurve(speed[rows] * to_metres, power[rows] * to_mw)


def _turbine_row(path: str | PathLike[str], turbine: str, decimal: str | None) -> TextTable:
    table = read_table(path, *_wanted(None, _TURBINE_NAMES), decimal)
    names = [cells[0] for _, cells in table.rows]
    found = [row for row, name in enumerate(names) if name_key(name) == name_key(str(turbine))]
    if not found:
        raise InputError(f"{table.path}: {unknown('turbine', turbine, names)}")
    if len(found) > 1:
        raise table.fault(found[1], 0, "occurs twice")
    return table.across(found[0])


def _split(heading: str) -> tuple[str, str]:
    """The headings "Power (kW)" and "power_kw" both give ("power", "kw")."""
    match = _NAME_AND_UNIT.fullmatch(heading)
    name, unit = (match[1], match[2] or match[3] or "") if match else (heading, "")
    return name_key(name), name_key(unit)


def _wanted(column: str | None, usual: tuple[str, ...]) -> tuple[Callable[[str], bool], str]:
    if column is None:
        return lambda heading: _split(heading)[0] in usual, f"the {usual[0]}"
    key = name_key(str(column))
    return lambda heading: key in (name_key(heading), _split(heading)[0]), repr(column)


def _factor(
    table: TextTable, index: int, given: str | None, known: Mapping[str, float], default: str | None
) -> float:
    stated = _split(table.names[index])[1] or name_key(table.units[index].strip("()[]"))
    place = f"{table.path}, row {table.header_line}, column {table.names[index]!r}"
    if given is not None:
        if (key := name_key(str(given))) not in known:
            raise unknown("unit", given, known)
        if known.get(stated, known[key]) != known[key]:
            raise InputError(f"{place}: the file's unit is {stated}, not {given}")
        return known[key]
    if (unit := stated or default) not in known or unit is None:
        cause = f"the unit {stated!r} is unknown" if stated else "there is no unit"
        raise InputError(f"{place}: {cause}; give unit= as one of {', '.join(known)}")
    return known[unit]
