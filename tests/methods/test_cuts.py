"""A cut lies below the optimum, and touches it at its own point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.networks import one_bus


def test_a_limit_that_differs_between_samples():
    net = one_bus(100, bus=[1, 1], pmax=[200, 50], c1=[30, 0]).add("wind", bus=1, rating=20)
    samples = {"gen.pmax": [[200, 10], [200, 40]], "wind.available": [[10], [10]]}
    runs = co.compile(net, "dc").solve_many(samples, keep=["cut:wind.available"])
    assert_allclose(runs.cut()({"wind.available": [[10], [10]]}), [2400, 1500], rtol=1e-6)


def test_benders_with_a_limit_that_differs_between_periods():
    net = one_bus(100, bus=[1, 1, 1], c1=[20, 50, 0]).add("wind", bus=1, rating=30)
    model = co.compile(
        net,
        "dc",
        periods=co.Periods({"gen.pmax": [[200, 200, 10], [200, 200, 40]]}),
        scenarios=co.Scenarios({"wind.available": [[0], [10], [30]]}),
        first_stage={"gen.pg": [0]},
        shed_cost=1000,
    )
    sol = model.solve(method="benders")
    assert sol.status == "optimal"
    assert sol.iterations < 15
    assert sol.objective == pytest.approx(model.solve().objective, rel=1e-4)


def battery(pmin, pmax, prices):
    net = one_bus(50, c1=100).add("pool", bus=1, price=0)
    losses = {"eta_charge": 0.9, "eta_discharge": 0.85}
    net = net.add("storage", bus=1, pmin=pmin, pmax=pmax, emax=40, initial=10, **losses)
    periods = prices and co.Periods({"pool.price": np.array(prices)[:, None]})
    return co.compile(net, "dc", periods=periods)


@pytest.mark.parametrize("at", [(-10, 8), (-3, 30), (0, 0), (-5, 0), (0, 5)])
@pytest.mark.parametrize("prices", [[10, 60, 20, 80], [-20, -30, 60, -5]])
def test_the_size_of_a_battery(at, prices):
    def values(point):
        return {"storage.pmin": [point[0]], "storage.pmax": [point[1]]}

    sol = battery(*at, prices).solve()
    cut = sol.cut(["storage.pmin", "storage.pmax"])
    if min(prices) >= 0:
        assert cut(values(at)) == pytest.approx(sol.objective, rel=1e-6)
    for other in [at, (-20, 20), (-1, 40), (-40, 1), (0, 0), (1, 2), (-6, -2)]:
        assert -np.inf < cut(values(other)) <= battery(*other, prices).solve().objective + 1e-4


def test_the_size_of_a_battery_in_a_batch():
    samples = {"storage.pmax": [[2.0], [5.0], [30.0]], "pool.price": [[40], [50], [60]]}
    runs = battery(-10, 8, None).solve_many(samples, keep=["cut:storage.pmax"])
    assert_allclose(runs.cut().slope["storage.pmax"], [[-40], [-50], [0]], atol=1e-4)
    assert_allclose(runs.cut()({"storage.pmax": samples["storage.pmax"]}), runs.objective, 1e-6)
