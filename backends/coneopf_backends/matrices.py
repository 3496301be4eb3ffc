"""Sparse matrices in the form that programs hold them."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints

Csc: TypeAlias = "sparse.csc_array[np.float64]"


def csc(data: Floats, indices: Ints, indptr: Ints, rows: int) -> Csc:
    """From arrays that are already sorted and free of duplicates, which is not checked."""
    matrix = sparse.csc_array((data, indices, indptr), shape=(rows, len(indptr) - 1))
    matrix.has_canonical_format = True
    return matrix


def canonical(matrix: Any) -> Csc:
    """Any matrix, with sorted 32-bit indices and no duplicates."""
    result = sparse.csc_array(matrix, dtype=np.float64)
    result.sum_duplicates()
    indices, indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return csc(result.data, indices, indptr, result.shape[0])


def owners(indptr: Ints) -> Ints:
    """The column of each entry of a CSC matrix, or the row of each entry of a CSR one."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
