"""What a block's samples stand for, as far as stamps and messages need to know."""

from dataclasses import dataclass

import numpy as np

from coneopf.compiler.affine import Value
from coneopf.compiler.traced import plain, reordered
from coneopf.network.schema import Array


@dataclass(frozen=True)
class Copies:
    """Samples run through the variants of a state, then its periods, then the scenarios.

    A state is one period of one scenario, and is its own first variant. The other variants lie off
    the timeline and pay no costs, and only in them may limits give way at a price.
    """

    scenarios: bool = False
    # The length of each period; None without periods.
    hours: tuple[float, ...] | None = None
    # The name of each variant; None if states have none.
    variants: tuple[str, ...] | None = None
    # Whether the periods are cut from a longer horizon, whose inputs have been verified.
    window: bool = False

    @property
    def periods(self) -> int:
        return len(self.hours or (1.0,))

    @property
    def per_state(self) -> int:
        return len(self.variants or ("",))

    @property
    def has_clock(self) -> bool:
        """Whether a sample's stamps may depend on its place among the others."""
        return self.periods * self.per_state > 1

    @property
    def axes(self) -> tuple[str, ...]:
        """What the leading axes of an unflattened result count."""
        present = {"scenario": self.scenarios, "period": self.hours, "case": self.variants}
        return tuple(axis for axis, there in present.items() if there)

    def unflatten(self, values: Array) -> Array:
        """(samples, rows) with one leading axis for each of `axes`."""
        if values.ndim < 2 or len(self.axes) < 2:
            return values
        inner = [len(axis) for axis in (self.hours, self.variants) if axis]
        outer = [len(values) // (self.periods * self.per_state)] if self.scenarios else []
        return values.reshape(*outer, *inner, values.shape[-1])

    def locate(self, sample: int) -> tuple[int | None, int | None]:
        """The scenario and the period, from 0."""
        scenario, period = divmod(sample // self.per_state, self.periods)
        return scenario if self.scenarios else None, period if self.hours else None

    def variant(self, sample: int) -> str | None:
        return self.variants[sample % self.per_state] if self.variants else None


def when(scenario: int | None, period: int | None, outage: str | None = None) -> str:
    """As messages put it, counting from 1: "scenario 2, period 5", or nothing."""
    named = (("scenario", scenario), ("period", period))
    parts = [f"{noun} {index + 1}" for noun, index in named if index is not None]
    return ", ".join([*parts, f"outage: {outage}"] if outage else parts)


@dataclass(frozen=True)
class Clock:
    """A block's periods as a device needs them, for a table with this many rows."""

    copies: Copies
    samples: int
    rows: int

    @property
    def hours(self) -> Array | float:
        hours = self.copies.hours or (1.0,)
        return hours[0] if len(set(hours)) == 1 else self._by_period(np.array(hours))

    @property
    def on_timeline(self) -> Array:
        """A mask of the states themselves, as opposed to their other variants."""
        return self._by_sample(np.arange(self.copies.per_state) == 0)

    @property
    def is_first(self) -> Array:
        return self._by_sample(np.arange(self.copies.periods * self.copies.per_state) == 0)

    @property
    def is_last(self) -> Array:
        copies = self.copies.periods * self.copies.per_state
        return self._by_sample(np.arange(copies) == copies - self.copies.per_state)

    def earlier(self, mask: Array) -> Array:
        """The mask as it was one period before. The last period comes before the first."""
        return np.asarray(self.shifted(mask, 1) & self.on_timeline)

    @property
    def period(self) -> Array:
        """The period's number, from 0."""
        return self._by_period(np.arange(self.copies.periods))

    @property
    def elapsed(self) -> Array:
        """The hours from the start of the first period to the start of this one."""
        return self._by_period(np.cumsum([0.0, *(self.copies.hours or (1.0,))[:-1]]))

    def shifted(self, values: Value, lag: int) -> Value:
        """The values as they were so many periods before, reaching round the ends."""
        if np.ndim(plain(values)) < 2:
            return values
        order = np.arange(self.samples).reshape(-1, self.copies.periods, self.copies.per_state)
        return reordered(values, np.roll(order, lag, axis=1).ravel())

    def so_far(self, mask: Array) -> Array:
        """Where the mask has held in every period up to this one."""
        if mask.ndim < 2:
            return mask
        by_period = mask.reshape(-1, self.copies.periods, self.copies.per_state * self.rows)
        return np.logical_and.accumulate(by_period, axis=1).reshape(mask.shape)

    def _by_period(self, values: Array) -> Array:
        return self._by_sample(np.repeat(values, self.copies.per_state))

    def _by_sample(self, values: Array) -> Array:
        if len(values) == 1:
            return np.full(self.rows, values[0])
        column = np.tile(values, self.samples // len(values))[:, None]
        return np.broadcast_to(column, (self.samples, self.rows))
