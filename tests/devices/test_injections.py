"""Generators, cost curves, wind and HVDC, on cases that can be worked by hand."""

import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.networks import FORMULATIONS, one_bus, ring, solve

every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)


@every_formulation
@pytest.mark.parametrize(("qmin", "qmax"), [(-20, 0), (0, 20)])
def test_a_dispatchable_load_keeps_its_power_factor(formulation, qmin, qmax):
    net = one_bus(0, c2=0.1).add("gen", bus=1, pmin=-80, pmax=0, qmin=qmin, qmax=qmax, c1=18)
    sol = solve(net, formulation)
    assert_allclose(sol.gen.pg, [40, -40], atol=1e-4)
    assert sol.gen.qg[1] == pytest.approx((qmin + qmax) / 2 * (formulation != "dc"), abs=1e-4)


def test_the_capability_curve_trades_active_for_reactive_power():
    net = one_bus(100, pc2=100, qc1max=60, qc2max=20, qc1min=-60, qc2min=-20)
    net = net.add("gen", bus=1, pmax=100, qmin=0, qmax=0, c1=30)
    for qd in (40, -40):
        assert_allclose(solve(net.set({"bus.qd": qd})).gen.pg, [50, 50], atol=1e-4)


@every_formulation
@pytest.mark.parametrize(
    ("load", "cost", "price"), [(20, 205, 10), (70, 1105, 30), (120, 2605, 30)]
)
def test_piecewise_linear_cost(formulation, load, cost, price):
    net = one_bus(load, c1=0).add("cost_point", gen=0, power=[0, 50, 100], cost=[5, 505, 2005])
    sol = solve(net, formulation)
    assert (sol.objective, sol.bus.lmp[0]) == pytest.approx((cost, price))


@every_formulation
def test_piecewise_linear_reactive_cost(formulation):
    net = one_bus().set({"bus.qd": -10})
    net = net.add("cost_point", gen=0, power=[-50, 0, 50], cost=[100, 0, 200], reactive=1)
    assert solve(net, formulation).objective == pytest.approx(500 + 20 * (formulation != "dc"))


def test_rounding_is_tolerated_but_real_nonconvexity_is_refused():
    net, points = one_bus(60, c1=0), {"gen": 0, "power": [0, 30, 60]}
    rounded = net.add("cost_point", **points, cost=[0, 300.01, 600])
    assert solve(rounded).objective == pytest.approx(600, abs=0.03)
    with pytest.raises(co.InputError, match=r"gen row 1.*not convex"):
        net.add("cost_point", **points, cost=[0, 320, 600])


@pytest.mark.parametrize("formulation", ["loop", "soc"])
def test_without_costs_only_loss_can_be_minimised(formulation):
    net = ring(costs=False)
    sol = solve(net, formulation, objective="loss")
    total = solve(net.set({"gen.c1": 1}), formulation).objective
    assert sol.objective == pytest.approx(total - net.bus.pd.sum(), abs=1e-5)
    with pytest.raises(co.InputError, match="no generator costs"):
        co.compile(net, formulation)


@every_formulation
@pytest.mark.parametrize(
    ("curtailable", "available", "cost", "used"),
    [(True, 30, 2, 30), (True, 80, 2, 50), (True, 30, 15, 0), (False, 30, 15, 30)],
)
def test_wind(formulation, curtailable, available, cost, used):
    farm = {"available": available, "cost": cost, "curtailable": curtailable}
    sol = solve(one_bus(50).add("wind", bus=1, rating=100, **farm), formulation)
    assert sol.objective == pytest.approx(cost * used + 10 * (50 - used))
    assert sol.wind.curtailed[0] == pytest.approx(available - used, abs=1e-4)


@every_formulation
def test_surplus_must_take_wind_is_infeasible(formulation):
    net = one_bus(50).add("wind", bus=1, rating=80, curtailable=False)
    assert co.compile(net, formulation).solve().status == "infeasible"


def test_the_reactive_range_of_wind_grows_with_what_is_available():
    net = one_bus(qc1=1).add("wind", bus=1, rating=100, available=30, qmax=2, q_ratio=0.1)
    assert solve(net).wind.q[0] == pytest.approx(5, abs=1e-4)


def linked(costs, pmin, pmax):
    """Two buses with 50 MW of load each, joined by the link alone."""
    tables = {
        "bus": {"id": [1, 2], "pd": 50},
        "gen": {"bus": [1, 2], "pmax": 200, "c1": costs},
        "hvdc": {"from_bus": 1, "to_bus": 2, "pmin": pmin, "pmax": pmax, "loss0": 1, "loss1": 0.05},
    }
    return co.Network.from_tables(tables)


@every_formulation
@pytest.mark.parametrize(
    ("costs", "pmin", "pmax", "p"),
    [
        ([10, 30], -20, 40, 40),
        ([30, 10], -20, 40, -20),
        ([30, 10], -20, 0, -20),
        ([30, 10], 0, 40, 0),
        ([10, 10.1], -20, 40, 0),
    ],
)
def test_hvdc_loses_power_in_both_directions(formulation, costs, pmin, pmax, p):
    sol = solve(linked(costs, pmin, pmax), formulation)
    assert_allclose(sol.gen.pg, [50 + p, 50 - p + 1 + 0.05 * abs(p)], atol=1e-3)
    assert sol.check().fictitious_mw < 1e-4


def test_hvdc_that_burns_power_is_reported():
    sol = solve(linked([-10, -10], -20, 40).set({"gen.c2": [1, 0], "gen.c1": [-110, -10]}))
    exact = 1 + 0.05 * abs(sol.hvdc.p[0])
    assert sol.check().fictitious_mw == pytest.approx(sol.gen.pg.sum() - 100 - exact)
    assert not sol.check().physical
