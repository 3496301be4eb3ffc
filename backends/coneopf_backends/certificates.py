"""The check of a solver's claim that a program is infeasible or unbounded.

Each error is that of a ray, relative to the smaller of its length and the progress along it:
progress alone would let a large `b` or `c` pass off any short vector as a proof.
"""

import math

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram

CERTIFICATE_TOL = 1e-6


def infeasibility_error(program: ConicProgram, z: Floats) -> float:
    """How far `z` is from `A'z = 0` and the dual cone, given `b'z < 0`."""
    only = np.zeros(1, dtype=np.int64)
    return float(infeasibility_errors(ProgramBatch.single(program), only, z[None])[0])


def infeasibility_errors(batch: ProgramBatch, samples: Ints, z: Floats) -> Floats:
    """The same for these samples. `z` has a row for each, or one row for them all."""
    program = batch.program
    (in_a, own_a), (in_b, own_b) = batch.changes("A"), batch.changes("b")
    A, b = program.A, program.b.copy()
    b[in_b] = 0.0
    with np.errstate(all="ignore"):
        if len(in_a):
            A = A.copy()
            A.data[in_a] = 0.0
        left = np.asarray(A.T @ z.T)
        if count := len(in_a):
            places = owners(A.indptr)[in_a], np.arange(count)
            by_column = sparse.csr_array((np.ones(count), places), shape=(A.shape[1], count))
            left = left + by_column @ (own_a[samples] * z[:, A.indices[in_a]]).T
        # Inequalities and both kinds of cone are their own duals.
        outside = program.cones.outside(z)
        error = np.maximum(np.abs(left).max(axis=0, initial=0.0), outside)
        progress = -(z @ b) - (own_b[samples] * z[:, in_b]).sum(axis=1)
        relative = error / np.minimum(progress, np.abs(z).max(axis=1, initial=0.0))
    return np.where((progress > 0) & np.isfinite(z).all(axis=1) & (relative >= 0), relative, np.inf)


def unboundedness_error(program: ConicProgram, x: Floats) -> float:
    """How far `x` is from `Px = 0` with `-Ax` in the cones, given `c'x < 0`."""
    if not np.isfinite(x).all():
        return math.inf
    P, cones = program.P, program.cones
    slack = -np.asarray(program.A @ x)
    error = max(
        _largest(P @ x + P.T @ x - P.diagonal() * x),
        cones.violation(slack),
    )
    return _relative(error, x, progress=-float(program.c @ x))


def _relative(error: float, ray: Floats, progress: float) -> float:
    return error / min(progress, _largest(ray)) if progress > 0 else math.inf


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
