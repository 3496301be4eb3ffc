"""Lets a kernel run the common check on one sample after another."""

from typing import Any, NamedTuple

import numpy as np

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.batch import ProgramBatch, stored


class Checkable(NamedTuple):
    # A program's values. Writing a row of the batch's table to `in_flat` makes it that sample.
    flat: Floats
    in_flat: Ints
    # "P", "c", "A" and "b", as views of `flat`.
    views: dict[str, Floats]
    # Those of `residual_kernel` before x and z, and after them but for the offset.
    arguments: tuple[tuple[Any, ...], tuple[Any, ...]]


def checkable(batch: ProgramBatch, smallest: float) -> Checkable:
    program, shared = batch.program, batch.program.values()
    flat = np.concatenate(list(shared.values()))
    ends = np.cumsum([len(values) for values in shared.values()])
    views = dict(zip(shared, np.split(flat, ends[:-1]), strict=True))
    places = [at + stored(batch, n).positions for n, at in zip(shared, [0, *ends], strict=False)]
    P, A = (
        [np.array(part, dtype=np.int32) for part in (matrix.indptr, matrix.indices)]
        for matrix in (program.P, program.A)
    )
    cones = program.cones
    before = (*P, views["P"], views["c"], *A, views["A"], views["b"])
    after = (cones.soc_sizes, cones.tags, int(cones.zero), int(cones.nonneg), smallest)
    return Checkable(flat, np.concatenate(places), views, (before, after))
