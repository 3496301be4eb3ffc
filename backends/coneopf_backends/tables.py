"""The values in which a batch's samples differ, either in full or as departures from one row."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Floats, Ints


class Varying(NamedTuple):
    """This holds `positions` in one of a program's arrays, and their `values` in every sample.

    Examples:
        >>> Varying(np.array([0, 4]), np.ones((100, 2))).values.shape
        (100, 2)
    """

    positions: Ints
    values: Floats  # (samples, positions)


class Departures(NamedTuple):
    """Positions that hold their usual values, but for a few in each sample."""

    positions: Ints
    usual: Floats
    samples: int
    # By departure, in any order: its sample, its place among the positions, and its value.
    sample: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, varying: Varying, usual: Floats) -> "Departures":
        positions, values = varying
        sample, column = np.divmod(np.flatnonzero(values != usual), len(positions))
        return cls(positions, usual, len(values), sample, column, values[sample, column])

    def in_full(self) -> Varying:
        values = np.tile(self.usual, (self.samples, 1))
        values[self.sample, self.column] = self.value
        return Varying(self.positions, values)


class Tables(Mapping[str, Varying]):
    """Writes departures out in full only once they are asked for that way."""

    def __init__(self, stored: Mapping[str, Varying | Departures]) -> None:
        self.stored = stored
        self._full: dict[str, Varying] = {}

    def __getitem__(self, name: str) -> Varying:
        if name not in self._full:
            table = self.stored[name]
            self._full[name] = table.in_full() if isinstance(table, Departures) else table
        return self._full[name]

    def __contains__(self, name: object) -> bool:
        return name in self.stored

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)
