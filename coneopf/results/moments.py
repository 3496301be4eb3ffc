"""Summaries over samples that can be added up, so that the samples need not be held together."""

from dataclasses import dataclass

import numpy as np

from coneopf.network.schema import Array


@dataclass(frozen=True, eq=False)
class Moments:
    count: int
    mean: Array
    # The sum of squared distances from the mean.
    spread: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, values: Array) -> "Moments":
        """Of at least one sample."""
        mean = np.asarray(values.mean(axis=0))
        spread = np.asarray(((values - mean) ** 2).sum(axis=0))
        return cls(len(values), mean, spread, values.min(axis=0), values.max(axis=0))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        return Moments(
            count,
            self.mean + step * (other.count / count),
            self.spread + other.spread + step**2 * (self.count * other.count / count),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    @property
    def standard_error(self) -> Array:
        """Of the mean, for independent samples; nan for just one."""
        return np.asarray(np.sqrt(self.spread / (self.count * (self.count - 1) or np.nan)))
