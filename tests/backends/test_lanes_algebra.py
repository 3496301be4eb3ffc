"""The vector type, the ordering and the factorisation, against NumPy and SciPy."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from coneopf_backends.lanes import factor
from coneopf_backends.lanes.pattern import analyse
from coneopf_backends.lanes.vector import (
    WIDTH,
    absolute,
    lane_array,
    maximum,
    pointers,
    sqrt,
)


class Operands(NamedTuple):
    lanes: np.ndarray
    shared: np.ndarray


def test_vector_arithmetic():
    @numba.njit
    def compute(operands):
        v, shared = pointers(operands)
        a, b = v[0], v[1]
        v[2] = (a + b) * shared[0] - a / b
        v[3] = sqrt(absolute(-a)) + 1
        v[4] = maximum(a, b)
        v[5] = 0.0 * a + shared[1]
        v[5] -= 2.0 / b

    v = lane_array(6)
    assert v.ctypes.data % (8 * WIDTH) == 0
    v[:2] = np.random.default_rng(0).normal(size=(2, WIDTH))
    v[1, 3] = np.nan  # stays in its lane
    a, b = v[:2].copy()
    compute(Operands(v, np.array([3.0, 7.0])))
    assert_allclose(v[2:], [(a + b) * 3 - a / b, abs(a) ** 0.5 + 1, np.maximum(a, b), 7 - 2 / b])


def grid(side):
    line = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.coo_array(sparse.kronsum(line, line))


def test_a_tree_has_no_fill():
    children = np.arange(1, 200)
    parents = np.random.default_rng(0).integers(children)
    nodes = np.arange(200)
    f, position = analyse(np.r_[children, nodes], np.r_[parents, nodes], np.ones(200))
    assert_array_equal(np.sort(position), nodes)
    assert len(f.row) == 200 + 199


def test_fill_on_a_grid_is_near_superlus():
    K = grid(20)
    f, _ = analyse(K.row, K.col, np.ones(400))
    assert len(f.row) < 1.15 * splu(K.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).L.nnz


@numba.njit
def solve(f, matrix, right):
    pattern, (K, work), x = pointers(f), pointers(matrix), pointers(right).lanes
    factor.factorise(pattern, K, work, True)
    factor.forward(pattern, K, x)
    factor.backward(pattern, K, x)


@pytest.mark.parametrize("border", [0, 7])
@pytest.mark.parametrize("width", [1, WIDTH])
@pytest.mark.parametrize("side", [5, 26])  # the larger has dense supernodes
def test_each_lane_factorises_its_own_quasi_definite_system(side, width, border):
    rng, n = np.random.default_rng(0), side * side
    E = np.eye(8, n) + np.eye(8, n, 9) + (rng.random((8, n)) < 2.5 / n)
    pattern = np.block([[grid(side).toarray(), E.T], [E, np.zeros((8, 8))]])
    rows, columns = np.nonzero(np.tril(pattern))
    shift, last = np.r_[np.full(n, 1e-7), np.full(8, -1e-9)], np.zeros(n + 8, dtype=bool)
    last[n - border : n] = True
    f, position = analyse(rows, columns, shift, last)

    values = pattern[rows, columns, None] * rng.uniform(0.95, 1.05, (len(rows), width))
    right = rng.normal(size=(n + 8, width))
    K, x, work = (lane_array(size, width=width) for size in (len(f.row), n + 8, f.longest))
    K[f.places(position[rows], position[columns])] = values
    K[f.places(position, position)] += shift[:, None]
    x[position] = right
    lanes = [array.ravel() if width == 1 else array for array in (K, work, x)]
    solve(f, Operands(*lanes[:2]), Operands(lanes[2], shift))
    for lane in range(width):
        dense = np.diag(shift)
        dense[rows, columns] += values[:, lane]
        dense[columns, rows] = dense[rows, columns]
        if not border:
            expected = linalg.solve(dense, right[:, lane])
            assert x[position, lane] == pytest.approx(expected, rel=1e-9, abs=1e-11)
            continue
        schur = linalg.inv(linalg.inv(dense)[np.ix_(last, last)])
        i, j = np.nonzero(np.abs(schur) > 1e-7)
        found = K[f.places(position[last][i], position[last][j]), lane]
        assert found == pytest.approx(schur[i, j], rel=1e-6, abs=1e-9)
