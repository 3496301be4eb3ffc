"""Puts samples of different columns side by side, whether they come whole or as streams."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from coneopf.errors import InputError
from coneopf.network.samples import Scenarios, sample_columns, sample_count
from coneopf.network.schema import Array

Columns = dict[str, Array]
Source = Mapping[str, ArrayLike] | Scenarios | Iterable[Mapping[str, ArrayLike]]


def merge_samples(*sources: Source) -> Columns | Iterator[Columns]:
    """Join the columns of several sources, sample by sample.

    Each source is a mapping, equally likely `Scenarios`, or a stream of mappings of any lengths.
    The answer is a stream if any source is one, and otherwise a mapping.

    Args:
        sources: The samples to join, each with columns of its own.

    Examples:
        >>> outages = co.sample_outages(net.set({"gen.outage_rate": 0.05}), 20)
        >>> sorted(co.merge_samples(outages, loads))
        ['bus.pd', 'bus.qd', 'gen.status']
    """
    if not sources:
        raise InputError("there are no samples to merge")
    merged = _side_by_side([_tables(source) for source in sources])
    if all(isinstance(source, Mapping | Scenarios) for source in sources):
        (whole,) = merged
        return whole
    return merged


def _tables(source: Source) -> Iterator[Columns]:
    if isinstance(source, Scenarios):
        if not np.allclose(source.probability * len(source), 1.0):
            raise InputError(
                "samples are equally likely, unlike these scenarios; give them to compile instead"
            )
        source = source.columns
    if isinstance(source, str | np.ndarray) or not isinstance(source, Iterable):
        raise InputError('samples must be a mapping such as {"bus.pd": values}, or yield them')
    tables = [source] if isinstance(source, Mapping) else source
    # A stream may fill the same arrays again, but only once all of a table has been passed on.
    return (sample_columns(table, "sample", copy=False, axes=2) for table in tables)


def _side_by_side(streams: Sequence[Iterator[Columns]]) -> Iterator[Columns]:
    left: list[Columns] = [{} for _ in streams]
    done = 0
    while True:
        left = [table or next(stream, {}) for table, stream in zip(left, streams, strict=True)]
        if not any(left):
            return
        if not all(left):
            raise InputError(
                f"the sources differ in their number of samples: source {left.index({}) + 1} "
                f"ends after {done}, but {', '.join(next(filter(None, left)))} has more"
            )
        name, times = Counter(name for table in left for name in table).most_common(1)[0]
        if times > 1:
            raise InputError(f"{name} is in more than one source of samples")
        size = min(map(sample_count, left))
        yield {name: values[:size] for table in left for name, values in table.items()}
        done += size
        left = [{n: v[size:] for n, v in table.items() if len(v) > size} for table in left]
