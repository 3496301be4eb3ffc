"""A few scenarios that stand for many."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coneopf.arguments import require_count
from coneopf.errors import InputError
from coneopf.network.samples import Scenarios, generator
from coneopf.network.schema import Array

_ROUNDS = 20
_TREE_DIMENSIONS = 8  # above this, a k-d tree is slower than comparing every pair
_PAIRS = 2_000_000  # compared at once


@dataclass(frozen=True, eq=False)
class Reduction:
    """`reduce` returns the scenarios that it kept, and the errors in each column's unit.

    Attributes:
        scenarios: The kept scenarios, with their new probabilities.
        kept: Their positions in the original.
        distance: The expected Euclidean distance from a scenario to the one that stands for it.
        mean_error: The largest change in a row's expected value.

    Examples:
        >>> sorted(co.wind.reduce(co.Scenarios(loads), 5).mean_error)
        ['bus.pd', 'bus.qd']
    """

    scenarios: Scenarios
    kept: NDArray[np.intp]
    distance: dict[str, float]
    mean_error: dict[str, float]


def reduce(scenarios: Scenarios, count: int, *, seed: int | None = 0) -> Reduction:
    """Keep at most `count` scenarios, each with the probability of all that are nearest to it.

    They are the ones closest to the centres of weighted k-means clusters. A centre itself might
    not be a valid input.

    Each named column has equal weight, whatever its unit. With one column, `distance` is the
    Wasserstein distance, and otherwise an upper bound on it.

    Args:
        scenarios: The scenarios to choose from.
        seed: The seed of the draws. None gives new ones at every call.

    Examples:
        >>> len(co.wind.reduce(co.Scenarios(loads), 5).scenarios)
        5
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"reduce takes coneopf.Scenarios, not {type(scenarios).__name__}")
    require_count("count", count)
    random = generator(seed)
    possible = np.flatnonzero(scenarios.probability > 0)
    weights = scenarios.probability[possible]
    varying = {name: _varying(name, v[possible]) for name, v in scenarios.columns.items()}
    if count >= len(possible):
        kept = group = np.arange(len(possible))
    else:
        points = np.hstack([_standardised(values, weights) for values in varying.values()])
        kept = np.unique(_nearest(_centres(points, weights, count, random), points))
        group = _nearest(points, points[kept])
    distance, mean_error = {}, {}
    for name, values in varying.items():
        moved = values[kept[group]] - values
        distance[name] = float(weights @ np.linalg.norm(moved, axis=1))
        mean_error[name] = float(np.abs(weights @ moved).max())
    columns = {name: values[possible[kept]] for name, values in scenarios.columns.items()}
    reduced = Scenarios(columns, np.bincount(group, weights, len(kept)))
    return Reduction(reduced, possible[kept], distance, mean_error)


def _varying(name: str, values: Array) -> Array:
    """Leave out the rows that never change, which may be infinite limits."""
    values = values.reshape(len(values), -1)  # periods count as further rows
    values = values[:, (values != values[0]).any(axis=0)]
    if not np.isfinite(values).all():
        raise InputError(f"{name}: values that differ between scenarios must be finite")
    return values if values.size else np.zeros((len(values), 1))


def _standardised(values: Array, weights: Array) -> Array:
    """Columns differ in unit, so each gets the same total variance."""
    centred = values - weights @ values
    return np.asarray(centred / (np.sqrt((weights @ centred**2).sum()) or 1.0))


def _centres(points: Array, weights: Array, count: int, random: "np.random.Generator") -> Array:
    """Lloyd's iteration from a k-means++ start."""
    chosen: list[int] = []
    odds, squares = weights, np.full(len(points), np.inf)
    while len(chosen) < count and odds.any():
        chosen.append(int(random.choice(len(points), p=odds / odds.sum())))
        offset = points - points[chosen[-1]]
        squares = np.minimum(squares, np.einsum("ij,ij->i", offset, offset))
        odds = weights * squares
    centres, weighted = points[chosen], weights * points.T
    for _ in range(_ROUNDS):
        group = _nearest(points, centres)
        mass = np.bincount(group, weights)
        sums = np.column_stack([np.bincount(group, row) for row in weighted])
        before, centres = centres, sums[mass > 0] / mass[mass > 0, None]
        if np.array_equal(before, centres):
            break
    return centres


def _nearest(points: Array, targets: Array) -> NDArray[np.intp]:
    if points.shape[1] <= _TREE_DIMENSIONS:
        from scipy.spatial import KDTree  # slow to import

        return np.asarray(KDTree(targets).query(points)[1], dtype=np.intp)
    half_squares, step = (targets**2).sum(axis=1) / 2, max(_PAIRS // len(targets), 1)
    chunks = (points[start : start + step] for start in range(0, len(points), step))
    return np.concatenate([(half_squares - chunk @ targets.T).argmin(axis=1) for chunk in chunks])
