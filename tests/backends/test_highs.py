"""What is particular to HiGHS: bounds and ranges, rays, the basis, threads and Ctrl-C."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import perf_counter

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from coneopf_backends import (
    Cones,
    ConicProgram,
    ProgramError,
    Settings,
    SettingsError,
    Status,
    backend_class,
    solve,
)
from coneopf_backends.ranges import Ranges
from tests.backends.programs import LP, planted, program

Highs = backend_class("highs")
SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def linear(seed=0, columns=30):
    return planted(seed, columns, 3, 3 * columns, (), quadratic=False)


def test_bounds_and_ranges():
    A = [[1, 1], [2, 0], [-1, 0], [4, 0], [1, -2], [-1, 2], [0, 0]]
    ranges = Ranges(program([1, 1], A, [3, 8, 1, 8, 5, 6, 1], zero=1, nonneg=6))
    assert ranges.matrix.toarray().tolist() == [[1, 1], [1, -2], [0, 0]]
    assert ranges.lower.tolist() == [-1, -np.inf, 3, -6, -np.inf]
    assert ranges.upper.tolist() == [2, np.inf, 3, 5, 1]


def test_a_cone_with_one_side_is_two_inequalities():
    # 2 >= norm(0, x), and then 2 >= norm(1, x).
    wedge = program([1], [[0], [0], [-1]], [2, 0, 0], soc=[3])
    held = Highs(wedge)
    with pytest.raises(ProgramError, match="second-order cones"):
        held.update(replace(wedge, b=np.array([2.0, 1, 0])))
    result = held.solve()
    assert [*result.x, *result.z] == pytest.approx([-2, 1, 0, 1])
    held.update(replace(wedge, b=np.array([-1.0, 0, 0])))
    assert held.solve().status is Status.INFEASIBLE


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32), quadratic=st.booleans())
def test_any_ending_agrees_with_clarabel_through_updates(seed, quadratic):
    """Small whole numbers give single, empty, repeated and opposite rows, and ties."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (4, 3)) * (rng.random((4, 3)) < 0.6)
    A = np.vstack([A, -A[rng.integers(4, size=2)], A[:1]])
    zero, P = int(rng.integers(3)), np.diag(rng.integers(0, 2, 3)) * quadratic
    held = Highs(program(np.zeros(3), A, np.zeros(7), P=P, zero=zero, nonneg=7 - zero))
    for _ in range(3):
        held.update(replace(held.program, c=rng.normal(size=3), b=rng.integers(-1, 6, 7) * 1.0))
        result, expected = held.solve(), solve(held.program)
        if result.status is Status.INFEASIBLE:  # it may have a direction of descent as well
            expected = solve(replace(held.program, c=np.zeros(3)))
        assert result.status in SETTLED, result.message
        if expected.status in SETTLED:
            assert result.status is expected.status
            assert result.objective == pytest.approx(expected.objective, 1e-6, 1e-5, nan_ok=True)


@pytest.mark.parametrize("name", ["b", "c", "A"])
def test_the_basis_is_kept(name):
    first = linear().program
    held = Highs(first)
    assert held.solve().iterations > 10
    held.update(replace(first, **{name: 1.01 * getattr(first, name)}))
    result = held.solve()
    assert (result.status, result.iterations) == (Status.OPTIMAL, 0)


def test_the_tolerance_decides_what_is_feasible():
    narrow = program([1, 1], [[1, 1], [-1, 0], [0, -1]], [-1e-5, 0, 0], nonneg=3)
    assert solve(narrow, "highs", Settings(tol=1e-3)).status is Status.OPTIMAL
    assert solve(narrow, "highs").status is Status.INFEASIBLE


def test_each_solve_has_its_own_time_limit():
    programs = [linear(columns=40).program]
    programs.append(replace(programs[0], b=programs[0].b + np.linspace(0, 1, 123)))
    held = Highs(programs[0], Settings(time_limit=0.15, tighten=False))
    while held._solver.api.getRunTime() < 0.2:
        programs.reverse()
        held.update(programs[0])
        assert held.solve().status is Status.OPTIMAL


def test_options(capfd):
    with pytest.raises(SettingsError, match="Did you mean 'presolve'"):
        Highs(LP.program, Settings(options={"presolv": "off"}))
    for bad in ({"presolve": "perhaps"}, {"threads": -1}, {"threads": None}, {"threads": 1.5}):
        with pytest.raises(SettingsError, match="refused the value"):
            Highs(LP.program, Settings(options=bad))
    options = {"solver": "ipm", "time_limit": 5, "output_flag": True}
    result = solve(linear().program, "highs", Settings(options=options))
    assert result.objective == pytest.approx(linear().objective)
    assert "IPX" in capfd.readouterr().out.upper()


def test_after_another_user_of_highs_with_more_threads():
    def both():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.addVar(0, 1)
        other.run()
        return solve(LP.program, "highs").objective

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(both).result() == pytest.approx(LP.objective)


def test_threads():
    known = [linear(seed) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda one: solve(one.program, "highs").objective, known))
    assert found == pytest.approx([one.objective for one in known])


def test_ctrl_c_ends_a_long_solve():
    n, rng = 4000, np.random.default_rng(0)
    entries = rng.random(10 * n), (rng.integers(n, size=10 * n), np.repeat(np.arange(n), 10))
    A = sparse.vstack([sparse.coo_array(entries, shape=(n, n)), -sparse.eye_array(n)], "csc")
    b, cones = np.repeat([1.0, 0.0], n), Cones(0, 2 * n, [])
    hard = ConicProgram(sparse.csc_array((n, n)), -np.ones(n), A, b, cones)
    held = Highs(hard, Settings(time_limit=10))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer, start = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]), perf_counter()
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            held.solve()
        assert perf_counter() - start < 3
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    held.update(replace(hard, c=np.ones(n)))
    assert held.solve().objective == pytest.approx(0)
