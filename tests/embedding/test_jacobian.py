"""Derivatives of the solution against central differences, and where there are none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from coneopf.results.access import is_diagnostic
from tests.networks import dispatch, edit, everything, hybrid, one_bus, ring, solve

TOL = 1e-10
FORMULATIONS = ("dc", "loop", "soc", "ac")
RESULTS = ("gen.pg", "branch.p_from", "bus.va", "bus.lmp", "gen.mu_pmax", "branch.mu_rate_a")


def shaken(net, seed):
    draw = np.random.default_rng(seed).uniform
    names = ("bus.pd", "bus.qd", "branch.x", "gen.c1")
    return net.set({name: net[name] * draw(0.95, 1.05, len(net[name])) for name in names})


def assert_differences(solved_at, values, column, results, step=1e-3, gaps=False):
    """Along a random direction, with steps relative to the values."""
    direction = values * np.random.default_rng(0).uniform(0.2, 1, values.shape)
    sol, ahead, behind = (solved_at(values + k * step * direction) for k in (0, 1, -1))
    for name in results or [n for n in sol.units if ".mu_" in n or not is_diagnostic(n)]:
        found = np.tensordot(sol.jacobian(name, column), direction, direction.ndim)
        expected = (ahead[name] - behind[name]) / (2 * step)
        if gaps and name not in RESULTS[:2]:
            expected = np.where(np.isnan(found), np.nan, expected)
        noise = 5e-3 * np.nanmax(np.abs(expected), initial=0) + 2e-5 / step
        assert_allclose(found, expected, atol=noise, err_msg=f"{name} by {column}")


def assert_column(net, formulation, column, results=RESULTS, step=1e-3, gaps=False, **options):
    def solved_at(values):
        return solve(net.set({column: values}), formulation, TOL, **options)

    assert_differences(solved_at, net[column], column, results, step, gaps)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_every_result_of_every_device(formulation):
    for seed, net in enumerate((everything(), hybrid(facts=formulation != "dc"))):
        assert_column(shaken(net, seed), formulation, ("branch.x", "bus.pd")[seed], None)
    if formulation != "dc":  # the reactive power of its link is not unique
        assert_column(shaken(dispatch(), 2), formulation, "bus.pd", None, gaps=True)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    "column", ["gen.c1", "gen.c2", "branch.rate_a", "wind.available", "bus.vmax"]
)
def test_costs_and_limits(formulation, column):
    net = edit(shaken(everything(), 3), "branch.rate_a", 0, 15)
    results = RESULTS if formulation == "dc" else (*RESULTS, "bus.mu_vmax")
    # Those costs are small, and a small share of them is lost in the solver's noise.
    assert_column(net, formulation, column, results, step=3e-2 if column == "gen.c2" else 1e-3)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_scenarios_and_periods(formulation):
    net = ring().set({"gen.ramp_up": [12, 90]})
    loads = np.array([[0.7, 1.0], [0.8, 0.85], [0.6, 1.1]])[..., None] * net["bus.pd"]

    def solved_at(values, net=net):
        axes = {
            "scenarios": co.Scenarios({"bus.pd": values}, [0.2, 0.5, 0.3]),
            "periods": co.Periods({"gen.c1": [[20, 22], [21, 25]]}, hours=[1, 2]),
        }
        return solve(net, formulation, TOL, first_stage={"gen.pg": [0]}, **axes)

    assert solved_at(loads).jacobian("gen.pg", "bus.pd").shape == (3, 2, 2, 3, 2, 4)
    assert_differences(solved_at, loads, "bus.pd", RESULTS)
    ramps = net["gen.ramp_up"]
    assert_differences(
        lambda v: solved_at(loads, net.set({"gen.ramp_up": v})), ramps, "gen.ramp_up", RESULTS
    )


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("column", ["bus.pd", "branch.x", "branch.rate_a"])
def test_outages(formulation, column):
    net = ring().add("branch", from_bus=1, to_bus=2, r=0.03, x=0.15)
    # Under soc, flows after an outage can take any path, so only a low rating binds.
    net = net.set({"branch.rate_a": [200, 200, 200, 200, 15 if formulation == "soc" else 45]})
    options = {"contingencies": {"branch": [0, 2]}}
    assert solve(net, formulation, **options).branch.mu_rate_a[4] > 0.01
    assert_column(net, formulation, column, **options)


def test_a_hand_worked_dispatch():
    """Two generators share a load inversely to their c2, and the price rises by 2 c2 each MW."""
    sol = solve(one_bus(bus=[1, 1], c2=[0.1, 0.3]), "dc")
    assert_allclose(sol.jacobian("gen.pg", "bus.pd"), [[0.75], [0.25]], rtol=1e-6)
    assert_allclose(sol.jacobian("bus.lmp", "bus.pd"), [[0.15]], rtol=1e-6)


def test_weights_give_the_product():
    sol, weights = solve(everything(), "soc"), np.array([1.0, -2, 0.5, 3])
    for name in ("bus.lmp", "bus.vm"):
        found = sol.jacobian(name, "branch.r", weights=weights)
        assert_allclose(found, weights @ sol.jacobian(name, "branch.r"), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_limit_that_is_only_just_active(formulation, caplog):
    net = one_bus(bus=[1, 1], c2=[0.1, 0.3], pmax=[37.5, 200])
    net = net.add("bus", id=2, pd=10).add("gen", bus=2, pmax=50, c1=5)
    found = solve(net, formulation).jacobian("gen.pg", "bus.pd")
    assert_allclose(found, [[np.nan, 0], [np.nan, 0], [0, 1]], atol=1e-6)
    assert "2 of 6 derivatives of gen.pg by bus.pd" in caplog.text


@pytest.mark.parametrize("formulation", ["soc", "ac"])
def test_what_is_not_unique_spoils_nothing_else(formulation):
    net = ring().add("gen", bus=1, pmax=50, qmin=-30, qmax=60, c2=0.1, c1=18)
    found = solve(net, formulation).jacobian("gen.qg", "bus.qd")
    assert np.isnan(found).all(axis=1).tolist() == [True, False, True]
    assert np.isfinite(
        solve(net, formulation).jacobian("gen.qg", "bus.qd", weights=[1, 0, 1])
    ).all()
    assert_column(net, formulation, "bus.pd")


def test_limits_that_repeat_each_other():
    lines = {"from_bus": [1, 1], "to_bus": [2, 2], "x": 0.1, "rate_a": 10}
    gen = {"bus": [1, 2], "pmax": 100, "c1": [10, 30]}
    net = co.Network.from_tables({"bus": {"id": [1, 2], "pd": 40}, "branch": lines, "gen": gen})
    sol = solve(net, "dc")
    assert_allclose(sol.jacobian("gen.pg", "bus.pd"), np.eye(2), atol=1e-6)
    assert np.isnan(sol.jacobian("gen.pg", "branch.rate_a")).all()


def test_a_limit_that_scenarios_share_cannot_move_in_one():
    scenarios = co.Scenarios({"gen.pmax": [[30, 200], [30, 190]], "bus.pd": [[50], [60]]})
    net = one_bus(bus=[1, 1], c1=[10, 20])
    sol = solve(net, "dc", scenarios=scenarios, first_stage={"gen.pg": [0]})
    assert np.isnan(sol.jacobian("gen.pg", "gen.pmax")[..., 0]).all()


def test_limits_that_meet_move_apart():
    sol = solve(one_bus(bus=[1, 1], c1=[10, 20], pmin=[30, 0], pmax=[30, 200]), "dc")
    assert_allclose(sol.jacobian("gen.pg", "gen.pmax"), [[1, 0], [-1, 0]], atol=1e-6)
    assert_allclose(sol.jacobian("gen.pg", "gen.pmin"), 0, atol=1e-6)
    assert_allclose(sol.jacobian("gen.mu_pmax", "gen.c1"), [[-1, 1], [0, 0]], atol=1e-6)
    assert_allclose(sol.jacobian("gen.mu_pmin", "gen.c1"), 0, atol=1e-6)


def test_refusals():
    model = co.compile(ring(), "soc")
    sol, joint = model.solve(), co.Joint(model)
    joint.add(joint.result(model, "gen.pg")[0] <= 50)
    for cause, call in {
        "unknown result": lambda: sol.jacobian("gen.pgg", "bus.pd"),
        "not continuous": lambda: sol.jacobian("gen.pg", "gen.status"),
        "figure of the check": lambda: sol.jacobian("branch.cone_gap", "bus.pd"),
        "shape": lambda: sol.jacobian("gen.pg", "bus.pd", weights=[1, 2, 3]),
        "finite": lambda: sol.jacobian("gen.pg", "bus.pd", weights=[1, np.nan]),
        "Joint": lambda: joint.solve().solution(model).jacobian("gen.pg", "bus.pd"),
        "infeasible": lambda: co.compile(one_bus(900)).solve().jacobian("gen.pg", "bus.pd"),
    }.items():
        with pytest.raises(co.InputError, match=cause):
            call()
