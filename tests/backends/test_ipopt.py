"""The back end `ipopt`, on programs whose answers are known without a solver."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from coneopf_backends import Settings, SettingsError, backend_class, solve
from coneopf_backends.relations import SQUARES
from tests.backends.exact_programs import RELATIONS, related
from tests.backends.programs import INFEASIBLE, KNOWN, LP, UNBOUNDED, planted, program, relatives

pytest.importorskip("casadi")


PULLED = related(*RELATIONS["norm, pulled apart"][:4])


@pytest.mark.parametrize("name", RELATIONS)
def test_each_relation_is_held(name):
    kind, c, low, high, x, y = RELATIONS[name]
    result = solve(related(kind, c, low, high), "ipopt")
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx(x, abs=1e-6)
    slopes = np.array(kind.gradient(np.array(x, float))) if any(x) else -np.array(c)
    assert result.z[-3:] == pytest.approx(-y * slopes, abs=1e-6)


@pytest.mark.parametrize("known", [*KNOWN.values(), planted(0), planted(1)])
def test_a_convex_program_gets_its_optimum_and_duals(known, capfd):
    result = solve(known.program, "ipopt")
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(known.objective, rel=1e-7)
    assert result.z == pytest.approx(known.z, abs=1e-5)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", [*INFEASIBLE, *UNBOUNDED])
def test_it_claims_nothing_that_it_cannot_prove(name):
    result = solve({**INFEASIBLE, **UNBOUNDED}[name], "ipopt")
    assert (result.status, result.ray) == ("failed", None)
    assert result.message.startswith("no point was found")


def test_more_equations_than_unknowns(capfd):
    result = solve(program([1, 1], [[1, 1], [1, -1], [2, 2]], [2, 0, 4], zero=3), "ipopt")
    assert (result.status, capfd.readouterr().err) == ("optimal", "")
    assert result.x == pytest.approx([1, 1])


def test_a_row_without_variables_is_refuted_before_the_search():
    assert solve(INFEASIBLE["empty row"], "ipopt").iterations == 0
    assert (
        solve(program([1], [[-1], [0], [0]], [0, 1, 2], nonneg=1, soc=[2]), "ipopt").status
        == "failed"
    )


def test_the_start_picks_the_local_optimum():
    hill = related(SQUARES, [-1, 0, 0], [-9, 1, -2], [9, 1, 3])
    backend = backend_class("ipopt")(hill)
    for side, objective in ((-1.5, -4), (1.5, -9)):
        backend.update(replace(hill, start=np.array([2.25, 1, side])))
        assert backend.solve().objective == pytest.approx(objective)


def test_an_update_gives_what_a_fresh_solve_does():
    first = planted(2).program
    backend = backend_class("ipopt")(first)
    for other in relatives(first, "PcAb", 2):
        backend.update(other)
        assert backend.solve().objective == pytest.approx(solve(other).objective, rel=1e-6)


def test_an_update_can_turn_a_row_into_a_bound_or_a_constant():
    rows = program([1, 2], [[1, 1], [1, 1], [-1, 0], [0, -1]], [3, 3, 0, 0], zero=2, nonneg=2)
    backend = backend_class("ipopt")(rows)
    A = rows.A.copy()
    A.data[[1, 3, 4]] = 0.0  # the first row fixes x0, and the second is 0 = 0
    backend.update(replace(rows, A=A, b=np.array([2.0, 0, 0, 0])))
    assert backend.solve().z == pytest.approx([-1, 0, 0, 2], abs=1e-6)


@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"time_limit": 1e-9}])
def test_limits(limit):
    assert solve(PULLED, "ipopt", Settings(**limit)).status == "limit"


def test_max_iter_counts_the_solves_before_and_after_a_norm_is_held():
    needed = solve(PULLED, "ipopt").iterations
    assert solve(PULLED, "ipopt", Settings(max_iter=needed - 2)).iterations == needed - 2


@pytest.mark.parametrize("options", [{"nope": 1}, {"tol": "x"}, {"mu_strategy": "x"}])
def test_bad_options_are_refused(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        solve(LP.program, "ipopt", Settings(options=options))


def test_threads_get_the_answers_of_one():
    programs = [planted(seed).program for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda p: solve(p, "ipopt").objective, programs))
    assert together == [solve(p, "ipopt").objective for p in programs]


def test_ctrl_c_ends_a_solve():
    crawl = {"mu_strategy": "monotone", "mu_linear_decrease_factor": 0.9999}
    crawl |= {"mu_superlinear_decrease_power": 1.00001, "mu_allow_fast_monotone_decrease": "no"}
    backend = backend_class("ipopt")(LP.program, Settings(None, 10**6, 5, options=crawl))
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            backend.solve()
    finally:
        timer.cancel()
    assert solve(LP.program, "ipopt").status == "optimal"
