"""Maximum-likelihood fits to measured wind speeds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers, nonnegative_array, positive
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array
from coneopf.wind.distributions import Weibull

_PARAMETERS = {"weibull": 2, "rayleigh": 1}
_SHAPES = (0.05, 500.0)


@dataclass(frozen=True)
class Fit:
    """`fit` returns this distribution, with its goodness of fit to the speeds above calm.

    Attributes:
        distribution: The fitted `Weibull`.
        count: How many speeds were fitted.
        gaps: How many were dropped.
        calms: How many were counted as calm.
        ks: The Kolmogorov-Smirnov distance. There is no p-value, since successive speeds are not
            independent.
        aic: Akaike's criterion. Of two fits to one record, the lower is better.
        energy_ratio: The mean cube of the speed, fitted over measured.

    Examples:
        >>> found = co.wind.fit([0, 4.2, 6.5, np.nan, 7.1, 9.8])
        >>> found.count, found.gaps, found.calms
        (4, 1, 1)
    """

    distribution: Weibull
    count: int
    gaps: int
    calms: int
    ks: float  # Kolmogorov-Smirnov: the largest error in a cumulative probability
    aic: float  # Akaike's criterion: of two fits to one record, the lower is better
    energy_ratio: float  # the mean cube of the speed, fitted over measured


def fit(speeds: ArrayLike, family: str = "weibull", *, calm_speed: float = 0.0) -> Fit:
    """Fit a distribution to measured wind, and return a `Fit`.

    Speeds up to `calm_speed` become the distribution's share of calms, since a speed of 0 has no
    Weibull likelihood.

    Args:
        speeds: The speeds in m/s. A nan is a gap, and is dropped.
        family: "weibull" or "rayleigh".

    Examples:
        >>> speeds = 8 * np.random.default_rng(0).weibull(2, 5000)
        >>> round(co.wind.fit(speeds).distribution.scale)
        8
    """
    from scipy.special import gamma  # slow to import

    if family not in _PARAMETERS:
        raise unknown("family", family, _PARAMETERS)
    record = as_numbers("speeds", speeds)
    if record.ndim != 1:
        raise InputError(f"speeds: expected one series, got shape {record.shape}")
    gap = np.isnan(record)
    measured = nonnegative_array("speeds", np.where(gap, 0.0, record))[~gap]
    speed = np.sort(measured[measured > positive("calm_speed", calm_speed, or_zero=True)])
    count, gaps, calms = len(speed), int(gap.sum()), len(measured) - len(speed)
    if count < 2:
        raise InputError(
            f"a fit needs two or more speeds above calm, got {count}, "
            f"with {gaps} gaps and {calms} calms"
        )
    relative = speed / speed[-1]  # so that no power of it overflows
    shape = 2.0 if family == "rayleigh" else _likeliest_shape(relative)
    scale = speed[-1] * np.mean(relative**shape) ** (1 / shape)
    reduced = speed / scale
    likelihood = np.sum(np.log(shape / scale) + (shape - 1) * np.log(reduced) - reduced**shape)
    error = -np.expm1(-(reduced**shape)) - np.arange(count) / count
    return Fit(
        Weibull(shape, scale, calms / len(measured)),
        count,
        gaps,
        calms,
        ks=float(max(error.max(), 1 / count - error.min())),
        aic=float(2 * _PARAMETERS[family] - 2 * likelihood),
        energy_ratio=float(gamma(1 + 3 / shape) / np.mean(reduced**3)),
    )


def _likeliest_shape(speed: Array) -> float:
    from scipy.optimize import brentq  # slow to import

    logs = np.log(speed)

    def slope(shape: float) -> float:
        return float(1 / shape + logs.mean() - np.average(logs, weights=speed**shape))

    if not slope(_SHAPES[0]) > 0 > slope(_SHAPES[1]):
        raise InputError("no Weibull distribution fits these speeds; is the sensor stuck?")
    return float(brentq(slope, *_SHAPES))
