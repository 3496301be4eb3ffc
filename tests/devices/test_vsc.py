from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.devices.points import exact_point
from tests.networks import hybrid, one_bus, solve

NAN = np.nan
REACTOR = {"r": 0.01, "x": 0.1}
FILTER = {"b_filter": 0.08}
TRANSFORMER = {"r_transformer": 0.004, "x_transformer": 0.06, "tap": 1.03}
LOSSES = {"loss0": 0.3, "loss_p": 0.01, "loss_i": 0.02, "loss_i2": 0.03, "g_dc": 0.2}
both_ways = pytest.mark.parametrize("sign", [1, -1])


def station(sign=1, **vsc):
    """80 MW of load on each side, at 1 pu. Power is cheaper on the DC side if sign is 1."""
    net = one_bus(80, c1=20).set({"bus.vmin": 1, "bus.vmax": 1})
    net = net.add("dc_bus", id=1, pd=80, vmin=1, vmax=1)
    net = net.add("dc_gen", bus=1, pmax=200, c1=20 - 10 * sign)
    return net.add("vsc", bus=1, dc_bus=1, **vsc)


@both_ways
@pytest.mark.parametrize("parts", list(product([{}, REACTOR], [{}, FILTER], [{}, TRANSFORMER])))
def test_an_exact_point(parts, sign):
    data = parts[0] | parts[1] | parts[2] | LOSSES
    v_conv, s_conv, v_dc = 1.04, sign * (0.5 - 0.2j), 0.98
    i_conv = np.conj(s_conv / v_conv)
    v_filter = v_conv - complex(data.get("r", 0), data.get("x", 0)) * i_conv
    i_out = i_conv - 1j * data.get("b_filter", 0) * v_filter
    v_out = v_filter - complex(data.get("r_transformer", 0), data.get("x_transformer", 0)) * i_out
    s_bus, v_bus = v_out * np.conj(i_out), abs(v_out) * data.get("tap", 1)
    loss = 0.003 + 0.01 * 0.5 + 0.02 * abs(i_conv) + 0.03 * abs(i_conv) ** 2 + 0.002 * v_dc**2
    p_dc = s_conv.real + loss

    net = station(**data, vmax=v_conv, ac_kv=135, dc_kv=240)
    net = net.set({"bus.vmin": v_bus, "bus.vmax": v_bus, "dc_bus.vmin": v_dc, "dc_bus.vmax": v_dc})
    values = {
        "bus.w": v_bus**2,
        "gen.pg": 0.8 - s_bus.real,
        "gen.qg": -s_bus.imag,
        "dc_bus.w": v_dc**2,
        "dc_gen.pg": 0.8 + p_dc,
        "vsc.w": v_conv**2,
        "vsc.p_conv": s_conv.real,
        "vsc.q_conv": s_conv.imag,
        "vsc.l": abs(i_conv) ** 2,
        "vsc.l_transformer": abs(i_out) ** 2,
        "vsc.abs_p": 0.5,
        "vsc.abs_s": abs(s_conv),
    }
    point = exact_point(net, values)
    assert point["vsc.p_loss"][0] == pytest.approx(100 * (p_dc - s_bus.real))
    peak_phase_kv = v_conv * 135 * np.sqrt(2 / 3)
    assert point["vsc.m"][0] == pytest.approx(peak_phase_kv / (v_dc * 240 / 2))

    sol = solve(net.set({"vsc.p_set": 100 * s_bus.real, "vsc.q_set": 100 * s_bus.imag}))
    assert sol.vsc.p_dc[0] == pytest.approx(100 * p_dc, abs=1e-4)
    assert sol.check().physical


@both_ways
@pytest.mark.parametrize("formulation", ["soc", "dc"])
@pytest.mark.parametrize("kind", LOSSES)
def test_no_loss_creates_energy(kind, formulation, sign):
    sol = solve(station(sign, **{kind: LOSSES[kind]}, vmax=1, rating=50), formulation)
    expected = {"loss0": 0.3, "loss_p": 0.5, "loss_i": 1, "loss_i2": 0.75, "g_dc": 0.2}[kind]
    expected *= (formulation, kind) != ("dc", "loss_i2")
    assert sol.vsc.p[0] == pytest.approx(50 * sign, abs=1e-4)
    assert sol.gen.pg[0] + sol.dc_gen.pg[0] - 160 == pytest.approx(expected, abs=1e-4)
    assert sol.vsc.p_loss[0] == pytest.approx(expected, abs=1e-4)


def test_loss_i_is_a_lower_bound_below_vmax():
    sol = solve(station(loss_i=0.02, vmax=1.25, rating=50))
    assert sol.vsc.p_loss[0] == pytest.approx(0.02 * 50 / 1.25, abs=1e-5)
    assert sol.check().mismatch_mw == pytest.approx(0.02 * (50 - 50 / 1.25), abs=1e-5)


@both_ways
@pytest.mark.parametrize(
    ("formulation", "limits", "p"),
    [
        ("soc", {"rating": 50, "qmin": 30}, 40),
        ("soc", {"rating": 50, "qmax": -30}, 40),
        ("soc", {"pmin": -25, "pmax": 25}, 25),
        ("soc", {"imax": 50, "tap": 1.25}, 40),
        ("dc", {"rating": 50}, 50),
        ("dc", {"pmin": -25, "pmax": 25}, 25),
        ("dc", {"imax": 50}, 50),
    ],
)
def test_power_and_current_limits_bind(formulation, limits, p, sign):
    sol = solve(station(sign, **limits), formulation)
    assert sol.vsc.p[0] == pytest.approx(sign * p, abs=1e-4)


@pytest.mark.parametrize(("limit", "m"), [("m_max", 0.9), ("m_min", 0.95)])
def test_modulation_limits_bind(limit, m):
    net = station(**REACTOR, **{limit: m}, p_set=30, ac_kv=135, dc_kv=240)
    sol = solve(net)
    assert sol.vsc.vm[0] == pytest.approx(m * np.sqrt(3 / 8) * 240 / 135)


@pytest.mark.parametrize(
    ("setting", "value", "result"),
    [
        ("p_set", -12, "vsc.p"),
        ("p_set", 12, "vsc.p"),
        ("q_set", 7, "vsc.q"),
        ("vac_set", 1.01, "bus.vm"),
        ("vdc_set", 0.99, "dc_bus.vm"),
    ],
)
def test_set_points_are_held(setting, value, result):
    sol = solve(hybrid().set({f"vsc.{setting}": [value, NAN, NAN]}))
    assert sol[result][0] == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize(
    "lossy",
    [
        REACTOR,
        {"loss_p": 0.01},
        {"loss_i": 0.02, "vmax": 1.25},
        {"loss_i2": 0.03},
        {"r_transformer": 0.01},
        {"r_transformer": 0.01, "b_filter": 0.05},
    ],
    ids=str,
)
def test_the_check_sees_a_burnt_surplus(lossy):
    check = solve(station(**lossy, p_set=0, q_set=0).set({"dc_gen.pmin": 81})).check()
    assert not check.physical
    assert check.mismatch_mw == pytest.approx(1, abs=0.01)
    assert check.fictitious_mw == pytest.approx(1, abs=0.01)
    assert "vsc row 1" in check.where["fictitious_mw"]


def test_the_check_sees_slack_in_a_lossless_reactor():
    check = solve(station(x=0.1, qmin=5, q_set=0, p_set=0)).check()
    assert not check.physical
    assert check.mismatch_mvar >= 5 - 1e-6
    assert check.fictitious_mvar > 4.9


def test_a_current_that_only_serves_its_limit_has_no_gap():
    net = station(**FILTER, **TRANSFORMER, imax=200, p_set=10, q_set=0)
    assert solve(net).check().cone_gap < 1e-5


def offshore(**vsc):
    """100 MW of free wind on an AC island, for 50 MW of load ashore."""
    net = one_bus(50).add("bus", id=[2, 3]).add("branch", from_bus=2, to_bus=3, r=0.01, x=0.05)
    net = net.add("wind", bus=3, rating=100).add("dc_bus", id=[1, 2])
    net = net.add("dc_branch", from_bus=1, to_bus=2, r=0.02, poles=2)
    return net.add("vsc", bus=[1, 2], dc_bus=[1, 2], **REACTOR | vsc)


@pytest.mark.parametrize("formulation", ["loop", "soc", "dc"])
def test_a_farm_on_its_own_island(formulation):
    sol = solve(offshore().set({"wind.available": 30}), formulation)
    lost = sol.branch.p_loss.sum() + sol.dc_branch.p_loss.sum() + sol.vsc.p_loss.sum()
    assert sol.wind.p[0] == pytest.approx(30)
    assert sol.gen.pg[0] == pytest.approx(20 + lost)
    assert (lost > 0.2) == sol.check().physical == (formulation != "dc")


def test_the_tie_break_closes_cones_left_slack_by_free_wind():
    assert solve(offshore()).check().fictitious_mw > 1
    sol = solve(offshore(), tie_break=0.01)
    assert sol.check().physical
    assert sol.objective == pytest.approx(0, abs=1e-6)
    # Each loss is r l, and each element is priced at abs(z) l.
    weighted = np.hypot(1, 5) * sol.branch.p_loss.sum() + np.hypot(1, 10) * sol.vsc.p_loss.sum()
    assert sol.tie_break == pytest.approx(0.01 * (weighted + sol.dc_branch.p_loss.sum()))
    assert "Tie-break, not included" in str(sol)


def test_the_tie_break_closes_cones_left_slack_by_zero_resistance():
    net = station(x=0.1, rating=50, p_set=20)
    assert not solve(net).check().physical
    sol = solve(net, tie_break=0.1)
    assert sol.check().physical
    assert sol.objective == pytest.approx(60 * 20 + 100 * 10, abs=1e-4)


@pytest.mark.parametrize("solver", ["clarabel", "lanes"])
def test_batches_and_scenarios_leave_the_tie_break_out_of_the_cost(solver):
    wind = {"wind.available": [[10], [30], [100]]}
    runs = co.compile(offshore(), tie_break=1).solve_many(wind, solver)
    assert_allclose(runs.objective, 10 * runs.gen.pg[:, 0], atol=1e-6)
    sol = solve(offshore(), scenarios=co.Scenarios(wind, [0.2, 0.3, 0.5]), tie_break=1)
    assert sol.objective == pytest.approx(10 * sol.expected("gen.pg")[0])
    assert sol.tie_break > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": [1, 2, 9]}, "vsc row 3 .*bus 9"),
        ({"dc_bus": [11, 4, 13]}, "vsc row 2 .*dc_bus 4"),
        ({"p_set": [5, NAN, NAN], "vdc_set": 1}, "row 1.*can hold p_set or vdc_set, not both"),
        ({"q_set": 0, "vac_set": [NAN, 1, NAN]}, "row 2.*can hold q_set or vac_set, not both"),
        ({"vdc_set": [1.2, NAN, NAN]}, r"vdc_set \(1.2\) is outside the voltage limits"),
        ({"vac_set": [0.5, NAN, NAN]}, r"vac_set \(0.5\) is outside the voltage limits"),
        ({"bus": [1, 1, 4], "vac_set": [1, 1.02, NAN]}, "row 1.*row 2.*different values"),
        ({"dc_bus": 11, "vdc_set": [1, NAN, 1.02]}, "row 1.*row 3.*different values"),
        ({"p_set": 0}, "every converter in the DC grid of dc_bus 11 holds p_set"),
        ({"m_max": 1, "ac_kv": 0}, "need the base voltages"),
        ({"vmax": np.inf}, "loss_i needs a finite vmax"),
        ({"tap": 0}, "tap is 0"),
    ],
)
def test_messages(change, message):
    net = hybrid().set({"dc_gen.status": 0})
    with pytest.raises(co.InputError, match=message):
        co.compile(net.set({f"vsc.{name}": value for name, value in change.items()}))
