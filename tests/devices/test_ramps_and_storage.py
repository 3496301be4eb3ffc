"""Ramps, storage and the pool against answers worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.networks import one_bus, solve


def over(net, columns, hours=1.0, **options):
    return solve(net, periods=co.Periods(columns, hours), **options)


@pytest.mark.parametrize(("initial", "cheap"), [(np.nan, [50, 90, 60, 55]), (10, [30, 70, 60, 55])])
def test_a_binding_ramp(initial, cheap):
    # It gains 20 MW an hour, and must be within 5 MW of the last load half an hour before it.
    net = one_bus(ramp_up=20, ramp_down=10, p_initial=initial).add("gen", bus=1, pmax=200, c1=30)
    net = net.set({"gen.ramp_down": [10, np.inf]})
    load, hours = np.array([50, 120, 100, 55]), np.array([1, 2, 3, 0.5])
    sol = over(net, {"bus.pd": load}, hours)
    assert_allclose(sol.gen.pg[:, 0], cheap, atol=1e-4)
    assert sol.objective == pytest.approx(hours @ (30 * load - 20 * np.array(cheap)))


def test_starting_and_stopping_are_not_limited():
    net = one_bus(ramp_up=1, ramp_down=1).add("gen", bus=1, pmax=200, c1=30)
    sol = over(net, {"gen.status": [[1, 1], [0, 1], [1, 1]]})
    assert_allclose(sol.gen.pg[:, 0], [50, 0, 50], atol=1e-4)


def test_a_generator_that_cannot_reach_its_own_limits_is_refused():
    net, message = one_bus(ramp_up=20, p_initial=10), "period 3: gen row 1.* 30 MW short"
    with pytest.raises(co.InputError, match=message):
        co.compile(net, periods=co.Periods({"gen.pmin": [0, 0, 100]}))
    model = co.compile(net, periods=co.Periods({"gen.pmin": [0, 0, 70], "bus.pd": [30, 50, 70]}))
    with pytest.raises(co.InputError, match=message):
        model.update({"gen.pmin": [[0], [0], [100]]})
    assert model.solve().objective == pytest.approx(1500)


def test_a_load_that_outruns_the_ramps_is_diagnosed():
    scenarios = co.Scenarios({"bus.pd": [[[50], [60], [70]], [[50], [60], [100]]]})
    periods = co.Periods({"gen.c1": [1, 2, 3]})
    sol = co.compile(one_bus(ramp_up=20), periods=periods, scenarios=scenarios).solve()
    assert sol.status == "infeasible"
    (found,) = sol.diagnose().concessions
    assert (found.column, found.scenario, found.period) == ("gen.ramp_up", 1, 2)
    assert found.needed == pytest.approx(40.01, abs=1e-3)
    assert str(found).endswith("in scenario 2, period 3")


def battery(net, **columns):
    sizes = {"pmin": -30, "pmax": 30, "emax": 18, "eta_charge": 0.9, "eta_discharge": 0.8}
    return net.add("storage", bus=1, **sizes | columns)


@pytest.mark.parametrize(
    ("initial", "prices", "p", "energy"),
    [
        (np.nan, [10, 50], [-10, 14.4], [18, 0]),
        (np.nan, [50, 10], [7.2, -20], [0, 18]),
        (9, [10, 50], [-5, 14.4], [18, 0]),
        (9, [50, 10], [3.6, 0], [0, 0]),
    ],
)
def test_a_storage_cycle(initial, prices, p, energy):
    # Filling it takes 18 / 0.9 MWh, and emptying it gives 18 * 0.8.
    sol = over(battery(one_bus(), initial=initial), {"gen.c1": prices}, [2, 1])
    assert_allclose(np.hstack([sol.storage.p, sol.storage.energy]).T, [p, energy], atol=1e-4)
    assert_allclose(sol.storage.charge[:, 0], np.maximum(-np.array(p), 0), atol=1e-4)
    assert sol.objective == pytest.approx(np.dot([2, 1], prices * (50 - np.array(p))))
    assert sol.check().physical


def test_storage_keeps_its_energy_while_it_is_out():
    sol = over(battery(one_bus()), {"gen.c1": [10, 90, 50], "storage.status": [1, 0, 1]})
    assert_allclose(sol.storage.energy[:, 0], [18, 18, 0], atol=1e-4)


def test_simultaneous_charging_is_reported_and_recovery_removes_it():
    # Paid to consume, it fills up, and burns more by cycling at its full 30 MW in both periods.
    sol = over(battery(one_bus(), initial=0), {"gen.c1": [-10, -20]})
    assert_allclose(sol.storage.charge + sol.storage.discharge, 30, atol=1e-3)
    assert sol.storage.simultaneous.sum() > 10
    assert f"at once: {sol.storage.simultaneous.sum():.3f} MWh" in str(sol)
    assert not sol.check().physical
    exact = sol.recover()
    assert exact.status == "optimal"
    assert_allclose(exact.storage.simultaneous, 0, atol=1e-4)
    assert_allclose(exact.storage.p[:, 0], [0, -20], atol=1e-2)


def test_pool_prices_by_scenario_and_period():
    # The generator, at 10 $/MWh, runs where the pool's expected price is higher: 8, then 16.
    net = one_bus().add("pool", bus=1, price=0)
    prices = co.Scenarios({"pool.price": [[[2], [4]], [[10], [20]]]}, [0.25, 0.75])
    sol = over(net, {"bus.pd": [40, 60]}, [2, 3], scenarios=prices, first_stage=["gen.pg"])
    assert_allclose(sol.pool.p[..., 0], [[40, 0], [40, 0]], atol=1e-4)
    assert_allclose(sol.bus.lmp[:, 0, 0], [2, 10], atol=1e-4)
    assert sol.objective == pytest.approx(2 * 40 * 8 + 3 * 60 * 10)
