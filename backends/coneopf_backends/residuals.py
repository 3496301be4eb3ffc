"""The solver-independent check of an answer, from `x` and `z` alone.

With s = b - Ax, each residual is the worst case of an error over a size:

    residual  error                        relative to the largest of
    primal    a row's or cone's violation  1, and abs(b_i) and abs(a_ij x_j) in those rows
    dual      an entry of Px + c + A'z     the objective's size up to 1, and that entry's terms
              a dual cone's violation      the objective's size up to 1, and the cone's first z
    gap       primal minus dual objective  the objective's size

A relation's violation counts as a cone's does. Its z must follow its gradient, and it adds its
violation times its multiplier to the gap. A norm has a kink, so its z or -z must lie in the cone
instead.

The objective's size is its own absolute value with the offset, divided by `scale`. So `optimal`
means that the objective is right relative to itself, whatever the largest price is.
"""

import math
from typing import Any

import numpy as np

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.relations import ANGLE, NORM, PRODUCT, SQUARES
from coneopf_backends.result import Residuals
from coneopf_backends.triangles import least_eigenvalues

# Solvers measure norms of scaled data; this check takes the worst row, so it needs some room.
ACCEPTED_TOL_MULTIPLE = 10.0
# An objective near 0 has no size of its own. It is measured against these shares of the terms that
# cancel in it, and of the lowest price.
SHARE_OF_TERMS, SHARE_OF_PRICE = 1e-3, 1e-2
_SQUARES, _NORM, _PRODUCT, _ANGLE = SQUARES.tag, NORM.tag, PRODUCT.tag, ANGLE.tag


def measure(
    program: ConicProgram, x: Floats, z: Floats, smallest: float = 0.0
) -> tuple[Residuals, float]:
    """The residuals of `x` and `z`, and the objective in the user's units.

    The objective's size, before `scale`, is taken to be at least `smallest`. A relation with the
    multiplier y has the duals `-y * gradient`, so its first is y.
    """
    P, A, cones = program.P, program.A, program.cones
    if (z.size, x.size) != A.shape:
        raise ValueError(f"x and z have {x.size} and {z.size} entries, but A has shape {A.shape}")
    arrays = (P.indptr, P.indices, P.data, program.c, A.indptr, A.indices, A.data, program.b)
    # numba would compile the kernel again for each mix of read-only or strided arrays.
    arguments: list[Any] = [
        a if a.flags.carray else a.copy() for a in (*arrays, x, z, cones.soc_sizes, cones.tags)
    ]
    arguments += (int(cones.zero), int(cones.nonneg), smallest, program.offset / program.scale)
    primal, dual, gap, objective = residual_kernel(*arguments)
    if cones.psd and not math.isnan(objective):  # the kernel has left out only their eigenvalues
        p_indptr, _, p_data, c = arguments[:4]
        size = objective_size(p_indptr, p_data, c, arguments[8], objective, arguments[-1])
        in_slack, in_duals = _matrix_residuals(program, x, z, min(max(smallest, size), 1.0))
        primal, dual = max(primal, in_slack), max(dual, in_duals)
    return Residuals(primal, dual, gap), program.scale * objective + program.offset


def _matrix_residuals(
    program: ConicProgram, x: Floats, z: Floats, unit: float
) -> tuple[float, float]:
    """The most negative eigenvalue of the slacks and of the duals, each beside its largest term."""
    A, b = program.A, program.b
    slack, scale = b - A @ x, np.maximum(np.abs(b), 1.0)
    np.maximum.at(scale, A.indices, np.abs(A.data * x[owners(A.indptr)]))
    primal = dual = 0.0
    for side, rows in program.cones.matrices():
        primal = max(primal, (-least_eigenvalues(slack[rows], side) / scale[rows].max(1)).max())
        size = np.abs(z[rows]).max(axis=1, initial=unit)
        dual = max(dual, (-least_eigenvalues(z[rows], side) / size).max())
    return float(primal), float(dual)


@kernel
def residual_kernel(
    p_indptr: Ints,
    p_indices: Ints,
    p_data: Floats,
    c: Floats,
    a_indptr: Ints,
    a_indices: Ints,
    a_data: Floats,
    b: Floats,
    x: Floats,
    z: Floats,
    soc_sizes: Ints,
    tags: Ints,
    zero: int,
    nonneg: int,
    smallest: float,
    offset: float,
) -> tuple[float, float, float, float]:
    """Return the primal residual, dual residual, gap and `x'Px/2 + c'x`; nan if not finite."""
    rows, columns = b.size, c.size
    work = np.empty(2 * (rows + columns))
    slack, row_scale = work[:rows], work[rows : 2 * rows]
    gradient, column_scale = work[2 * rows : 2 * rows + columns], work[2 * rows + columns :]

    linear, quadratic, bz = 0.0, 0.0, _dot(b, z)
    for i in range(rows):
        slack[i] = b[i]
        row_scale[i] = _larger(1.0, abs(b[i]))

    for j in range(columns):
        value = x[j]
        linear += c[j] * value
        total, largest = c[j], abs(c[j])
        for k in range(unsigned(a_indptr[j]), unsigned(a_indptr[j + 1])):
            row = unsigned(a_indices[k])
            term = a_data[k] * value
            slack[row] -= term
            row_scale[row] = _larger(row_scale[row], abs(term))
            term = a_data[k] * z[row]
            total += term
            largest = _larger(largest, abs(term))
        if len(p_data):
            for k in range(p_indptr[j], p_indptr[j + 1]):
                row = unsigned(p_indices[k])
                term = p_data[k] * x[row]
                total += term
                largest = _larger(largest, abs(term))
                quadratic += term * x[j]
                if p_indices[k] != j:  # the mirrored entry, in a column already visited
                    term = p_data[k] * x[j]
                    gradient[row] += term
                    column_scale[row] = _larger(column_scale[row], abs(term))
                    quadratic += term * x[row]
        gradient[j], column_scale[j] = total, largest

    # A comparison can swallow a nan, so anything not finite is caught by a sum instead.
    if not math.isfinite(linear + quadratic + bz + _sum(gradient) + _sum(slack)):
        return math.nan, math.nan, math.nan, math.nan
    objective = 0.5 * quadratic + linear
    size = _larger(smallest, objective_size(p_indptr, p_data, c, x, objective, offset))
    unit = min(size, 1.0)  # of the duals
    primal = dual = 0.0
    for j in range(columns):
        dual = _worse(dual, abs(gradient[j]), _larger(unit, column_scale[j]))
    for i in range(zero):
        primal = _worse(primal, abs(slack[i]), row_scale[i])
    for i in range(unsigned(zero), unsigned(zero + nonneg)):
        primal = _worse(primal, -slack[i], row_scale[i])
        if z[i] < 0:
            dual = _worse(dual, -z[i], _larger(unit, -z[i]))
    head, slopes = zero + nonneg, row_scale  # a block's scales have been read by then
    for block, width in enumerate(soc_sizes):
        slack_squared = z_squared = 0.0
        cone_scale, tag = row_scale[head], tags[block]
        for i in range(unsigned(head + 1), unsigned(head + width)):
            slack_squared += slack[i] * slack[i]
            z_squared += z[i] * z[i]
            cone_scale = _larger(cone_scale, row_scale[i])
        if tag in (0, _NORM):  # a norm is either half of the cone's surface, kink and all
            outside, y = math.sqrt(slack_squared) - slack[head], abs(z[head]) if tag else z[head]
            primal = _larger(primal, (abs(outside) if tag else outside) / cone_scale)
            dual = _larger(dual, (math.sqrt(z_squared) - y) / _larger(unit, abs(y)))
        else:
            miss = _value(tag, slack, head, head + width, slopes) - slack[head]
            primal = _larger(primal, abs(miss) / cone_scale if math.isfinite(miss) else 1.0)
            bz += z[head] * (miss - slack[head])  # a relation has no complementarity
            for i in range(unsigned(head + 1), unsigned(head + width)):
                term = z[head] * slopes[i]
                dual = _larger(dual, abs(z[i] + term) / _larger(unit, abs(term)))
                bz -= z[i] * slack[i]
        head += width

    return primal, dual, abs(quadratic + linear + bz) / size, objective


@kernel(inline="always")
def _value(tag: int, s: Floats, head: int, end: int, slopes: Floats) -> float:
    """What a relation's first side must be, or nan. Its slopes by the others are written out."""
    a, b = s[head + 1], s[min(head + 2, end - 1)]
    if tag == _SQUARES:
        total = 0.0
        for i in range(head + 2, end):
            slopes[i] = 2 * s[i] / a
            total += s[i] * s[i] / a
        slopes[head + 1] = -total / a
        return total if a > 0 else math.nan
    if tag == _ANGLE:
        slopes[head + 1], slopes[head + 2] = -b / (a * a + b * b), a / (a * a + b * b)
        return math.atan2(b, a)
    if tag == _PRODUCT:
        slopes[head + 1], slopes[head + 2] = b, a
        return float(a * b)
    slopes[head + 1], slopes[head + 2] = 1 / math.sqrt(b), -0.5 * a / (b * math.sqrt(b))
    return float(a / math.sqrt(b))


@kernel
def objective_size(
    p_indptr: Ints, p_data: Floats, c: Floats, x: Floats, objective: float, offset: float
) -> float:
    """What an error in the objective is measured against: itself, with its offset.

    A large offset does not excuse more than an objective of 1 would.
    """
    size, most = abs(objective + offset), max(abs(objective), 1.0)
    if size >= most:
        return most
    terms, lowest = 0.0, np.inf
    for j in range(len(c)):
        square = p_data[p_indptr[j + 1] - 1] if p_indptr[j + 1] > p_indptr[j] else 0.0
        terms += abs(c[j] * x[j])
        if c[j] != 0 or square != 0:
            lowest = min(lowest, max(abs(c[j]), abs(square)))
    return min(most, max(size, SHARE_OF_TERMS * terms, SHARE_OF_PRICE * lowest))


@kernel(_nrt=False, fastmath={"reassoc"})
def _sum(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@kernel(_nrt=False, fastmath={"reassoc"})
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel(inline="always")
def _worse(worst: float, miss: float, size: float) -> float:
    """The larger of `worst` and `miss / size`. It seldom has to divide."""
    if miss > worst * size:
        return miss / size
    return worst


@kernel(inline="always")
def _larger(a: float, b: float) -> float:
    """One instruction, where `max` takes several to pass on a nan."""
    return a if a > b else b
