"""Symmetric matrices as the rows of a semidefinite cone.

A matrix is its upper triangle by columns, with the off-diagonal entries times sqrt(2), so that the
dot product of two such vectors is the trace of the matrices' product.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Floats, Ints

# Room for underflow, and for the entries that the bound takes as 0.
_FLOOR = 1e-90


class Triangle(NamedTuple):
    """For each packed entry: its `row <= column` in the matrix, and its factor."""

    row: Ints
    column: Ints
    weight: Floats


def length(side: int) -> int:
    return side * (side + 1) // 2


@cache
def triangle(side: int) -> Triangle:
    column, row = np.tril_indices(side)
    return Triangle(row, column, np.where(row == column, 1.0, math.sqrt(2)))


def unpack(packed: Floats, side: int) -> Floats:
    """The last axis becomes two."""
    row, column, weight = triangle(side)
    matrices = np.empty((*packed.shape[:-1], side, side))
    matrices[..., row, column] = matrices[..., column, row] = packed / weight
    return matrices


def pack(matrices: Floats) -> Floats:
    row, column, weight = triangle(matrices.shape[-1])
    return np.asarray(matrices[..., row, column] * weight)


def least_eigenvalues(packed: Floats, side: int) -> Floats:
    """nan for a matrix that is not finite."""
    finite = np.isfinite(packed)
    least = np.linalg.eigvalsh(unpack(np.where(finite, packed, 0.0), side))[..., 0]
    return np.where(finite.all(axis=-1), least, np.nan)


def surely_semidefinite(packed: Floats, side: int) -> Floats:
    """The nearest semidefinite matrices, moved inside by more than rounding can have cost."""
    values, vectors = np.linalg.eigh(unpack(packed, side))
    # Taking the negative part away leaves a matrix that is already inside exactly as it is.
    packed = packed - pack(
        (vectors * np.minimum(values, 0.0)[..., None, :]) @ vectors.swapaxes(-1, -2)
    )
    # Computed eigenvalues are those of a matrix within a few roundings per row of this one.
    size = np.abs(packed).sum(axis=-1)
    doubt = 8 * (side + 2) * np.finfo(float).eps * size + _FLOOR * (size > 0)
    shift = np.maximum(doubt - least_eigenvalues(packed, side), 0.0)
    return np.asarray(packed + shift[..., None] * (triangle(side).weight == 1))
