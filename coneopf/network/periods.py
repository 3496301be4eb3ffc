"""Profiles over time, alone or crossed with scenarios."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.samples import (
    Scenarios,
    require_shapes,
    sample_columns,
    sample_count,
    sample_faults,
)
from coneopf.network.schema import Array


class Periods:
    """Periods give input columns a profile over time.

    The objective becomes a total in $ or MWh, but prices stay hourly: a shadow price times its
    period's hours is the fall in that total. A model without periods lasts one hour.

    Args:
        columns: Values by column, with the shape (periods, rows). It may be empty if the scenarios
            hold all that varies.
        hours: One length for all periods, or one for each.

    Examples:
        >>> len(co.Periods({"wind.available": [[10, 20], [30, 40]]}, hours=[8, 16]))
        2
    """

    def __init__(self, columns: Mapping[str, ArrayLike], hours: ArrayLike = 1.0) -> None:
        lengths = as_numbers("hours", hours)
        bare = isinstance(columns, Mapping) and not columns and lengths.ndim and lengths.size
        self.columns = {} if bare else sample_columns(columns, "period")
        count = len(lengths) if bare else sample_count(self.columns)
        if lengths.ndim > 1:
            raise InputError(f"hours: expected one value or shape ({count},), got {lengths.shape}")
        if lengths.ndim:
            require_periods("hours", len(lengths), count)
        self.hours: Array = np.broadcast_to(lengths, count)
        for period in np.flatnonzero(~((self.hours > 0) & (self.hours < np.inf)))[:1]:
            raise InputError(
                f"period {period + 1} lasts {self.hours[period]:g} hours; it must be more than 0"
            )

    def __len__(self) -> int:
        return len(self.hours)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __repr__(self) -> str:
        of = f" of {', '.join(self.columns)}" if self.columns else ""
        return f"<{len(self)} periods{of}, {self.hours.sum():g} hours>"


def require_periods(name: str, given: int, count: int) -> None:
    if given != count:
        first = (
            f"period {min(given, count) + 1} is {'missing' if given < count else 'one too many'}"
        )
        raise InputError(f"{name} has {given} periods, but the horizon has {count}: {first}")


def crossed(
    network: Network, scenarios: Scenarios | None, periods: Periods | None
) -> dict[str, Array]:
    """The checked columns, with a row for each period of each scenario."""
    if periods:
        columns = _by_period(network, scenarios, periods)
    else:
        columns = dict(scenarios.columns) if scenarios else {}
        require_shapes(network, columns)
    for fault in sample_faults(network, columns) if columns else ():
        sample = int(np.atleast_2d(fault.where).any(axis=1).argmax())
        scenario, period = divmod(sample, len(periods) if periods else 1)
        place = f"scenario {scenario + 1} (index {scenario})"
        if periods:
            place = f"scenario {scenario + 1}, " * bool(scenarios)
            place += f"period {period + 1} (index {period})"
        raise InputError(f"{place}: {fault.describe(network.inputs(columns), sample=sample)}")
    return columns


def _by_period(network: Network, scenarios: Scenarios | None, periods: Periods) -> dict[str, Array]:
    if not (scenarios or periods.columns):
        raise InputError("the periods need a profile, unless there are scenarios")
    grids = {name: values[None] for name, values in periods.columns.items()}
    for name, values in scenarios.columns.items() if scenarios else ():
        if name in grids:
            raise InputError(
                f"{name} is in both the periods and the scenarios; give it in the scenarios alone, "
                "with shape (scenarios, periods, rows)"
            )
        if values.ndim == 3:
            require_periods(name, values.shape[1], len(periods))
        grids[name] = values if values.ndim == 3 else values[:, None]
    columns = {}
    for name, grid in grids.items():
        if grid.shape[2] != (rows := len(network[name])):
            raise InputError(
                f"{name}: each period needs {rows} values, one for each row, not {grid.shape[2]}"
            )
        shape = (len(scenarios) if scenarios else 1, len(periods), rows)
        columns[name] = np.broadcast_to(grid, shape).reshape(shape[0] * shape[1], rows)
    return columns
