"""STATCOMs, SVCs, the generator circle and the two-terminal link."""

import numpy as np
import pytest

import coneopf as co
from tests.devices.points import exact_point
from tests.networks import one_bus, solve

both_ways = pytest.mark.parametrize("sign", [1, -1])


def reactive_load(sign):
    """A bus at 1.05 pu whose generator charges for reactive power of the load's sign."""
    net = one_bus(qc1=sign * 5.0)
    return net.set({"bus.qd": sign * 40, "bus.vmin": 1.05, "bus.vmax": 1.05})


@both_ways
@pytest.mark.parametrize("z", [0j, 0.01 + 0.1j])
def test_an_exact_statcom_point(z, sign):
    v_conv, v_dc = 1.02, 0.95
    s_conv = -0.001 * v_dc**2 + 0.2j * sign
    current = np.conj(s_conv / v_conv)
    v_bus = v_conv - z * current
    s_bus = v_bus * np.conj(current)
    values = {
        "bus.w": abs(v_bus) ** 2,
        "gen.pg": 0.5 - s_bus.real,
        "gen.qg": -s_bus.imag,
        "statcom.w": v_conv**2,
        "statcom.w_dc": v_dc**2,
        "statcom.q_conv": s_conv.imag,
        "statcom.l": abs(current) ** 2,
    }
    point = exact_point(one_bus().add("statcom", bus=1, r=z.real, x=z.imag, g_dc=0.1), values)
    assert point["statcom.p_loss"][0] == pytest.approx(-100 * s_bus.real)


def test_a_statcom_runs_to_its_rating_and_draws_its_losses():
    sol = solve(reactive_load(1).add("statcom", bus=1, r=0.01, x=0.1, rating=20, g_dc=0.1))
    loss = 0.1 * 0.9**2 + 100 * 0.01 * (0.2 / sol.statcom.vm[0]) ** 2
    assert sol.statcom.q_conv[0] == pytest.approx(20, abs=1e-3)
    assert sol.gen.pg[0] == pytest.approx(50 + loss, abs=1e-4)
    assert sol.check().physical


def test_the_check_sees_a_statcom_that_absorbs_beyond_its_rating():
    net = reactive_load(-1).set({"gen.qmin": -10})
    check = solve(net.add("statcom", bus=1, r=0.01, x=0.1, rating=20, vmin=0.9)).check()
    assert not check.physical
    assert check.fictitious_mvar > 9
    assert check.fictitious_mw == pytest.approx(check.fictitious_mvar / 10)
    assert "statcom row 1" in check.where["mismatch_mvar"]


@pytest.mark.parametrize(("sign", "b"), [(1, 20), (-1, -10)])
def test_an_svc_is_a_susceptance(sign, b):
    net = reactive_load(sign).add("svc", bus=1, bmin=-10, bmax=20)
    q = -(1.05 * np.conj(1j * b / 100 * 1.05)).imag
    exact_point(net, {"bus.w": 1.05**2, "gen.pg": 0.5, "gen.qg": 0.4 * sign - q, "svc.q": q})
    sol = solve(net)
    assert (sol.svc.q[0], sol.svc.b[0]) == pytest.approx((100 * q, b))


@pytest.mark.parametrize(("table", "row"), [("statcom", {}), ("svc", {"bmin": -5, "bmax": 5})])
def test_dc_refuses_reactive_devices_however_they_are_switched_on(table, row):
    off = one_bus().add(table, bus=1, status=0, **row)
    model, status = co.compile(off, "dc"), f"{table}.status"
    for attempt in (
        lambda: co.compile(off.set({status: 1}), "dc"),
        lambda: co.compile(off, "dc", scenarios=co.Scenarios({status: [0, 1]})),
        lambda: model.update({status: 1}),
        lambda: model.solve_many({status: [[0], [1]]}),
    ):
        with pytest.raises(co.InputError, match=f"{table} row 1.*dc formulation cannot"):
            attempt()
    assert model.solve().objective == pytest.approx(500)


@both_ways
@pytest.mark.parametrize(("formulation", "p"), [("soc", 40), ("dc", 50)])
def test_the_generator_circle(formulation, p, sign):
    net = one_bus(80, smax=50).add("gen", bus=1, pmax=80, qmin=0, qmax=0, c1=30)
    net = net.set({"bus.qd": 30 * sign})
    exact_point(net, {"bus.w": 1, "gen.pg": 0.4, "gen.qg": [0.3 * sign, 0]})
    assert solve(net, formulation).gen.pg[0] == pytest.approx(p, abs=1e-4)


def linked(**gen):
    net = one_bus(**gen).add("bus", id=2, pd=50).add("gen", bus=2, pmax=200, c1=20)
    return net.add("hvdc", from_bus=1, to_bus=2, pmin=-40, pmax=40, loss0=1, loss1=0.05)


@both_ways
def test_an_exact_hvdc_point(sign):
    p = 0.3 * sign
    values = {"bus.w": 1, "gen.pg": [0.5 + p, 0.5 - p + 0.01 + 0.015], "gen.qg": 0}
    link = {"hvdc.p": p, "hvdc.abs_p": 0.3, "hvdc.q_from": 0, "hvdc.q_to": 0}
    assert exact_point(linked(), values | link)["hvdc.p_loss"][0] == pytest.approx(2.5)


def test_the_check_sees_a_surplus_burnt_in_a_link():
    sol = solve(linked(pmin=50, pmax=50).set({"gen.pmin": [50, 52]}))
    assert sol.check().fictitious_mw == pytest.approx(1, abs=1e-5)
    assert not sol.check().physical
