"""Outages in DC grids and of links and storage, against cases worked by hand."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import FORMULATIONS, dispatch, hybrid

each_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)
NAN = np.nan


def star(**vsc):
    """Without losses. Bus 4 is offshore, and its 60 MW of wind land at buses 1 to 3 by DC bus 4."""
    tables = {
        "bus": {"id": [1, 2, 3, 4], "type": [3, 1, 1, 3], "pd": [50, 50, 50, 0]},
        "branch": {"from_bus": [1, 1, 2], "to_bus": [2, 2, 3], "x": 0.01},
        "gen": {"bus": [1], "pmax": 300, "qmin": -100, "qmax": 100, "c1": 10},
        "wind": {"bus": [4], "rating": 60, "available": 60},
        "dc_bus": {"id": [1, 2, 3, 4]},
        "dc_branch": {"from_bus": [4, 4, 4], "to_bus": [1, 2, 3], "r": 0.0},
        "vsc": {"bus": [1, 2, 3, 4], "dc_bus": [1, 2, 3, 4], "rating": [100, 50, 150, 100]} | vsc,
    }
    return co.Network.from_tables(tables)


def listed(net, formulation, contingencies, **options):
    """The listed answer, which must cost what the screened one does."""
    model = co.compile(net, formulation, contingencies=contingencies, **options)
    screened, sol = model.solve(), model.solve(method="extensive")
    assert screened.status == sol.status == "optimal"
    assert screened.objective == pytest.approx(sol.objective, rel=2e-6)
    return sol


def landed(sol):
    return sol.after_outages("vsc.p")


HELD = {"p_set": [NAN, 10, 30, NAN], "vdc_set": [1.0, NAN, NAN, NAN]}


@each_formulation
@pytest.mark.parametrize("lost", [{"vsc": [2]}, {"dc_branch": [2]}])
@pytest.mark.parametrize(("droop", "after"), [(NAN, [40, 20]), ([1, 2, 5, 9], [30, 30])])
def test_survivors_share_by_droop_and_let_go_of_set_points(formulation, lost, droop, after):
    sol = listed(star(droop=droop, **HELD), formulation, lost)
    assert sol.vsc.p == pytest.approx([20, 10, 30, -60], abs=1e-3)
    assert landed(sol)[0] == pytest.approx([*after, 0, -60], abs=1e-3)


@each_formulation
def test_a_stranded_offshore_island_is_dropped(formulation):
    sol = listed(star(**HELD), formulation, {"vsc": [3]})
    assert sol.security.outages[0].islanded == (4,)
    assert landed(sol)[0] == pytest.approx([0, 0, 0, 0], abs=1e-3)
    assert sol.after_outages("gen.pg")[0] == pytest.approx([150], abs=1e-3)


@each_formulation
def test_an_ac_bridge_cuts_a_converter_off(formulation):
    sol = listed(star(**HELD), formulation, {"branch": [0, 2]})
    assert [outage.islanded for outage in sol.security.outages] == [(), (3,)]
    np.testing.assert_allclose(landed(sol), [[20, 10, 30, -60], [40, 20, 0, -60]], atol=1e-3)


@each_formulation
@pytest.mark.parametrize("sent", [NAN, -60])
def test_lost_offshore_wind_is_shared_by_droop(formulation, sent):
    sol = listed(star(**HELD | {"p_set": [NAN, 10, 30, sent]}), formulation, "wind")
    assert sol.objective == pytest.approx(900, abs=0.01)
    assert landed(sol)[0] == pytest.approx([0, 0, 0, 0], abs=1e-3)


@each_formulation
def test_a_station_follows_an_island_that_has_lost_its_agc(formulation):
    net = star(**HELD).add("gen", bus=4, pmax=30, c1=1)
    sol = listed(net, formulation, {"gen": [1]})
    assert sol.vsc.p == pytest.approx([50, 10, 30, -90], abs=1e-3)
    assert landed(sol)[0] == pytest.approx([40, 5, 15, -60], abs=1e-3)


@each_formulation
def test_droop_needs_room_that_corrective_control_does_not(formulation):
    """With equal shares, the 20 MW station can take half of at most 40 MW more than it sent."""
    net = star(rating=[100, 20, 100, 100], droop=1, pmin=0 * np.ones(4) - [0, 0, 0, 100])
    net = net.set({"vsc.p_set": [NAN, NAN, 50, NAN]})
    assert co.compile(net, formulation, contingencies={"vsc": [2]}).solve().status == "infeasible"
    sol = listed(net, formulation, {"vsc": [2]}, corrective="vsc.p")
    assert sol.objective == pytest.approx(900, abs=0.01)
    assert sol.security.settings["vsc.p"][0, :3].sum() == pytest.approx(60, abs=1e-3)


@each_formulation
def test_a_dc_generator_is_replaced_by_droop(formulation):
    net = star(**HELD).add("dc_gen", bus=4, pmax=30, c1=1)
    sol = listed(net, formulation, "dc_gen")
    assert sol.vsc.p == pytest.approx([50, 10, 30, -60], abs=1e-3)
    assert landed(sol)[0] == pytest.approx([40, 5, 15, -60], abs=1e-3)


@each_formulation
def test_each_half_of_a_split_grid_balances_itself_and_other_grids_are_held(formulation):
    net = star(**HELD).set({"dc_branch.from_bus": [4, 1, 2], "dc_branch.to_bus": [1, 2, 3]})
    net = net.add("dc_bus", id=[5, 6]).add("dc_branch", from_bus=5, to_bus=6, r=0.0)
    net = net.add("vsc", bus=[1, 3], dc_bus=[5, 6], rating=40, p_set=[NAN, 7])
    sol = listed(net, formulation, {"dc_branch": [1]})
    assert landed(sol)[0] == pytest.approx([60, 0, 0, -60, -7, 7], abs=1e-3)


@each_formulation
def test_shares_follow_each_scenario_and_period(formulation):
    day = co.Periods({"wind.available": [[60], [48]]})
    second_out = co.Scenarios({"vsc.status": [[1, 1, 1, 1], [1, 0, 1, 1]]})
    sol = listed(star(**HELD), formulation, {"vsc": [2]}, periods=day, scenarios=second_out)
    by_hand = [[[40, 20, 0, -60], [28, 20, 0, -48]], [[60, 0, 0, -60], [48, 0, 0, -48]]]
    np.testing.assert_allclose(landed(sol)[:, :, 0], by_hand, atol=1e-3)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize(("kind", "name"), [("lcc", "lcc.p_r"), ("storage", "storage.p")])
def test_other_equipment_is_held_while_one_is_lost(formulation, kind, name):
    net = dispatch().set({"gen.ramp_up": 200, "gen.ramp_down": 200})
    model = co.compile(net, formulation, contingencies=["lcc", "storage", "pool"])
    sol = model.solve(method="extensive")
    assert model.solve().objective == pytest.approx(sol.objective, rel=1e-6)
    lost = [outage.kind == kind for outage in sol.security.included]
    assert abs(sol[name][0]) > 1
    expected = np.where(lost, 0, sol[name][0])
    assert sol.after_outages(name)[:, 0] == pytest.approx(expected, abs=1e-4)


@each_formulation
@pytest.mark.parametrize("corrective", [(), "vsc.p"])
def test_everything_in_a_meshed_grid(formulation, corrective):
    net = hybrid(facts := formulation != "dc").set({"branch.rate_a": 150})
    sol = listed(net, formulation, "all", corrective=corrective)
    kinds = {"branch", "gen", "load", "vsc", "dc_branch", "dc_gen", *("statcom", "svc") * facts}
    assert {outage.kind for outage in sol.security.outages} == kinds
    assert not sol.security.left_out


def test_the_summary_says_what_n_minus_1_leaves_out():
    sol = co.compile(star(), "dc", contingencies="n-1", violation_cost=100).solve()
    assert sol.security.left_out == {"wind": 1, "dc_branch": 3, "vsc": 4}
    assert all(kind in str(sol) for kind in sol.security.left_out)
