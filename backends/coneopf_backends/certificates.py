"""The check of a solver's claim that a program is infeasible or unbounded.

Each error is that of a ray, relative to the smaller of its length and the progress along it:
progress alone would let a large `b` or `c` pass off any short vector as a proof.
"""

import math

import numpy as np

from coneopf_backends.arrays import Floats
from coneopf_backends.program import Cones, ConicProgram

CERTIFICATE_TOL = 1e-6


def infeasibility_error(program: ConicProgram, z: Floats) -> float:
    """How far `z` is from `A'z = 0` and the dual cone, given `b'z < 0`."""
    if not np.isfinite(z).all():
        return math.inf
    error = max(_largest(np.asarray(program.A.T @ z)), _inequality_violation(program.cones, z))
    return _relative(error, z, progress=-float(program.b @ z))


def unboundedness_error(program: ConicProgram, x: Floats) -> float:
    """How far `x` is from `Px = 0` with `-Ax` in the cones, given `c'x < 0`."""
    if not np.isfinite(x).all():
        return math.inf
    P, cones = program.P, program.cones
    slack = -np.asarray(program.A @ x)
    error = max(
        _largest(P @ x + P.T @ x - P.diagonal() * x),
        _largest(slack[: cones.zero]),
        _inequality_violation(cones, slack),
    )
    return _relative(error, x, progress=-float(program.c @ x))


def _relative(error: float, ray: Floats, progress: float) -> float:
    return error / min(progress, _largest(ray)) if progress > 0 else math.inf


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def _inequality_violation(cones: Cones, values: Floats) -> float:
    """The worst violation of the nonnegative and second-order cones, which are self-dual."""
    first_soc = cones.zero + cones.nonneg
    heads = np.cumsum(cones.soc_sizes) - cones.soc_sizes
    squares = values[first_soc:] ** 2
    squares[heads] = 0.0
    outside = np.sqrt(np.add.reduceat(squares, heads)) - values[first_soc + heads]
    return float(np.concatenate([-values[cones.zero : first_soc], outside]).max(initial=0.0))
