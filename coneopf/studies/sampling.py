"""Seeded, correlated samples of the loads."""

from collections.abc import Iterator
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from coneopf.errors import InputError, require_count
from coneopf.network.network import Network
from coneopf.network.schema import Array, Column
from coneopf.network.table import as_array, fit_rows


@overload
def sample_loads(
    network: Network,
    count: int,
    *,
    sigma: ArrayLike = ...,
    correlation: ArrayLike = ...,
    seed: int | None = ...,
    chunk_size: None = None,
) -> dict[str, Array]: ...
@overload
def sample_loads(
    network: Network,
    count: int,
    *,
    sigma: ArrayLike = ...,
    correlation: ArrayLike = ...,
    seed: int | None = ...,
    chunk_size: int,
) -> Iterator[dict[str, Array]]: ...
def sample_loads(
    network: Network,
    count: int,
    *,
    sigma: ArrayLike = 0.05,
    correlation: ArrayLike = 0.0,
    seed: int | None = 0,
    chunk_size: int | None = None,
) -> dict[str, Array] | Iterator[dict[str, Array]]:
    """Scale each bus's load by a normal factor around 1, cut off at 0, at constant power factor.

    sigma: the factor's standard deviation, for all buses or for each.
    correlation: one value for every pair of buses, or a matrix.
    chunk_size: yield the same samples in tables of this size, instead of returning them all.
    """
    require_count("count", count)
    buses = len(network.bus)
    spread = fit_rows("sigma", as_array("sigma", Column("sigma"), sigma), buses)
    if not (np.isfinite(spread) & (spread >= 0)).all():
        raise InputError("sigma must be finite and at least 0")
    normal = CorrelatedNormal(correlation, buses, seed)

    def draw(size: int) -> dict[str, Array]:
        factor = np.maximum(1.0 + spread * normal.draw(size), 0.0)
        return {"bus.pd": network.bus.pd * factor, "bus.qd": network.bus.qd * factor}

    if chunk_size is None:
        return draw(count)
    require_count("chunk_size", chunk_size)
    return (draw(min(chunk_size, count - start)) for start in range(0, count, chunk_size))


class CorrelatedNormal:
    """Standard normal vectors. The stream of draws does not depend on how it is cut up."""

    def __init__(self, correlation: ArrayLike, size: int, seed: int | None) -> None:
        given = as_array("correlation", Column("correlation"), correlation)
        self._size, self._common, self._root = size, 0.0, None
        if given.ndim == 0 and 0 <= given <= 1:
            self._common = float(given)  # one shared factor, with no matrix to hold
        else:
            self._root = _square_root(given, size)
        try:
            self._random = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"seed must be a whole number of at least 0, not {seed!r}") from None

    def draw(self, count: int) -> Array:
        if self._root is not None:
            return np.asarray(self._random.standard_normal((count, self._size)) @ self._root.T)
        noise = self._random.standard_normal((count, self._size + 1))
        return np.asarray(
            self._common**0.5 * noise[:, :1] + (1 - self._common) ** 0.5 * noise[:, 1:]
        )


def _square_root(correlation: Array, size: int) -> Array:
    if correlation.ndim == 0:
        correlation = np.where(np.eye(size, dtype=bool), 1.0, correlation)
    if correlation.shape != (size, size):
        raise InputError(f"correlation: expected one value or shape ({size}, {size})")
    if not (np.allclose(correlation, correlation.T) and np.allclose(correlation.diagonal(), 1)):
        raise InputError("correlation must be symmetric, with 1 on the diagonal")
    values, vectors = np.linalg.eigh(correlation)
    if not values[0] >= -1e-9:
        raise InputError(
            f"no variables can have this correlation: an eigenvalue is {values[0]:.3g}"
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)
