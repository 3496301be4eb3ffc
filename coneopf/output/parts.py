"""Parquet files that each hold one chunk of samples, and runs that read their results from them."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.atomic import replacing
from coneopf.network.schema import Array
from coneopf.output.sheets import sample_sheet
from coneopf.results.moments import Moments
from coneopf.results.peak_loads import PeakLoads
from coneopf.results.runs import FIELDS, ChunkResults, Runs
from coneopf_backends import Status

_MARK = b"coneopf.samples"


class PartFile(NamedTuple):
    """A file, and the mark of the run and samples that it must hold."""

    path: Path
    mark: str

    def read(self, columns: Sequence[str]) -> Any:
        pa, pq = _arrow()
        try:
            with pq.ParquetFile(self.path) as file:
                table = file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            cause = f"is damaged or gone ({error})"
        else:
            if (table.schema.metadata or {}).get(_MARK) != self.mark.encode():
                cause = "now holds another run"
            elif missing := sorted(set(columns) - set(table.column_names)):
                cause = f"does not hold {missing[0]}"
            else:
                return table
        raise InputError(f"{self.path} {cause}; to solve it again, delete it and run again")


def write_part(part: PartFile, runs: Runs, start: int) -> None:
    pa, pq = _arrow()
    columns = {
        name: pa.array(values.astype(str) if values.dtype == object else values)
        for name, values in sample_sheet(runs, start).items()
    }
    for name in runs.units:
        if (values := runs[name]).size:
            nest = pa.FixedSizeListArray.from_arrays  # one level for each axis, and the rows
            columns[name] = reduce(nest, values.shape[:0:-1], pa.array(values.ravel()))
    with replacing(part.path) as file:
        # Results hardly ever repeat, so a dictionary of them only costs time and space.
        text = ["status", "solver", "error"]
        pq.write_table(pa.table(columns, metadata={_MARK: part.mark}), file, use_dictionary=text)


def read_statuses(part: PartFile) -> ChunkResults:
    """Without the results."""
    table = part.read([*FIELDS, "error"])
    status, solver, error = (table[name].to_pylist() for name in ("status", "solver", "error"))
    names = {name: name for name in solver}  # one object for each name, not for each sample
    return ChunkResults(
        status=np.array(list(map(Status, status)), dtype=object),
        solver=np.array([names[name] for name in solver], dtype=object),
        **{name: np.array(table[name]) for name in ("objective", "tie_break", "iterations")},
        results={},
        errors={sample: cause for sample, cause in enumerate(error) if cause},
    )


class StoredRuns(Runs):
    """A result is read from the parts when it is asked for. Means need only one part at a time."""

    _in_memory = False

    def __init__(
        self,
        problem: Problem,
        units: dict[str, str],
        parts: dict[PartFile, ChunkResults],
        interrupted: bool,
        peaks: PeakLoads,
    ) -> None:
        nothing = ChunkResults.unsolved(0, (), problem)
        super().__init__(problem, units, [nothing, *parts.values()], interrupted, peaks=peaks)
        self._counts = {part: len(answers) for part, answers in parts.items()}
        self._known: dict[str, Moments] = {}

    def mean(self, name: str = "objective") -> Array:
        return self._moments(name).mean

    def _kept(self, name: str) -> Array:
        parts = (self._of_part(part, name) for part in self._counts)
        return np.concatenate([self._of_no_samples(name), *parts])

    def _of_no_samples(self, name: str) -> Array:
        return ChunkResults.unsolved(0, [name], self._problem).results[name]

    def _moments(self, name: str) -> Moments:
        if name not in self._units:
            return super()._moments(name)
        self._require_optimal(1)
        if name not in self._known:
            self._known[name] = reduce(add, map(Moments.of, self._optimal_parts(name)))
        return self._known[name]

    def _optimal_parts(self, name: str) -> Iterator[Array]:
        masks = np.split(self.optimal, np.cumsum(list(self._counts.values()))[:-1])
        for part, optimal in zip(self._counts, masks, strict=False):
            if optimal.any():
                yield self._of_part(part, name)[optimal]

    def _of_part(self, part: PartFile, name: str) -> Array:
        shape = (self._counts[part], *self._of_no_samples(name).shape[1:])
        if not shape[-1]:  # a table without rows has no column
            return np.zeros(shape)
        values = part.read([name])[name].combine_chunks()
        for _ in shape[1:]:
            values = values.flatten()
        return np.array(values).reshape(shape)


def _arrow() -> tuple[Any, Any]:
    return import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
