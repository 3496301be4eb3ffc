"""What the samples of a block stand for: scenarios, periods, both, or outages."""

from dataclasses import dataclass

import numpy as np

from coneopf.network.schema import Array


@dataclass(frozen=True)
class Copies:
    """Samples run through all periods of one scenario, then the next scenario."""

    scenarios: bool = False
    # The length of each period; None without periods.
    hours: tuple[float, ...] | None = None
    # Or the samples are the base case and then outages, by these names.
    outages: tuple[str, ...] | None = None

    @property
    def periods(self) -> int:
        return len(self.hours or (1.0,))

    @property
    def axes(self) -> tuple[str, ...]:
        """What the leading axes of a result count."""
        present = {"scenario": self.scenarios, "period": self.hours, "case": self.outages}
        return tuple(axis for axis, there in present.items() if there)

    def unflatten(self, values: Array) -> Array:
        """(samples, rows) as (scenarios, periods, rows), where there are both."""
        if self.scenarios and self.hours and values.ndim == 2:
            return values.reshape(-1, self.periods, values.shape[-1])
        return values

    def locate(self, sample: int) -> tuple[int | None, int | None]:
        """The scenario and the period, from 0."""
        scenario, period = divmod(sample, self.periods)
        return scenario if self.scenarios else None, period if self.hours else None


def when(scenario: int | None, period: int | None) -> str:
    """As messages put it, counting from 1: "scenario 2, period 5", or nothing."""
    named = (("scenario", scenario), ("period", period))
    return ", ".join(f"{noun} {index + 1}" for noun, index in named if index is not None)


@dataclass(frozen=True)
class Clock:
    """A block's periods as a device needs them, for a table with this many rows."""

    copies: Copies
    samples: int
    rows: int

    @property
    def hours(self) -> Array | float:
        hours = self.copies.hours or (1.0,)
        return hours[0] if len(set(hours)) == 1 else self._by_sample(np.array(hours))

    @property
    def is_first(self) -> Array:
        return self._by_sample(np.arange(self.copies.periods) == 0)

    def earlier(self, mask: Array) -> Array:
        """The mask as it was one period before. The last period comes before the first."""
        if mask.ndim == 1:
            return mask
        by_period = mask.reshape(-1, self.copies.periods, self.rows)
        return np.roll(by_period, 1, axis=1).reshape(mask.shape)

    def _by_sample(self, values: Array) -> Array:
        if len(values) == 1:
            return np.full(self.rows, values[0])
        column = np.tile(values, self.samples // len(values))[:, None]
        return np.broadcast_to(column, (self.samples, self.rows))
