"""The highest loads among a run's samples, which bound what any of them can shed."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.network.schema import Array


class PeakLoads:
    """Watches samples go by, since `Runs` does not keep them."""

    def __init__(self, problem: Problem) -> None:
        self._inputs, self._shape = problem.block.inputs, problem.shape
        # Those whose load can be shed.
        self.tables = [n.removesuffix(".shed") for n in problem.block.named if n.endswith(".shed")]
        self._sampled: dict[str, Array] = {}

    def watching(self, chunks: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
        for chunk in chunks:
            self._note(chunk)
            yield chunk

    def _note(self, chunk: Mapping[str, Array]) -> None:
        for table in self.tables:
            if (load := chunk.get(f"{table}.pd")) is not None:
                # A sample with nan or inf is refused, and says nothing of how high loads go.
                peak = load.max(axis=0, initial=-np.inf, where=np.isfinite(load))
                self._sampled[table] = np.maximum(peak, self._sampled.get(table, -np.inf))

    def __getitem__(self, table: str) -> Array:
        """MW, with shape (states, rows)."""
        own = self._inputs.tables[table].pd
        shape = (*self._shape, len(own))
        if (profile := self._inputs.varying.get(f"{table}.pd")) is not None:
            own = np.reshape(profile, shape)
        sampled = self._sampled.get(table, own)
        peak = np.maximum(np.where(np.isfinite(sampled), sampled, own), 0.0)
        return np.broadcast_to(peak, shape).reshape(-1, shape[-1])
