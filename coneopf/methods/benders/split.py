"""One block, split into its first stage x and its recourse y."""

from dataclasses import dataclass

import numpy as np

from coneopf.analysis.bound import enclosing_box
from coneopf.compose.problem import Problem
from coneopf.compose.subprogram import Subprogram, substituted
from coneopf.compose.tiling import common_rows
from coneopf.network.schema import Array
from coneopf.solve.policy import samples_of
from coneopf_backends import ProgramBatch
from coneopf_backends.box import Box
from coneopf_backends.matrices import owners


@dataclass(frozen=True, eq=False)
class Split:
    """Samples are rows of `batch.table`, so a mean of scenarios is a sample too."""

    batch: ProgramBatch
    # Masks over the block's columns, and over the rows that hold first-stage columns alone.
    shared: Array
    common: Array
    # It holds an optimal y for every scenario and every x.
    box: Box
    first: Subprogram
    recourse: Subprogram
    coupling: Subprogram

    @classmethod
    def of(cls, problem: Problem) -> "Split":
        batch, shared = problem.batch, problem.shared
        common = common_rows(batch, shared, len(batch))
        first, coupling = (Subprogram.of(batch, rows, shared) for rows in (common, ~common))
        recourse = Subprogram.of(samples_of(problem, problem.within_scenario), ~common, ~shared)
        return cls(batch, shared, common, enclosing_box(problem), first, recourse, coupling)

    def subproblems(self, x: Array, table: Array) -> ProgramBatch:
        """The recourse programs for a first stage: b - A x takes the place of b."""
        return substituted(self.recourse.pick(table), self.coupling.pick(table), x)

    def slopes(self, z: Array, table: Array) -> Array:
        """Each sample's A'z over the first-stage columns: the slope of its cut, without scale."""
        coupling = self.coupling.pick(table)
        A, (positions, values) = coupling.program.A, coupling.changes("A")
        touched = np.unique(A.indices)
        slopes = np.ascontiguousarray(z[:, touched] @ A[touched])
        change = (values - A.data[positions]) * z[:, A.indices[positions]]
        np.add.at(slopes.T, owners(A.indptr)[positions], change.T)
        return slopes
