"""Semidefinite cones, against eigenvalues that NumPy finds."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from coneopf_backends import (
    Cones,
    ConicProgram,
    ProgramError,
    Settings,
    Status,
    backend_class,
    solve,
)
from coneopf_backends.bound import lower_bound, lower_bounds
from coneopf_backends.box import Box, propagate
from coneopf_backends.cbf import read_cbf, write_cbf
from coneopf_backends.matrices import canonical
from coneopf_backends.npz import read_npz, write_npz
from coneopf_backends.residuals import measure
from tests.backends.programs import batch_of, relatives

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
    assert cones.with_blocks(0, 0, np.arange(1), 2, [1]) == Cones(0, 0, [2, 2], psd=[1, 1])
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


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_tight_and_holds_for_any_duals(seed):
    program, expected = example(seed)
    result, rng = solve(program), np.random.default_rng(seed)
    assert expected - 1e-6 < lower_bound(program, result.x, result.z) <= expected
    for noise in (1e-9, 1e-5, 1e-2, 10.0):
        z = result.z + noise * rng.normal(size=result.z.size)
        assert expected - 1e-6 - 200 * noise < lower_bound(program, result.x, z) <= expected
    # These duals have no residual and claim 1 more, but one of their matrices is outside the cone.
    z = result.z.copy()
    z[0] -= 1.0
    z[program.cones.psd_start :][:10] -= packed(np.eye(4))
    assert lower_bound(program, result.x, z) <= expected
    early = solve(program, settings=Settings(max_iter=3))
    assert expected - 1 < lower_bound(program, early.x, early.z) <= expected
    z[-1] = np.nan
    assert lower_bound(program, result.x, z) == -np.inf


def test_batches_are_solved_and_bounded():
    program, expected = example()
    programs = relatives(program, ["b", "c"], 3)
    optima = [expected * p.b[0] * p.c[0] / program.c[0] + p.offset for p in programs]
    batch = batch_of(programs)
    results = backend_class("clarabel")(program).solve_batch(batch)
    results.z[1, -1] = np.inf
    bounds, _ = lower_bounds(batch, results.z, propagate(batch, Box.everything(program.c.size)))
    assert results.objective == pytest.approx(optima, rel=1e-6)
    assert bounds == pytest.approx([optima[0], -np.inf, optima[2]], rel=1e-6)
    assert (bounds <= optima).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_prices_far_apart(solver):
    program, expected = example()
    result = solve(replace(program, c=1e-7 * program.c), solver)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(1e-7 * expected, rel=1e-4)


def quadratic_example():
    """The nearest semidefinite matrix to C keeps its positive eigenvalues."""
    C, eye = symmetric(4, 3), canonical(sparse.eye_array(10))
    b = packed(symmetric(4, 4))  # x is the matrix minus this
    program = ConicProgram(eye, b - packed(C), canonical(-eye), b, Cones(0, 0, [], psd=[4]))
    lost = np.minimum(np.linalg.eigvalsh(C), 0)
    return program, (lost @ lost - program.c @ program.c) / 2


@pytest.mark.parametrize("make", [example, quadratic_example])
@pytest.mark.parametrize(("write", "read"), [(write_cbf, read_cbf), (write_npz, read_npz)])
def test_files_keep_the_optimum(make, write, read):
    program, expected = make()
    write(file := io.BytesIO(), program)
    file.seek(0)
    found = read(file)
    sides = [side for side in program.cones.psd if side > 1 or write is write_npz]
    assert (found.cones.psd, found.cones.kinds) == (sides, ())
    assert solve(found).objective == pytest.approx(expected, rel=1e-6)
    if write is write_npz:
        file.seek(0)
        assert np.load(file)["format_version"] == 2


# The least of <[[2, 1], [1, 2]], X> with a trace of 1 is the least eigenvalue, 1.
MATRIX_VARIABLE = b"""VER\n3\nOBJSENSE\nMIN\nPSDVAR\n1\n2\nCON\n1 1\nL= 1
OBJFCOORD\n3\n0 0 0 2\n0 1 0 1\n0 1 1 2\nFCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nBCOORD\n1\n0 -1\n"""


def test_cbf_with_a_matrix_variable():
    assert solve(read_cbf(io.BytesIO(MATRIX_VARIABLE))).objective == pytest.approx(1, rel=1e-6)
    for old, new, reason in [
        (b"0 1 0 1", b"0 2 0 1", "line 14: expected a whole number below 2"),
        (b"0 1 0 1", b"1 1 0 1", "line 14: expected a whole number below 1"),
        (b"1\n2\nCON", b"1\n2000000000\nCON", "few are used"),
    ]:
        with pytest.raises(ProgramError, match=reason):
            read_cbf(io.BytesIO(MATRIX_VARIABLE.replace(old, new)))


@pytest.mark.parametrize("make", [example, quadratic_example])
def test_mosek_judges_the_task_and_the_cbf_file(make, monkeypatch, tmp_path):
    mosek = pytest.importorskip("mosek")
    from tests.backends.mosek_stand_in import INTERIOR, StandInTask

    program, expected = make()
    with (tmp_path / "ours.cbf").open("wb") as file:
        write_cbf(file, program)
    task = mosek.Task()
    task.readdata(str(tmp_path / "ours.cbf"))
    task.writedata(str(tmp_path / "theirs.cbf"))
    with (tmp_path / "theirs.cbf").open("rb") as file:
        assert solve(read_cbf(file)).objective == pytest.approx(expected, rel=1e-6)

    monkeypatch.setattr(mosek, "Task", StandInTask)
    backend = backend_class("mosek")(program)
    result, task = backend.solve(), backend.task
    assert result.status is Status.OPTIMAL
    assert measure(program, result.x, result.z)[0].within(1e-3)
    every = list(range(task.getnumacc()))
    assert max(task.getpviolacc(INTERIOR, every)) < 1e-6
    assert task.getdualobj(INTERIOR) == pytest.approx(expected, rel=1e-6)
