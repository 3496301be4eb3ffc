"""Many programs with one sparsity pattern."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.program import ConicProgram


class Varying(NamedTuple):
    """Positions in one of a program's value arrays, and their values in every sample."""

    positions: Ints
    values: Floats  # (samples, positions)


@dataclass(frozen=True, eq=False)
class ProgramBatch:
    """The first sample's program, and where the others differ in "P", "c", "A" or "b"."""

    program: ConicProgram
    varying: Mapping[str, Varying]
    offsets: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, sample: int) -> ConicProgram:
        values = self.program.values()
        for name, (index, samples) in self.varying.items():
            values[name] = values[name].copy()
            values[name][index] = samples[sample]
        return with_values(self.program, values, float(self.offsets[sample]))

    def changes(self, name: str) -> Varying:
        """Like `varying[name]`, but empty for an array that all samples share."""
        return self.varying.get(name) or Varying(np.zeros(0, np.int64), np.zeros((len(self), 0)))


def with_values(
    program: ConicProgram, values: Mapping[str, Floats], offset: float, scale: float | None = None
) -> ConicProgram:
    """A program that shares this one's pattern."""
    P, A = _with_data(program.P, values["P"]), _with_data(program.A, values["A"])
    scale = program.scale if scale is None else scale
    return ConicProgram(P, values["c"], A, values["b"], program.cones, scale, offset)


def _with_data(
    matrix: "sparse.csc_array[np.float64]", data: Floats
) -> "sparse.csc_array[np.float64]":
    if data is not matrix.data:
        matrix = copy(matrix)  # SciPy's constructor would check the pattern all over again
        matrix.data = data
    return matrix
