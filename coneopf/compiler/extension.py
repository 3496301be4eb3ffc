"""Inequalities and columns that are appended to a finished program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coneopf.compiler.assembly import csc
from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram


@dataclass(frozen=True, eq=False)
class Extension:
    """A x <= b over the program's columns and then the new ones, which cost `prices`."""

    A: "sparse.csr_array[np.float64]"
    b: Array
    prices: Array

    def apply(self, program: ConicProgram) -> ConicProgram:
        cones, added, own = program.cones, len(self.prices), program.A.tocsr()
        own = sparse.csr_array((own.data, own.indices, own.indptr), (own.shape[0], self.A.shape[1]))
        linear = cones.zero + cones.nonneg
        A = sparse.csc_array(sparse.vstack([own[:linear], self.A, own[linear:]]))
        A.sum_duplicates()
        return ConicProgram(
            csc(
                program.P.data,
                program.P.indices,
                np.pad(program.P.indptr, (0, added), "edge"),
                A.shape[1],
            ),
            np.concatenate([program.c, self.prices / program.scale]),
            csc(A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32), A.shape[0]),
            np.concatenate([program.b[:linear], self.b, program.b[linear:]]),
            Cones(cones.zero, cones.nonneg + len(self.b), cones.soc),
            program.scale,
            program.offset,
        )

    def strip(self, program: ConicProgram, x: Array, z: Array) -> tuple[Array, Array]:
        """x and z of the program as it was before."""
        linear = program.cones.zero + program.cones.nonneg
        return x[: len(program.c)], np.delete(z, np.arange(len(self.b)) + linear)
