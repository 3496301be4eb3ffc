"""Semidefinite cones, against eigenvalues that NumPy finds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from coneopf_backends import Cones, ConicProgram, ProgramError, Status, backend_class, solve
from coneopf_backends.matrices import canonical
from coneopf_backends.residuals import measure

SOLVERS = ["clarabel", "scs"]


def packed(matrix):
    side = len(matrix)
    return np.array(
        [matrix[i, j] * (1 if i == j else 2**0.5) for j in range(side) for i in range(j + 1)]
    )


def symmetric(side, seed):
    matrix = np.random.default_rng(seed).normal(size=(side, side))
    return matrix + matrix.T


def eigen_program(costs):
    """The least of `<C, X>` with a trace of 1 is the least eigenvalue. Here, summed over each C."""
    sides = [len(C) for C in costs]
    c = np.concatenate([packed(C) for C in costs])
    traces = sparse.block_diag([packed(np.eye(side))[None] for side in sides])
    # An inequality and a second-order cone that never bind come before the matrices.
    idle = sparse.eye_array(1, len(c))
    A = canonical(sparse.vstack([traces, idle, 0 * idle, idle, -sparse.eye_array(len(c))]))
    b = np.concatenate([np.ones(len(sides)), [2.0, 2.0, 0.0], np.zeros(len(c))])
    P = sparse.csc_array((len(c), len(c)))
    return ConicProgram(P, c, A, b, Cones(len(sides), 1, [2], psd=sides))


def example(seed=0):
    costs = [symmetric(side, seed + k) for k, side in enumerate((4, 1, 3, 4))]
    return eigen_program(costs), sum(np.linalg.eigvalsh(C)[0] for C in costs)


def test_rows_of_matrices_come_last():
    cones = Cones(1, 1, [2], psd=[2, 1])
    assert cones.sections.tolist() == [0, 1, 2, 2, 3, 3, 3, 3]
    assert np.flatnonzero(cones.whole(np.arange(cones.rows) == 5)).tolist() == [4, 5, 6]
    assert Cones.joined(0, 0, [cones, cones]).psd == [2, 1, 2, 1]
    assert cones.with_blocks(0, 0, np.arange(1), 2, [1]) == Cones(0, 0, [2, 2], (), [1, 1])
    assert cones.violation(np.array([0, 1, 1, 0, 1, 3 * 2**0.5, 1, 1])) == pytest.approx(2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_finds_least_eigenvalues_and_follows_updates(solver):
    program, expected = example()
    backend = backend_class(solver)(program)
    assert backend.solve().objective == pytest.approx(expected, rel=1e-5)
    # X >= S moves the optimum by <C, S>, and leaves 1 - trace(S) to place.
    C, S = symmetric(4, 0), symmetric(4, 9) / 50
    b = program.b.copy()
    b[program.cones.psd_start :][:10] = -packed(S)
    backend.update(replace(program, b=b, c=2 * program.c))
    result = backend.solve()
    moved = (C * S).sum() - np.trace(S) * np.linalg.eigvalsh(C)[0]
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(2 * (expected + moved), rel=1e-5)


def test_the_check_sees_a_negative_eigenvalue():
    program = eigen_program([np.array([[0.0, 1.0], [1.0, 0.0]])])
    result = solve(program)
    assert measure(program, result.x, result.z)[0].within(1e-7)
    assert measure(program, result.x * [1, 1.5, 1], result.z)[0].primal > 0.2
    # Still A'z + c = 0, but with a matrix that is not semidefinite.
    z = result.z - 0.5 * np.array([1, 0, 0, 0, 1, 0, 1])
    assert measure(program, result.x, z)[0].dual > 0.2


@pytest.mark.parametrize("solver", SOLVERS)
def test_certificates(solver):
    program, _ = example()
    b = program.b.copy()
    b[0] = -1.0
    assert solve(replace(program, b=b), solver).status is Status.INFEASIBLE
    A = program.A.copy()
    A.data[A.indices < program.cones.psd_start] = 0.0
    b = np.where(np.arange(len(b)) < program.cones.zero, 0.0, program.b)
    assert solve(replace(program, A=A, b=b), solver).status is Status.UNBOUNDED


@pytest.mark.parametrize("solver", ["lanes", "highs", "ecos", "qoco", "ipopt"])
def test_other_solvers_refuse_by_name(solver):
    pytest.importorskip(f"coneopf_backends.{solver}")
    with pytest.raises(ProgramError, match=f"solver {solver} takes no semidefinite cones"):
        solve(example()[0], solver)
