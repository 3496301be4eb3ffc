"""Scenarios for several farms: random draws, or every combination of their states."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import require_count
from coneopf.errors import InputError, unknown
from coneopf.network.samples import CorrelatedNormal, Scenarios
from coneopf.network.schema import Array
from coneopf.wind.farm import AVAILABLE, Farm

MAX_TREE_VALUES = 25_000_000  # 200 MB
_WEIGHTS = ("equal", "density")


def sample(
    farms: Sequence[Farm],
    count: int,
    *,
    correlation: ArrayLike = 0.0,
    seed: int | None = 0,
    weights: str = "equal",
) -> Scenarios:
    """Draw "wind.available" for farms given in the order of the network's `wind` rows.

    The speeds' rank correlation is (6 / pi) asin(correlation / 2). A `tree` of samples weighted by
    density, one for each farm, follows equation 5 of Yuan, Hesamzadeh, Wogrin and Baradar.

    Args:
        farms: One `Farm` for each row.
        count: The number of scenarios.
        correlation: That of the Gaussian copula, as one value for every pair of farms or a matrix.
        seed: The seed of the draws. None gives new ones at every call.
        weights: "density" weights each draw by the product of its speeds' densities. Likely speeds
            are already drawn more often, so this counts them twice and biases every mean.

    Examples:
        >>> curve = co.wind.PowerCurve.linear(3, 12, 25, rating=2)
        >>> farm = co.wind.Farm({curve: 20}, co.wind.Weibull(2, 8))
        >>> co.wind.sample([farm, farm], 100, correlation=0.7).columns["wind.available"].shape
        (100, 2)
    """
    if not (isinstance(farms, Sequence) and farms and all(isinstance(f, Farm) for f in farms)):
        raise InputError("farms must be a list with a Farm for each of the network's wind rows")
    require_count("count", count)
    if weights not in _WEIGHTS:
        raise unknown("weights", weights, _WEIGHTS)
    speeds = copula_speeds(farms, CorrelatedNormal(correlation, len(farms), seed).draw(count))
    output = np.column_stack([farm(speed) for farm, speed in zip(farms, speeds, strict=True)])
    probability = _density_weights(farms, speeds) if weights == "density" else None
    return Scenarios({AVAILABLE: output}, probability)


def copula_speeds(farms: Sequence[Farm], normal: Array) -> list[Array]:
    """Each farm's speeds, from standard normal draws whose last axis is the farms."""
    from scipy.special import ndtr  # slow to import

    exceeded = np.moveaxis(ndtr(-normal), -1, 0)
    return [farm.wind.speed_exceeded(p) for farm, p in zip(farms, exceeded, strict=True)]


def _density_weights(farms: Sequence[Farm], speeds: list[Array]) -> Array:
    if any(farm.wind.calm for farm in farms):
        raise InputError('calms have no density: use the weights "equal", or a Weibull with calm=0')
    # The product itself underflows for a few hundred farms.
    logs = np.log([f.wind.density(v) for f, v in zip(farms, speeds, strict=True)]).sum(axis=0)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def tree(parts: Sequence[Scenarios]) -> Scenarios:
    """Return every combination of independent `parts`, which are `Scenarios`.

    Columns of the same name are joined side by side. The last part changes fastest.

    Parts that are themselves sampled each need their own seed.

    Examples:
        >>> curve = co.wind.PowerCurve.linear(3, 12, 25, rating=2)
        >>> farm = co.wind.Farm({curve: 20}, co.wind.Weibull(2, 8))
        >>> len(co.wind.tree([farm.states(3), farm.states(4)]))
        12
    """
    if not (isinstance(parts, Sequence) and parts and all(isinstance(p, Scenarios) for p in parts)):
        raise InputError("tree takes a list of Scenarios, such as farm.states(3) for each farm")
    count = math.prod(map(len, parts))
    width = sum(values[0].size for part in parts for values in part.columns.values())
    if count * width > MAX_TREE_VALUES:
        size = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
        raise InputError(
            f"a tree of {size} scenarios, with {width} values in each, is too large to hold; "
            "draw scenarios with coneopf.wind.sample instead"
        )
    columns: dict[str, list[Array]] = {}
    probability, stride = np.ones(count), count
    for part in parts:
        stride //= len(part)
        state = np.arange(count) // stride % len(part)
        probability *= part.probability[state]
        for name, values in part.columns.items():
            columns.setdefault(name, []).append(values[state])
    joined = {name: np.concatenate(values, axis=-1) for name, values in columns.items()}
    return Scenarios(joined, probability)
