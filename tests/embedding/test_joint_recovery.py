"""Recovery keeps a Joint's variables, rows, costs and injections."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import FORMULATIONS, edit, ring, solve

DEMO = co.read("demo")
WIND = {"wind.available": [[30, 40], [10, 20]]}
CASES = {
    "plain": {},
    "periods": {"periods": co.Periods(WIND, hours=[1, 3])},
    "scenarios": {"scenarios": co.Scenarios(WIND, [0.4, 0.6]), "first_stage": {"gen.pg": [1]}},
    "rare": {"scenarios": co.Scenarios(WIND, [1 - 1e-9, 1e-9])},
    "outages": {"contingencies": {"branch": [5], "vsc": [0]}},
}


@pytest.mark.parametrize(
    ("formulation", "case"),
    [
        ("soc", "plain"),
        ("dc", "plain"),
        *zip(("loop", "dc", "soc", "loop", "dc"), CASES, strict=True),
    ],
)
def test_an_injection_is_less_load(formulation, case):
    model = co.compile(DEMO, formulation, **CASES[case])
    joint = co.Joint(model)
    joint.inject(model, 3, 40.0)
    answer = joint.solve()
    less = solve(edit(DEMO, "bus.pd", 2, 130), formulation, **CASES[case])
    assert answer.solution(model).check().mismatch_mw == pytest.approx(
        less.check().mismatch_mw, abs=0.05
    )
    expected = less.recover()
    exact = (
        answer.recover().solution(model) if case != "plain" else answer.solution(model).recover()
    )
    assert exact.status == "optimal"
    assert exact.objective == pytest.approx(expected.objective, rel=2e-5)
    np.testing.assert_allclose(exact.gen.pg, expected.gen.pg, atol=0.3)
    assert exact.check().physical
    assert np.abs(exact.power_flow().bus.p_slack).max() < 1e-2


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_own_variables_rows_and_costs_are_a_generator(formulation):
    model = co.compile(ring(), formulation)
    joint = co.Joint(model)
    p = joint.variable()
    joint.inject(model, 4, p)
    most = joint.add(p <= 25)
    joint.cost(5 * p)
    joint.square_cost(p, 0.1)
    joint.add(joint.result(model, "gen.pg")[1] >= 60)
    exact = joint.solve().recover()
    same = ring().add("gen", bus=4, pmax=25, qmin=0, qmax=0, c1=5, c2=0.1)
    expected = solve(edit(same, "gen.pmin", 1, 60)).recover()
    assert exact.status == "optimal"
    assert exact.objective == pytest.approx(expected.objective, rel=1e-5)
    assert exact.value(p) == pytest.approx(25, abs=1e-4)
    assert exact.dual(most) == pytest.approx(expected.gen.mu_pmax[2], rel=1e-2)
    assert exact.recover().objective == pytest.approx(expected.objective, rel=1e-5)


@pytest.mark.parametrize("formulations", [("soc", "loop"), ("dc", "soc"), ("dc", "dc")])
def test_two_models_are_one_network_with_a_link(formulations):
    dear = ring((5, 6, 7, 8)).set({"gen.c1": [30, 32]})
    first, second = map(co.compile, (ring(), dear), formulations)
    joint = co.Joint(first, second)
    p = joint.variable()
    joint.inject(first, 2, -p)
    joint.inject(second, 8, p)
    joint.cone(30, p)
    exact = joint.solve().recover()
    apart = edit(ring(), "bus.pd", 1, 90), edit(dear, "bus.pd", 3, 40)
    for model, net in zip((first, second), apart, strict=True):
        own = exact.solution(model)
        assert own.check().physical
        assert own.objective == pytest.approx(solve(net).recover().objective, rel=1e-5)


def test_a_row_that_no_point_meets_stays_infeasible():
    model = co.compile(ring(), "dc")
    joint = co.Joint(model)
    joint.add(joint.result(model, "gen.pg").sum() <= 150)  # nothing is left for the losses
    assert joint.solve().status == "optimal"
    assert joint.solve().recover().status == "infeasible"


def test_an_unsettled_solve_is_retried():
    model = co.compile(DEMO)
    alone, joined = model.solve(tol=1e-15), co.Joint(model).solve(tol=1e-15)
    assert "retried" in alone.message
    assert "retried" in joined.message
