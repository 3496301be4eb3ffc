"""Inequalities and columns that are appended to a finished program."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram
from coneopf_backends.matrices import canonical, csc


@dataclass(frozen=True, eq=False)
class Extension:
    """A x <= b over the program's columns and then the new ones, which cost `prices`."""

    A: "sparse.csr_array[np.float64]"
    b: Array
    prices: Array

    def apply(self, program: ConicProgram) -> ConicProgram:
        P, cones, own = program.P, program.cones, program.A.tocsr()
        linear, columns = cones.linear, self.A.shape[1]
        own = sparse.csr_array((own.data, own.indices, own.indptr), (own.shape[0], columns))
        return ConicProgram(
            csc(P.data, P.indices, np.pad(P.indptr, (0, len(self.prices)), "edge"), columns),
            np.concatenate([program.c, self.prices / program.scale]),
            canonical(sparse.vstack([own[:linear], self.A, own[linear:]])),
            np.concatenate([program.b[:linear], self.b, program.b[linear:]]),
            Cones(cones.zero, cones.nonneg + len(self.b), cones.soc, kinds=cones.kinds),
            program.scale,
            program.offset,
        )

    def strip(self, program: ConicProgram, z: Array) -> Array:
        """The duals of the program as it was before."""
        return np.delete(z, np.arange(len(self.b)) + program.cones.linear)
