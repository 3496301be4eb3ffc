"""Seeded, correlated samples of the loads."""

from collections.abc import Iterator
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers, require_count
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.samples import CorrelatedNormal, whole_or_chunks
from coneopf.network.schema import Array
from coneopf.network.table import fit_rows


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

    Args:
        network: The case whose loads are the means.
        count: The number of samples.
        sigma: The factor's standard deviation, for all buses or for each.
        correlation: One value for every pair of buses, or a matrix.
        seed: The seed of the draws. None gives new ones at every call.
        chunk_size: Yield the same samples in tables of this size, instead of returning them all.

    Examples:
        >>> co.sample_loads(net, 100, sigma=0.1)["bus.pd"].shape
        (100, 8)
    """
    require_count("count", count)
    buses = len(network.bus)
    spread = fit_rows("sigma", as_numbers("sigma", sigma), buses)
    if not (np.isfinite(spread) & (spread >= 0)).all():
        raise InputError("sigma must be finite and at least 0")
    normal = CorrelatedNormal(correlation, buses, seed)

    def draw(size: int) -> dict[str, Array]:
        factor = np.maximum(1.0 + spread * normal.draw(size), 0.0)
        return {"bus.pd": network.bus.pd * factor, "bus.qd": network.bus.qd * factor}

    return whole_or_chunks(draw, count, chunk_size)
