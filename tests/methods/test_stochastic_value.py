"""CVaR, evaluation, and the values of planning and of foresight."""

import numpy as np
import pytest

import coneopf as co
from coneopf.methods import stochastic_value
from tests.methods.two_stage import DEMO, assert_closes, benders, demo, winds
from tests.networks import one_bus, ring

LOADS, CHANCES = np.array([40.0, 70, 100, 150]), np.array([0.4, 0.3, 0.25, 0.05])


def newsvendor(loads=LOADS, chances=CHANCES):
    return demo({"bus.pd": loads}, chances, "dc", one_bus(), shed_cost=30, spill_cost=2)


def costs(output, loads):
    return 10 * output + 30 * np.maximum(loads - output, 0) + 2 * np.maximum(output - loads, 0)


@pytest.mark.parametrize(("level", "weight"), [(0.9, 1), (0.8, 0.5), (0.9, 0)])
@pytest.mark.parametrize("many", [False, True])
def test_cvar_against_rockafellar_and_uryasev(level, weight, many):
    cp = pytest.importorskip("cvxpy")
    loads, chances = (np.linspace(20, 180, 80), np.full(80, 1 / 80)) if many else (LOADS, CHANCES)
    output, threshold = cp.Variable(), cp.Variable()
    cost = 10 * output + 30 * cp.pos(loads - output) + 2 * cp.pos(output - loads)
    tail = threshold + chances @ cp.pos(cost - threshold) / (1 - level)
    best = cp.Problem(cp.Minimize(weight * tail + (1 - weight) * chances @ cost)).solve("CLARABEL")
    assert_closes(benders(newsvendor(loads, chances), cvar=level, cvar_weight=weight), best)


def test_cvar_is_not_taken_for_an_expected_cost():
    sol = benders(newsvendor(), cvar=0.9)
    assert "Objective with CVaR at 0.9" in str(sol)
    for study in (sol.recover, sol.stochastic_value):
        with pytest.raises(co.InputError, match="cvar"):
            study()
    with pytest.raises(co.InputError, match="first-stage costs"):
        benders(demo({"gen.c1": [[16, 38, 27], [20, 30, 27]]}), cvar=0.9)


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_evaluation_by_hand(method, monkeypatch):
    monkeypatch.setattr(stochastic_value, "_BATCH", 7)
    sol = newsvendor().solve(method=method, **({"gap": 1e-6} if method == "benders" else {}))
    loads = np.random.default_rng(0).uniform(20, 160, 15)
    found, expected = sol.evaluate(co.Scenarios({"bus.pd": loads}), 0.9), costs(70, loads)
    half = 1.6448536 * expected.std(ddof=1) / np.sqrt(15)
    assert found.cost == pytest.approx(expected, rel=1e-5)
    assert found.interval == pytest.approx(expected.mean() + np.array([-half, half]), rel=1e-5)


def held(output):
    return DEMO.set({"gen.pmin": output, "gen.pmax": output})


def separately(net, columns):
    return co.compile(net, shed_cost=200).solve_many(columns, "clarabel").objective


def test_evaluation_on_other_columns():
    sol, loads = benders(demo()), {"bus.pd": np.outer([0.9, 1, 1.1], DEMO.bus.pd)}
    expected = separately(held(sol.gen.pg[0]), loads)
    assert sol.evaluate(co.Scenarios(loads)).cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("limits", [[50, 200], [50, 50], [50]])
def test_a_first_stage_beyond_a_new_limit_is_infeasible(limits):
    found = newsvendor().solve().evaluate(co.Scenarios({"gen.pmax": limits}))
    assert list(np.isinf(found.cost)) == [limit < 70 for limit in limits]
    assert found.mean == np.inf


def test_values_by_hand():
    value = newsvendor().solve().stochastic_value()
    planned = CHANCES @ costs(70, LOADS)
    assert value.evpi == pytest.approx(planned - 10 * CHANCES @ LOADS, abs=1e-3)
    assert value.vss == pytest.approx(CHANCES @ costs(CHANCES @ LOADS, LOADS) - planned, abs=1e-3)


def test_values_against_separate_solves():
    columns, chances = winds(), np.array([0.3, 0, 0.1, 0.2, 0.25, 0.15])
    sol = benders(demo(columns, chances))
    value = sol.stochastic_value()
    mean = DEMO.set({"wind.available": chances @ columns["wind.available"]})
    plan = co.compile(mean, shed_cost=200).solve().gen.pg
    assert value.stochastic == pytest.approx(sol.objective, rel=1e-6)
    assert value.wait_and_see == pytest.approx(chances @ separately(DEMO, columns), rel=1e-6)
    assert value.deterministic == pytest.approx(chances @ separately(held(plan), columns), rel=1e-5)


def test_a_plan_for_the_mean_can_be_infeasible():
    assert demo(shed_cost=None).solve().stochastic_value().vss == np.inf


def test_after_recovery_the_penalties_are_left_out():
    loads = {"bus.pd": [[0, 60, 20, 70], [0, 20, 10, 30], [0, 90, 20, 90]]}
    model = demo(loads, net=ring(), first_stage={"gen.pg": [1]})
    sol = model.solve()
    exact = sol.recover()
    value, expected = exact.stochastic_value(), sol.stochastic_value()
    assert value.deterministic == pytest.approx(expected.deterministic, rel=1e-6)
    assert value.wait_and_see == pytest.approx(expected.wait_and_see, rel=1e-6)
    assert exact.evaluate(model.scenarios).mean == pytest.approx(sol.objective, rel=1e-4)


def test_bad_arguments():
    sol, scenarios = newsvendor().solve(), co.Scenarios({"bus.pd": LOADS})
    for arguments in ([{"bus.pd": LOADS}], [scenarios, 95], [scenarios, "95%"]):
        with pytest.raises(co.InputError, match=r"takes coneopf\.Scenarios|confidence must be"):
            sol.evaluate(*arguments)
    with pytest.raises(co.InputError, match="with scenarios"):
        co.compile(DEMO).solve().stochastic_value()
