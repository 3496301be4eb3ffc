"""Prices against finite differences of the optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.devices.test_phase_shifter import two_paths
from tests.networks import (
    FORMULATIONS,
    ODDITIES,
    dispatch,
    edit,
    everything,
    hybrid,
    one_bus,
    ring,
    solve,
)

TOL = 1e-10
every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)


def slope(net, name, row, direction, **options):
    """The optimum's one-sided derivative as a cell moves in a direction, to second order."""
    step = (
        2e-4
        if ".v" in name or ".m_" in name or ".tap" in name
        else 2e-3
        if ".ang" in name
        else 2e-2
    )
    moved = (edit(net, name, row, net[name][row] + direction * k * step) for k in range(3))
    optima = [co.compile(each, **options).solve(tol=TOL).objective for each in moved]
    return np.dot([-1.5, 2, -0.5], optima) / step


def assert_shadow_price(net, name, row, binds=True, **options):
    price = solve(net, tol=TOL, **options).expected(name.replace(".", ".mu_"))[row]
    expected = -slope(net, name, row, -1 if "min" in name else 1, **options)
    assert not binds or abs(expected) > 1e-2
    assert price == pytest.approx(expected, rel=1e-3, abs=1e-3)


@every_formulation
@pytest.mark.parametrize(("result", "load"), [("bus.lmp", "bus.pd"), ("bus.lmp_q", "bus.qd")])
def test_nodal_prices(formulation, result, load):
    net = everything()
    expected = [slope(net, load, row, 1, formulation=formulation) for row in range(4)]
    assert_allclose(solve(net, formulation, TOL)[result], expected, atol=1e-3)


def test_marginal_losses():
    expected = [slope(ring(), "bus.pd", row, 1, objective="loss") for row in range(4)]
    sol = solve(ring(), objective="loss", tol=TOL)
    assert_allclose(sol.bus.lmp, expected, atol=1e-5)
    assert "$" not in sol.units["bus.lmp"]


def changed(**cells):
    """The ring with wind and a link, and with `table__column=(row, value)`."""
    net = ring().add("wind", bus=4, rating=40, available=20, cost=2)
    net = net.add("hvdc", from_bus=1, to_bus=2, pmin=-5, pmax=5, loss1=0.001, c1=-1)
    for name, (row, value) in cells.items():
        net = edit(net, name.replace("__", "."), row, value)
    return net


ACTIVE = [
    ("gen.pmax", 0, changed(gen__pmax=(0, 60))),
    ("gen.pmin", 1, changed(gen__pmin=(1, 80))),
    ("gen.pmax", 0, changed(gen__pmax=(0, 60), gen__pmin=(0, 60))),
    ("gen.pmin", 1, changed(gen__pmax=(1, 80), gen__pmin=(1, 80))),
    ("gen.pmin", 2, ring().add("gen", bus=2, pmin=-20, pmax=0, qmin=-10, qmax=0, c1=50)),
    ("gen.smax", 0, changed(gen__smax=(0, 60))),
    ("branch.rate_a", 0, changed(branch__rate_a=(0, 25))),
    ("branch.rate_a", 3, changed(branch__rate_a=(3, 20))),
    ("branch.angmax", 0, changed(branch__angmax=(0, 1))),
    ("branch.angmin", 3, changed(branch__angmin=(3, -1), branch__angmax=(3, 10))),
    ("branch.angmax", 0, changed(branch__angmin=(0, 1), branch__angmax=(0, 1))),
    ("wind.available", 0, changed()),
    ("wind.available", 0, changed(wind__curtailable=(0, 0), wind__cost=(0, 60))),
    ("wind.available", 0, changed(wind__available=(0, 0))),
    ("hvdc.pmax", 0, changed()),
    ("hvdc.pmin", 0, changed(hvdc__c1=(0, 5))),
]
REACTIVE = [
    ("bus.vmax", 0, changed()),
    ("bus.vmin", 2, changed(bus__vmax=(0, 1.03), bus__vmin=(2, 1.05))),
    ("bus.vmax", 0, changed(bus__vmax=(0, 1.0), bus__vmin=(0, 1.0))),
    ("gen.qmax", 1, changed(gen__qmax=(1, 5))),
    ("gen.qmin", 1, changed(gen__qmin=(1, 60))),
    ("wind.qmax", 0, changed()),
    ("wind.qmax", 0, changed(wind__q_ratio=(0, 0.1))),
    ("wind.qmin", 0, changed(bus__qd=(3, -30))),
    ("wind.available", 0, changed(wind__q_ratio=(0, 0.3))),
    ("hvdc.qmax_to", 0, changed()),
    ("hvdc.qmin_to", 0, changed(bus__qd=(1, -30))),
    ("hvdc.qmax_from", 0, changed(gen__qmax=(0, 0))),
    ("hvdc.qmin_from", 0, changed(gen__qmin=(0, 60))),
]

SHIFTS = [
    ("branch.shift_min", 1, two_paths(1.0)),
    ("branch.shift_max", 0, two_paths(shift_min=[-1, 0], shift_max=[1, 0])),
    ("branch.vq_min", 0, two_paths(shift_min=[-9, 0], shift_max=[9, 0], vq_min=-0.02)),
    ("branch.vq_max", 1, two_paths(vq_max=0.02)),
]


@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize(("name", "row", "net"), SHIFTS)
def test_shadow_prices_of_phase_shifters(formulation, name, row, net):
    assert_shadow_price(net, name, row, formulation=formulation)


@every_formulation
@pytest.mark.parametrize(("name", "row", "net"), ACTIVE)
def test_shadow_prices(formulation, name, row, net):
    assert_shadow_price(net, name, row, formulation=formulation)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize(("name", "row", "net"), REACTIVE)
def test_shadow_prices_of_voltage_and_reactive_limits(formulation, name, row, net):
    assert_shadow_price(net, name, row, formulation=formulation)


# A cell of `hybrid`, and a value at which it binds.
HYBRID_ACTIVE = [
    ("dc_branch.rate_a", 0, 5),
    ("dc_gen.pmax", 0, 10),
    ("vsc.rating", 0, 10),
    ("vsc.imax", 0, 10),
    ("vsc.pmin", 0, -5),
    ("vsc.pmax", 1, 5),
]
HYBRID_OTHER = [
    ("dc_bus.vmin", 1, 1.049),
    ("dc_bus.vmax", 0, 1.0),
    ("dc_gen.pmin", 0, 14),
    ("vsc.qmin", 1, 40),
    ("vsc.qmax", 2, -5),
    ("vsc.vmin", 2, 1.13),
    ("vsc.vmax", 1, 1.0),
    ("vsc.m_min", 2, 1.06),
    ("vsc.m_max", 2, 0.9),
    ("statcom.rating", 0, 2),
    ("statcom.qmin", 0, 18),
    ("statcom.qmax", 0, -15),
    ("statcom.vmin", 0, 1.115),
    ("statcom.vmax", 0, 1.0),
    ("statcom.m_min", 0, 1.135),
    ("statcom.m_max", 0, 0.9),
    ("statcom.vdc_min", 0, 1.0),
    ("statcom.vdc_max", 0, 0.95),
    ("svc.bmin", 0, 60),
    ("svc.bmax", 0, -4),
]
# What else must change for that cell to bind.
HYBRID_BESIDE = {
    "dc_bus.vmax": {"vsc.g_dc": 0},
    "dc_gen.pmin": {"dc_gen.c1": 40},
    "statcom.rating": {"vsc.qmax": 0},
    "statcom.qmin": {"bus.qd": [0, -20, 5, 25]},
    "statcom.vdc_max": {"statcom.m_max": 1},
    "svc.bmin": {"svc.bmax": 100},
}


@pytest.mark.parametrize(
    ("formulation", "name", "row", "value"),
    [("dc", *cell) for cell in HYBRID_ACTIVE]
    + [("loop", *cell) for cell in HYBRID_ACTIVE + HYBRID_OTHER],
)
def test_shadow_prices_of_dc_grids_and_facts(formulation, name, row, value):
    net = hybrid(formulation != "dc").set(HYBRID_BESIDE.get(name, {}))
    if formulation == "dc":
        net = edit(net, "branch.rate_a", 0, 20)
    assert_shadow_price(edit(net, name, row, value), name, row, formulation=formulation)


@every_formulation
def test_dc_nodal_prices(formulation):
    net = hybrid(facts=False).set({"dc_branch.rate_a": [5, 5, 60]})
    expected = [slope(net, "dc_bus.pd", row, 1, formulation=formulation) for row in range(3)]
    assert_allclose(solve(net, formulation, TOL).dc_bus.lmp, expected, atol=1e-3)


LINK = dispatch().set({"gen.p_initial": np.nan})
DISPATCH = [
    ("gen.ramp_up", 0, changed(gen__p_initial=(0, 20), gen__ramp_up=(0, 30))),
    ("gen.ramp_down", 1, changed(gen__p_initial=(1, 100), gen__ramp_down=(1, 20))),
    (
        "branch.tap_min",
        1,
        ring().set({"branch.tap_min": [0, 1.04, 0, 0], "branch.tap_max": [0, 1.1, 0, 0]}),
    ),
    (
        "branch.tap_max",
        1,
        ring().set({"branch.tap_min": [0, 0.9, 0, 0], "branch.tap_max": [0, 0.96, 0, 0]}),
    ),
    ("pool.pmax", 0, LINK),
    ("pool.pmin", 0, LINK.set({"pool.price": 40})),
    ("storage.pmax", 0, LINK),
    ("storage.emin", 0, LINK.set({"storage.emin": 8})),
    (
        "storage.pmin",
        0,
        LINK.set(
            {"storage.pmin": -2, "gen.c1": -50, "storage.eta_charge": 1, "storage.eta_discharge": 1}
        ),
    ),
]


@pytest.mark.parametrize(("name", "row", "net"), DISPATCH)
def test_shadow_prices_of_ramps_taps_storage_and_the_pool(name, row, net):
    assert_shadow_price(net, name, row, formulation="soc")


def test_every_shadow_price_is_tested():
    offered = {name for net in (everything(), hybrid()) for name in solve(net).units}
    tested = ACTIVE + REACTIVE + HYBRID_ACTIVE + HYBRID_OTHER + DISPATCH[:4] + SHIFTS
    assert {name for name in offered if ".mu_" in name} == {
        name.replace(".", ".mu_") for name, _, _ in tested
    }


def test_the_slack_side_of_a_fixed_value_is_free():
    assert solve(changed(gen__pmax=(0, 60), gen__pmin=(0, 60))).gen.mu_pmin[0] == 0


@pytest.mark.parametrize("ratings", ["current", "receiving"])
def test_other_kinds_of_rating(ratings):
    assert_shadow_price(ODDITIES["rated"], "branch.rate_a", 0, ratings=ratings)


@pytest.mark.parametrize("name", ["bus.vmin", "bus.vmax", "branch.angmin", "branch.angmax"])
def test_limits_that_also_shape_a_binding_cut(name):
    # A negative price rewards loss, which only the cuts hold back.
    net = ring().set({"gen.c1": -20, "gen.c2": 0, "gen.pmax": 999, "gen.qmax": 999})
    net = net.set({"branch.angmin": -8, "branch.angmax": 10})
    for row in range(2):
        assert_shadow_price(net, name, row, binds=False, formulation="soc")


@every_formulation
def test_scenario_prices_are_those_of_each_scenario_alone(formulation):
    net = changed(branch__rate_a=(0, 45))
    columns = {"wind.available": [[5], [0], [30]]}
    columns["bus.pd"] = np.outer([1, 1.2, 0.9], net.bus.pd)
    columns["gen.pmin"], columns["gen.pmax"] = (
        [[0, 90], [0, 0], [0, 0]],
        [[200, 90]] + [[200] * 2] * 2,
    )
    sol = solve(net, formulation, TOL, scenarios=co.Scenarios(columns, [0.2, 0.5, 0.3]))
    for s in range(3):
        alone = solve(net.set({k: v[s] for k, v in columns.items()}), formulation, TOL)
        for name in ("bus.lmp", "gen.mu_pmin", "gen.mu_pmax", "branch.mu_rate_a"):
            assert_allclose(sol[name][s], alone[name], atol=1e-3, err_msg=name)


@pytest.mark.parametrize("cost", [2, 15])
def test_the_value_of_wind_in_a_calm_scenario(cost):
    net = one_bus().add("wind", bus=1, rating=40, cost=cost)
    sol = solve(net, scenarios=co.Scenarios({"wind.available": [0, 20]}))
    assert_allclose(sol.wind.mu_available, max(10 - cost, 0), atol=1e-4)


def test_a_first_stage_limit_is_priced_in_expectation():
    scenarios = co.Scenarios({"wind.available": [5, 30]}, [0.3, 0.7])
    options = {"scenarios": scenarios, "first_stage": {"gen.pg": [0]}}
    assert_shadow_price(changed(gen__pmax=(0, 60)), "gen.pmax", 0, **options)


def test_the_price_where_all_load_is_shed():
    net = ring().add("bus", id=5, pd=10)
    expected = slope(net, "bus.pd", 4, 1, formulation="dc", shed_cost=1000)
    assert solve(net, "dc", shed_cost=1000).bus.lmp[4] == pytest.approx(expected, rel=1e-4)
