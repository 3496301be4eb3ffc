"""What follows a solve that ends neither solved nor refuted."""

from dataclasses import replace

import numpy as np
import pytest

import coneopf as co
from coneopf.solve import policy
from coneopf.solve.solver import Solver
from coneopf_backends import Status
from tests.networks import FORMULATIONS, hybrid, ring, solve


@pytest.fixture
def stumble(monkeypatch):
    """Spoil the first solves: a number is an inaccurate answer's residual, and None a failure."""

    def install(*faults):
        calls, genuine = [], Solver.solve

        def spoilt(self, program, settings=None):
            result = genuine(self, program, settings)
            calls.append((self.name, program, settings or self.settings, result))
            if len(calls) > len(faults):
                return result
            if (residual := faults[len(calls) - 1]) is None:
                nothing = {"x": result.x * np.nan, "z": result.z * np.nan, "objective": np.nan}
                return replace(result, status=Status.FAILED, **nothing)
            residuals = result.residuals._replace(primal=residual)
            return replace(result, status=Status.INACCURATE, residuals=residuals)

        monkeypatch.setattr(Solver, "solve", spoilt)
        return calls

    return install


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("loads", [None, [0.8, 1.0]])
def test_an_inaccurate_solve_is_rescaled(stumble, formulation, loads):
    net = hybrid(facts=False)
    scenarios = loads and co.Scenarios({"bus.pd": np.outer(loads, net.bus.pd)})
    plain = solve(net, formulation, scenarios=scenarios)
    calls = stumble(1e-4)
    sol = solve(net, formulation, scenarios=scenarios)
    assert sol.message.endswith("; retried, rescaled from the last iterate: optimal")
    (_, first, _, one), (_, second, _, two) = calls
    assert np.array_equal(first.A.data, second.A.data) == (formulation == "dc")
    assert sol.iterations == one.iterations + two.iterations
    assert sol.objective == pytest.approx(plain.objective, rel=1e-7)
    assert sol.bound == pytest.approx(plain.objective, rel=1e-5)
    assert sol.bus.lmp == pytest.approx(plain.bus.lmp, rel=1e-3)


def test_lanes_is_the_last_resort(stumble):
    expected = solve(ring()).objective
    stumble(None, None)
    sol = solve(ring())
    assert sol.message.endswith("; retried: failed; retried with lanes: optimal")
    assert (sol.solver, sol.objective) == ("lanes", pytest.approx(expected))


@pytest.mark.parametrize("faults", [(1e-5, 1e-3, None), (1e-3, 1e-5, 1e-4), (None, None, 1e-5)])
def test_the_best_attempt_is_kept(stumble, faults):
    stumble(*faults)
    sol = co.compile(ring()).solve()
    assert (sol.status, sol.residuals.primal) == ("inaccurate", 1e-5)


@pytest.mark.parametrize("net", [ring(), ring().set({"gen.pmax": 1})])
def test_a_settled_solve_is_not_repeated(stumble, net):
    calls = stumble()
    co.compile(net).solve()
    assert len(calls) == 1


@pytest.mark.parametrize(
    "given", [{"max_iter": 99}, {"time_limit": 99}, {"options": {"equilibrate_enable": True}}]
)
def test_the_callers_own_settings_get_one_unaltered_solve(stumble, monkeypatch, given):
    monkeypatch.setattr(policy, "LARGE", 0)
    calls = stumble(1e-4)
    assert co.compile(ring()).solve(**given).status == "inaccurate"
    ((_, _, settings, _),) = calls
    assert settings.tighten
    assert "iterative_refinement_enable" not in settings.options


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(policy, "SMALLEST_FOR_LANES", 0)


def test_clarabel_and_its_retry_follow_lanes(stumble, all_large):
    expected = co.compile(ring()).solve("clarabel").objective
    calls = stumble(None, 1e-4)
    sol = co.compile(ring()).solve()
    assert [call[0] for call in calls] == ["lanes", "clarabel", "clarabel"]
    assert "; retried with Clarabel: Solved; retried, rescaled" in sol.message
    assert (sol.status, sol.solver) == ("optimal", "clarabel")
    assert sol.objective == pytest.approx(expected)
    assert sol.iterations == sum(call[3].iterations for call in calls)


def test_lanes_is_not_tried_twice(stumble, all_large):
    calls = stumble(None, None, None)
    assert co.compile(ring()).solve().status == "failed"
    assert [call[0] for call in calls] == ["lanes", "clarabel", "clarabel"]


@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"time_limit": 1e-9}])
def test_a_limit_that_lanes_uses_up_ends_the_solve(stumble, all_large, limit):
    calls = stumble()
    assert co.compile(ring()).solve(**limit).status == "limit"
    assert [call[0] for call in calls] == ["lanes"]


def test_clarabel_is_spared_what_it_cannot_hold(stumble, monkeypatch):
    monkeypatch.setenv("CONEOPF_MEMORY_GB", "0.06")
    net = co.read("demo")
    model = co.compile(net, periods=co.Periods({"bus.pd": np.tile(net.bus.pd, (400, 1))}))
    stumble(None)
    sol = model.solve()
    assert sol.status == "failed"
    assert "not retried, as Clarabel needs about" in sol.message


def test_a_large_program_is_refined_only_in_the_retry(stumble, monkeypatch):
    monkeypatch.setattr(policy, "LARGE", 0)
    calls = stumble(1e-4)
    solve(ring())
    assert [call[2].options for call in calls] == [{"iterative_refinement_enable": False}, {}]


def test_the_duals_at_a_limit_of_the_lanes_still_give_a_bound(all_large):
    model = co.compile(co.read("demo"), "soc")
    stopped, optimum = model.solve(max_iter=8), model.solve("clarabel").objective
    assert (stopped.status, stopped.solver) == ("limit", "lanes")
    assert 0.5 * optimum < stopped.bound <= optimum
