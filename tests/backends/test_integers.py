"""What every back end with integer columns must do, checked against enumeration."""

import io
import os
import signal
import threading
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from coneopf_backends import (
    ProgramError,
    Settings,
    SettingsError,
    Status,
    backend_class,
    backend_names,
    solve,
)
from coneopf_backends.cbf import read_cbf, write_cbf
from coneopf_backends.npz import read_npz, write_npz
from coneopf_backends.tangents import Tangents
from tests.backends.programs import LP, batch_of, program, relatives


def mixed(whole, *data, **cones):
    plain = program(*data, **cones)
    return replace(plain, integer=np.isin(np.arange(plain.c.size), whole))


# A unit of 2 to 5 MW costs 3 to run and 1 for each MW. Another costs 4, and 3 MW are needed.
UNIT = mixed(
    [0],
    [3, 1, 4],
    [[0, 1, 1], [2, -1, 0], [-5, 1, 0], [0, 0, -1], [1, 0, 0], [-1, 0, 0]],
    [3, 0, 0, 0, 1, 0],
    zero=1,
    nonneg=5,
    scale=10,
    offset=5,
)


def drawn(seed, quadratic, conic):
    """Three integers from -1 to 1 and three other columns in a box, as dense data."""
    rng = np.random.default_rng(seed)
    A = np.vstack([rng.normal(size=(4, 6)), np.eye(6), -np.eye(6)])
    b = np.r_[rng.normal(size=4), [1, 1, 1, 2, 2, 2] * 2]
    if conic:
        A, b = np.vstack([A, np.zeros(6), rng.normal(size=(2, 6))]), np.r_[b, 1.5, 0, 0]
    root = rng.normal(size=(2, 6)) * (rng.random((2, 6)) < 0.5)
    P = quadratic * (root.T @ root + np.diag(rng.integers(0, 3, 6)))
    return rng.normal(size=6), A, b, {"P": P, "nonneg": 15, "soc": [3] * conic, "offset": 20.0}


def enumerated(c, A, b, rest):
    held = np.vstack([np.eye(3, 6), A])
    each = (program(c, held, np.r_[v, b], zero=4, **rest) for v in product((-1, 0, 1), repeat=3))
    return np.fmin.reduce([solve(one).objective for one in each])


def market_split(rows=5, columns=40):
    """Cornuejols and Dawande's program: any point is feasible, and a proof takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    give, n = np.eye(rows), columns + 2 * rows
    A = np.vstack([np.hstack([weights, give, -give]), -np.eye(n), np.eye(columns, n)])
    b = np.r_[weights.sum(axis=1) // 2, np.zeros(n), np.ones(columns)]
    c = np.arange(n) >= columns
    return mixed(range(columns), c, A, b, zero=rows, nonneg=n + columns, offset=1.0)


def test_prices_are_those_with_the_integers_fixed(integer_solver):
    result = solve(UNIT, integer_solver)
    assert (result.status, result.solver) == (Status.OPTIMAL, integer_solver)
    assert (result.objective, result.bound) == pytest.approx((65, 65))
    assert result.x[0] == 1
    assert result.x == pytest.approx([1, 3, 0], abs=1e-6)
    assert result.z == pytest.approx([-1, 0, 0, 3, 0, 0], abs=1e-6)
    assert result.residuals.within(1e-7)


@settings(
    max_examples=15,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([1e-2, 1e-6]))
def test_against_enumeration(integer_solver, seed, quadratic, conic, gap):
    c, A, b, rest = data = drawn(seed, quadratic, conic and integer_solver != "highs")
    best = enumerated(*data)
    result = solve(mixed([0, 1, 2], c, A, b, zero=1, **rest), integer_solver, Settings(gap=gap))
    if np.isnan(best):
        assert (result.status, result.bound) == (Status.INFEASIBLE, np.inf)
        return
    assert result.status is Status.OPTIMAL, result.message
    assert result.bound - 1e-6 <= best <= result.objective + 1e-6
    assert result.objective - result.bound <= gap * abs(result.objective)
    assert set(result.x[:3]) <= {-1, 0, 1}


@pytest.mark.parametrize(("when_off", "least"), [(0, 6), (1e-3, 4)])
def test_tangents_pay_their_constant_only_where_a_binary_lets_the_square_rise(when_off, least):
    # x^2 / 2 + 4 u at x = 2, with x <= 4 u. At u = 1/2 the square costs 2, and its perspective 4.
    rows, b = [[0, 1], [-4, 1], [1, 0], [-1, 0], [0, -1]], [2, when_off, 1, 0, 0]
    unit = mixed([0], [4, 0], rows, b, P=np.diag([0, 1]), zero=1, nonneg=4)
    up_to_4 = replace(unit, cones=replace(unit.cones, zero=0, nonneg=5), b=np.r_[4, unit.b[1:]])
    linear = Tangents(up_to_4, np.array([1.0, 2.0]), 1e-6).linear()
    u, x = 0.5, 2.0
    tangents = linear.A[5:].toarray()
    assert 4 * u + (tangents[:, :2] @ [u, x] - linear.b[5:]).max() == pytest.approx(least)
    assert solve(unit, "highs").objective == pytest.approx(6)


def test_a_square_without_bounds(integer_solver):
    # (x - 7.4)^2 + (y - x / 2)^2, with a whole x
    square = mixed([0], [-14.8, 0], [], [], P=[[2.5, -1], [-1, 2]], offset=7.4**2)
    result = solve(square, integer_solver)
    assert result.status is Status.OPTIMAL, result.message
    assert result.x == pytest.approx([7, 3.5], abs=1e-3)


def test_only_integers(integer_solver):
    knapsack = mixed([0, 1], [-5, -4], [[6, 4], [1, 2], [-1, 0], [0, -1]], [24, 6, 0, 0], nonneg=4)
    result = solve(knapsack, integer_solver, Settings(gap=0))
    assert (result.status, list(result.x), result.objective) == ("optimal", [4, 0], -20)


def test_a_fraction_within_the_search_s_tolerance_is_not_taken_for_0(integer_solver):
    leaky = mixed([0], [5, 0], [[0, 1], [-1e7, 1], [1, 0], [-1, 0]], [1, 0, 1, 0], zero=1, nonneg=3)
    result = solve(leaky, integer_solver)
    assert (result.status, result.x[0]) == ("optimal", 1)


@pytest.mark.parametrize("P", [None, np.diag([1, 0])])
def test_no_solution(integer_solver, P):
    def between(low, high, price):
        rows = [[-1, 0], [1, 0], [0, -1]]
        return solve(mixed([0], [1, price], rows, [-low, high, 0], P=P, nonneg=3), integer_solver)

    crossed, fractional, endless = between(2, 1, 1), between(0.2, 0.8, 1), between(0, 1, -1)
    assert (crossed.status, crossed.ray is None) == ("infeasible", False)
    assert (fractional.status, fractional.ray) == ("infeasible", None)
    assert between(0.2, 0.8, -1).status is Status.INFEASIBLE
    assert endless.status is Status.UNBOUNDED
    assert endless.ray[1] > 0


@pytest.mark.parametrize("limit", [{"time_limit": 0.5}, {"max_iter": 20}])
def test_a_limit_returns_the_best_point(integer_solver, limit):
    hard = market_split()
    result = solve(hard, integer_solver, Settings(**limit))
    assert result.status is Status.LIMIT
    assert 1 - 1e-6 <= result.bound < result.objective == pytest.approx(hard.objective(result.x))
    assert hard.cones.violation(hard.b - hard.A @ result.x) < 1e-6
    assert set(result.x[:40]) <= {0, 1}
    assert np.isfinite(result.z).all()


def test_a_limit_before_any_point(integer_solver):
    result = solve(market_split(), integer_solver, Settings(time_limit=1e-9))
    assert (result.status, result.bound) == (Status.LIMIT, -np.inf)
    assert np.isnan(result.objective)


def test_a_gap_that_is_not_met_is_not_optimal():
    result = solve(market_split(), "highs", Settings(options={"mip_rel_gap": 1.0}))
    assert result.status is Status.INACCURATE
    assert "exceeds 0.0001" in result.message


def test_batch_equals_one_by_one(integer_solver):
    programs = relatives(UNIT, "cb", 4, spread=0.5)
    result = backend_class(integer_solver)(UNIT).solve_batch(batch_of(programs))
    expected = [solve(one, "highs").objective for one in programs]
    assert set(result.status) == {Status.OPTIMAL}
    assert result.objective == pytest.approx(expected)
    assert result.bound == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_ctrl_c_and_the_stop_flag_end_a_search(name):
    hard, stop = market_split(), np.zeros(1, dtype=bool)
    backend = backend_class(name)(hard, Settings(time_limit=20))
    threading.Timer(0.3, stop.fill, [True]).start()
    assert list(backend.solve_batch(batch_of([hard]), stop).solver) == [""]
    if os.name == "posix":
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            backend.solve()


def test_options_and_silence(integer_solver, capfd):
    with pytest.raises(SettingsError, match="max_itr"):
        backend_class(integer_solver)(UNIT, Settings(options={"max_itr": 5}))
    solve(UNIT, integer_solver)
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize("name", sorted(set(backend_names()) - {"highs", "scip", "mosek"}))
def test_the_others_refuse_by_name(name):
    with pytest.raises(ProgramError, match=f"solver {name} takes no integer variables"):
        solve(UNIT, name)


def test_scip_says_who_answers_without_integers():
    result = solve(LP.program, "scip")
    assert (result.solver, result.objective) == ("clarabel", pytest.approx(LP.objective))


@pytest.mark.parametrize("mask", [np.array([0, 1, 0]), np.array([True]), [True] * 3])
def test_a_bad_mask(mask):
    with pytest.raises(ProgramError, match="3 booleans"):
        solve(replace(UNIT, integer=mask), "highs")


@pytest.mark.parametrize(("write", "read"), [(write_cbf, read_cbf), (write_npz, read_npz)])
def test_files_keep_the_mask(write, read):
    c, A, b, rest = data = drawn(3, quadratic=True, conic=True)
    write(file := io.BytesIO(), mixed([0, 1, 2], c, A, b, zero=1, **rest))
    file.seek(0)
    again = read(file)
    assert list(np.flatnonzero(again.integer)) == [0, 1, 2]
    assert solve(again, "scip").objective == pytest.approx(enumerated(*data), rel=1e-4)


def test_mosek_reads_the_integers_of_a_cbf_file(tmp_path):
    mosek = pytest.importorskip("mosek")
    with open(path := tmp_path / "unit.cbf", "wb") as file:
        write_cbf(file, UNIT)
    task = mosek.Task()
    task.readdata(str(path))
    assert [task.getvartype(j) == mosek.variabletype.type_int for j in range(3)] == [1, 0, 0]
