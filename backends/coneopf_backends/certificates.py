"""The check of a solver's claim that a program is infeasible or unbounded.

Each error is that of a ray, relative to the smaller of its length and the progress along it:
progress alone would let a large `b` or `c` pass off any short vector as a proof.
"""

import math

import numpy as np

from coneopf_backends.arrays import Floats
from coneopf_backends.program import ConicProgram

CERTIFICATE_TOL = 1e-6


def infeasibility_error(program: ConicProgram, z: Floats) -> float:
    """How far `z` is from `A'z = 0` and the dual cone, given `b'z < 0`."""
    if not np.isfinite(z).all():
        return math.inf
    # Inequalities and second-order cones are their own duals.
    outside = -float(program.cones.margins(z).min(initial=0.0))
    error = max(_largest(np.asarray(program.A.T @ z)), outside)
    return _relative(error, z, progress=-float(program.b @ z))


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
