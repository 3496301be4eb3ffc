"""Finds samples of outages that are alike, so that each is solved only once."""

from collections.abc import Mapping, Sequence

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.network.schema import Array
from coneopf.results.runs import FIELDS, ChunkResults
from coneopf.solve.chunks import Samples


def is_status(name: object) -> bool:
    return isinstance(name, str) and name.endswith(".status")


def distinct(problem: Problem, samples: Samples) -> tuple[Samples, Array | None]:
    """Each sample's first occurrence, and which of those each one is; None if all are kept.

    Only tables of statuses of 0 and 1 are searched, as other samples hardly ever repeat.
    """
    if not (isinstance(samples, Mapping) and samples and all(map(is_status, samples))):
        return samples, None
    columns: dict[str, Array] = {}
    for name, values in samples.items():
        shape = (*problem.shape, len(problem.block.network[name]))
        if not (type(values) is np.ndarray and values.size and values.dtype.kind in "biuf"):
            return samples, None
        fits = values.ndim > 1 and values.shape[1:] == shape[1 - values.ndim :]
        if fits and ((values == 0) | (values == 1)).all():
            columns[name] = values
    if len(columns) < len(samples) or len({len(values) for values in columns.values()}) > 1:
        return samples, None
    bits = [np.packbits(v.reshape(len(v), -1) > 0, axis=1) for v in columns.values()]
    packed = np.ascontiguousarray(np.hstack(bits))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    if len(kept) == len(keys):
        return samples, None
    own = {name: values[kept] for name, values in columns.items()}
    return own, np.searchsorted(kept, first)[group]


def with_repeats(parts: Sequence[ChunkResults], original: Array) -> ChunkResults:
    """The answers to all samples. The parts are emptied on the way, as `Runs` does it."""
    fields = {n: np.concatenate([getattr(part, n) for part in parts])[original] for n in FIELDS}
    starts = np.cumsum([0, *map(len, parts)]).tolist()
    order = np.argsort(original, kind="stable")
    by_part = np.split(order, np.searchsorted(original[order], starts[1:-1]))
    results = {
        name: np.empty((len(original), *values.shape[1:]), values.dtype)
        for name, values in parts[0].results.items()
    }
    for start, part, samples in zip(starts, parts, by_part, strict=False):
        for name, values in results.items():
            values[samples] = part.results.pop(name)[original[samples] - start]
    causes = {
        start + sample: cause
        for start, part in zip(starts, parts, strict=False)
        for sample, cause in part.errors.items()
    }
    invalid = np.flatnonzero(np.isin(original, list(causes))).tolist()
    return ChunkResults(**fields, results=results, errors={k: causes[original[k]] for k in invalid})
