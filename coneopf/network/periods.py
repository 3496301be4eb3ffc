"""Profiles over time, alone or crossed with scenarios."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.samples import Scenarios, sample_columns, sample_count, sample_faults
from coneopf.network.schema import Array


class Periods:
    """Input columns with a row for each period, and the periods' lengths.

    `Periods({"bus.pd": profile}, hours=1.0)`. `hours` is one length for all, or one for each.
    """

    def __init__(self, columns: Mapping[str, ArrayLike], hours: ArrayLike = 1.0) -> None:
        self.columns = sample_columns(columns, "period")
        count, lengths = sample_count(self.columns), as_numbers("hours", hours)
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
        return f"<{len(self)} periods of {', '.join(self.columns)}, {self.hours.sum():g} hours>"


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
    if not periods:
        if scenarios:
            scenarios.validate(network)
        return dict(scenarios.columns) if scenarios else {}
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
    for fault in sample_faults(network, columns):
        sample = int(np.atleast_2d(fault.where).any(axis=1).argmax())
        scenario, period = divmod(sample, len(periods))
        place = (
            f"scenario {scenario + 1}, " * bool(scenarios) + f"period {period + 1} (index {period})"
        )
        raise InputError(f"{place}: {fault.describe(network.inputs(columns), sample=sample)}")
    return columns
