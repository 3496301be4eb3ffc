"""Means of bounded values, with confidence intervals that suit rare events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from coneopf.network.schema import Array


class Estimate(float):
    """An estimate is a float that also has the ends of its confidence interval, `low` and `high`.

    Examples:
        >>> co.compile(net, "dc", shed_cost=1e4).solve_many(loads).adequacy().lolp
        0 (0 to 0.1684)
    """

    low: float
    high: float

    def __new__(cls, value: float, low: float, high: float) -> "Estimate":
        return super().__new__(cls, value)

    def __init__(self, value: float, low: float, high: float) -> None:
        self.low, self.high = float(low), float(high)

    def __reduce__(self) -> tuple[type["Estimate"], tuple[float, float, float]]:
        return Estimate, (self.value, self.low, self.high)

    @property
    def value(self) -> float:
        """This is the estimate as a plain float."""
        return float(self)

    def _asdict(self) -> dict[str, float]:
        """JSON would otherwise keep the number alone."""
        return {"value": self.value, "low": self.low, "high": self.high}

    def __repr__(self) -> str:
        return f"{self.value:.4g} ({self.low:.4g} to {self.high:.4g})"

    def __str__(self) -> str:
        return str(self.value)  # so that a CSV writer gets the number


@dataclass(frozen=True, eq=False)
class Estimates(NDArrayOperatorsMixin):
    """This holds an `Estimate` for each row, as the arrays `value`, `low` and `high`.

    In arithmetic and in NumPy's functions it stands for `value`.

    Examples:
        >>> co.compile(net, "dc", shed_cost=1e4).solve_many(loads).adequacy().bus.shed.high.shape
        (8,)
    """

    value: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Any) -> "Estimate | Estimates":
        picked = self.value[rows], self.low[rows], self.high[rows]
        return Estimates(*picked) if picked[0].ndim else Estimate(*picked)

    def __iter__(self) -> Iterator[Estimate]:
        return map(Estimate, self.value, self.low, self.high)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = (given.value if isinstance(given, Estimates) else given for given in inputs)
        return getattr(ufunc, method)(*plain, **options)


def scaled(estimates: Estimates, factor: Array | float) -> Estimates:
    return Estimates(estimates.value * factor, estimates.low * factor, estimates.high * factor)


class BoundedMean:
    """Adds up independent samples of values from 0 to `most`, a few at a time."""

    def __init__(self, most: Array) -> None:
        self._most, self._known = most, 0
        self._sum, self._squares = np.zeros((2, len(most)))

    def add(self, values: Array, zeros: int = 0) -> None:
        """`zeros` is a number of further samples, whose values are all 0."""
        shares = np.minimum(values / np.where(self._most > 0, self._most, 1.0), 1.0)
        self._known += len(shares) + zeros
        self._sum += shares.sum(axis=0)
        self._squares += (shares**2).sum(axis=0)

    def estimates(self, count: int, confidence: float) -> Estimates:
        """Those of the `count` samples that were not added count as `most`, but as 0 in `low`."""
        unknown, tail = count - self._known, (1 - confidence) / 2
        worst, worst_squares = self._sum + unknown, self._squares + unknown
        low = _mean_quantile(self._sum, self._squares, count + 1, tail)
        high = _mean_quantile(worst + 1, worst_squares + 1, count + 1, 1 - tail)
        value = worst / count
        shares = Estimates(value, np.minimum(low, value), np.maximum(high, value))
        return scaled(shares, self._most)


def _mean_quantile(total: Array, squares: Array, count: int, level: float) -> Array:
    """A quantile of the mean of values from 0 to 1, under uniformly random weights.

    With one more value of 0 or of 1 among them, that is an end of Gaffke's interval. The beta
    distribution of the same mean and variance stands in for that of the weighted mean. For values
    that are all 0 or 1 it is exact, and gives the interval of Clopper and Pearson.
    """
    from scipy.special import betaincinv  # slow to import

    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    with np.errstate(all="ignore"):
        size = mean * (1 - mean) / variance - 1
        quantile = betaincinv(mean * size, (1 - mean) * size, level)
    return np.where((variance > 0) & np.isfinite(quantile), quantile, mean)
