import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.devices.points import exact_point
from tests.networks import edit, hybrid, one_bus, solve

IDLE_AC = {"bus.w": 1, "gen.pg": 0, "gen.qg": 0}


def link(load=(0, 50), source=1, **line):
    net = one_bus(0).add("dc_bus", id=[1, 2], pd=load, vmax=1.0)
    net = net.add("dc_branch", from_bus=1, to_bus=2, **{"r": 0.1} | line)
    return net.add("dc_gen", bus=source, pmax=200, c1=10)


@pytest.mark.parametrize("poles", [1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mesh_and_a_second_grid_obey_ohms_law(poles, sign):
    v = 1 + sign * np.array([0.02, 0.0, -0.01, 0.03, 0.01])
    f, t, r = np.array([0, 1, 2, 3]), np.array([1, 2, 0, 4]), np.array([0.1, 0.2, 0.15, 0.3])
    # Bipolar: +v and -v drive the current round the loop r, and both poles carry power.
    current = poles * (v[f] - v[t]) / r
    p_from, p_to = poles * v[f] * current, -poles * v[t] * current
    sent = np.bincount(f, p_from, 5) + np.bincount(t, p_to, 5)
    sources = np.flatnonzero(sent > 0)
    net = one_bus(0).add("dc_bus", id=np.arange(5), pd=100 * np.maximum(-sent, 0))
    net = net.add("dc_branch", from_bus=f, to_bus=t, r=r, poles=poles)
    net = net.add("dc_gen", bus=sources, pmax=500)
    values = {"dc_bus.w": v**2, "dc_gen.pg": sent[sources], "dc_branch.p_from": p_from}
    point = exact_point(net, IDLE_AC | values | {"dc_branch.l": (poles * current) ** 2})
    assert_allclose(point["dc_branch.p_to"], 100 * p_to)
    assert_allclose(point["dc_branch.p_loss"], 100 * r * current**2)


@pytest.mark.parametrize(("load", "source"), [((0, 50), 1), ((50, 0), 2)])
def test_the_optimum_in_each_direction(load, source):
    far = (1 + np.sqrt(1 - 4 * 0.1 * 0.5)) / 2  # v (1 - v) / r = 0.5
    sol = solve(link(load, source))
    assert sol.dc_gen.pg[0] == pytest.approx(50 / far)
    assert sol.dc_bus.vm.min() == pytest.approx(far)
    assert sol.check().physical
    assert solve(link(load, source), objective="loss").objective == pytest.approx(50 / far - 50)


@pytest.mark.parametrize(
    ("ratings", "backward", "received"),
    [
        ("mva", False, 29.1),
        ("mva", True, 29.1),
        ("current", False, 29.1),
        ("current", True, 29.1),
        ("receiving", False, 30),
        ("receiving", True, 29.1),
    ],
)
def test_ratings(ratings, backward, received):
    net = link((50, 0), 2, rate_a=30) if backward else link(rate_a=30)
    sol = solve(net, ratings=ratings, shed_cost=100)
    assert sol.dc_bus.shed.sum() == pytest.approx(50 - received, abs=1e-4)
    assert sol.dc_branch.loading[0] == pytest.approx(100, abs=1e-3)


def test_dc_is_lossless_with_a_linear_voltage_drop():
    sol = solve(link(), "dc")
    assert sol.dc_gen.pg[0] == pytest.approx(50)
    assert -np.diff(sol.dc_bus.vm**2)[0] == pytest.approx(2 * 0.1 * 0.5)


def test_a_line_without_resistance_has_no_gap():
    check = solve(link(r=0, rate_a=100), ratings="current").check()
    assert check.physical
    assert check.cone_gap == 0


def test_the_check_sees_a_burnt_surplus_and_spill_avoids_it():
    net = link().set({"dc_gen.pmin": 60})
    sol = solve(net)
    real = 0.1 * (0.6 / sol.dc_bus.vm[0]) ** 2 * 100
    check = sol.check()
    assert not check.physical
    assert check.fictitious_mw == pytest.approx(10 - real, abs=1e-4)
    assert "dc_branch row 1" in check.where["fictitious_mw"]
    spilled = solve(net, spill_cost=0.001, tie_break=1)
    assert spilled.dc_bus.spill[0] > 7
    assert spilled.check().physical


def test_load_without_a_source():
    net = hybrid().add("dc_bus", id=[21, 22], pd=[3, 4])
    net = net.add("dc_branch", from_bus=21, to_bus=22, r=0.1)
    with pytest.raises(co.InputError, match="dc_bus 21 has 7 MW of load, but no converter"):
        co.compile(net)
    with pytest.raises(co.InputError, match="dc_bus 1 has 50 MW"):
        co.compile(edit(link(), "dc_gen.status", 0, 0))
    assert_allclose(solve(net, shed_cost=100).dc_bus.shed, [0, 0, 0, 3, 4], atol=1e-4)
