"""Seeded samples of which equipment is in service."""

import zlib
from collections.abc import Iterator
from typing import overload

import numpy as np

from coneopf.arguments import require_count
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.periods import Periods, crossed
from coneopf.network.samples import generator, whole_or_chunks
from coneopf.network.schema import OUTAGE_RATE, SCHEMAS, Array

# Random numbers that are held at a time.
_MOST_DRAWS = 2**18


@overload
def sample_outages(
    network: Network,
    count: int,
    *,
    periods: Periods | None = ...,
    seed: int | None = ...,
    chunk_size: None = None,
) -> dict[str, Array]: ...
@overload
def sample_outages(
    network: Network,
    count: int,
    *,
    periods: Periods | None = ...,
    seed: int | None = ...,
    chunk_size: int,
) -> Iterator[dict[str, Array]]: ...
def sample_outages(
    network: Network,
    count: int,
    *,
    periods: Periods | None = None,
    seed: int | None = 0,
    chunk_size: int | None = None,
) -> dict[str, Array] | Iterator[dict[str, Array]]:
    """Draw the status of every table that has outage rates, each row on its own.

    A row is out with the probability `outage_rate`, and one that is already out stays out.
    A DC bus with load cannot have a rate, since a bus that is off has no load to shed.

    Args:
        network: The case, with an `outage_rate` for the rows that can fail.
        count: The number of samples.
        periods: Draw anew for each of these periods, within any status profile that they have.
            Without them, an outage lasts through all of a model's periods.
        seed: None draws new samples at every call. Outages are independent of loads and wind that
            have the same seed.
        chunk_size: Yield the same samples in tables of this size, instead of returning them all.

    Examples:
        >>> co.sample_outages(net.set({"gen.outage_rate": 0.05}), 1000)["gen.status"].shape
        (1000, 3)
    """
    require_count("count", count)
    if not (periods is None or isinstance(periods, Periods)):
        raise InputError(f"periods must be the model's Periods, not {periods!r}")
    if not (tables := rated_tables(network)):
        raise InputError(
            f"nothing in {network.name} has an outage rate; "
            'set one, as in net.set({"gen.outage_rate": 0.05})'
        )
    root = int(generator(seed).integers(2**63))
    draws = {f"{table}.status": _Statuses(network, table, periods, root) for table in tables}

    def draw(size: int) -> dict[str, Array]:
        return {name: statuses.draw(size) for name, statuses in draws.items()}

    return whole_or_chunks(draw, count, chunk_size)


def rated_tables(network: Network) -> list[str]:
    """The tables in which some row has an outage rate."""
    tables = (table for table in network.tables if OUTAGE_RATE.name in SCHEMAS[table].by_name)
    return [table for table in tables if network[f"{table}.outage_rate"].any()]


class _Statuses:
    """One table's draws. They share no stream with other tables, or with loads of the same seed."""

    def __init__(self, network: Network, table: str, periods: Periods | None, root: int) -> None:
        name = f"{table}.status"
        planned = network[name]
        if periods and name in periods.columns:
            planned = crossed(network, None, periods)[name]
        elif periods:
            planned = np.tile(planned, (len(periods), 1))
        self._rate = np.where(planned > 0, network[f"{table}.outage_rate"], 1.0)
        self._random = np.random.default_rng([root, zlib.crc32(table.encode())])

    def draw(self, count: int) -> Array:
        status = np.empty((count, *self._rate.shape), dtype=np.int8)
        step = max(1, _MOST_DRAWS // self._rate.size)
        for start in range(0, count, step):
            some = status[start : start + step]
            some[:] = self._random.random(some.shape) >= self._rate
        return status
