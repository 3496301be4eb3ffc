"""The DFIG capability curve, against equations 10 to 15 of Rabiee and Soroudi."""

import numpy as np
import pytest

import coneopf as co

RATING = 80.0
MACHINES = {
    "default": {},
    "strong rotor": {"stator_imax": 0.8, "rotor_imax": 1.15, "xs": 2.5, "xm": 2.3, "slip": -0.3},
}


def farm(**machine):
    """One bus, whose generator takes whatever the farm gives."""
    gen = {"bus": [1], "pmin": -200, "pmax": 200, "qmin": -200, "qmax": 200, "c1": 10}
    net = co.Network.from_tables({"bus": {"id": [1]}, "gen": gen})
    return net.add("wind", **{"bus": 1, "rating": RATING, "dfig": True} | machine)


def reactive_limits(wind, p, v):
    """The lower and the upper candidates, in per unit of the rating."""
    a, b, c = wind.stator_imax, 1 / (1 - wind.slip) ** 2, wind.xm / wind.xs * wind.rotor_imax
    stator, rotor = (np.sqrt((k * v) ** 2 - b * p**2) for k in (a, c))
    return np.array([-(v**2) / wind.xs, -stator]), np.array([stator, rotor - v**2 / wind.xs])


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_region_is_that_of_the_equations(machine, side):
    """The region is convex, so its edges at each power and voltage describe it."""
    net = farm(**MACHINES[machine], curtailable=False)
    rng = np.random.default_rng(0)
    v = rng.uniform(0.9, 1.1, 60)
    p = np.minimum(
        rng.uniform(0, 0.999, 60) ** 0.5 * net.wind.stator_imax * (1 - net.wind.slip) * v, 1
    )
    points = {"wind.available": RATING * p[:, None], "bus.vmin": v[:, None], "bus.vmax": v[:, None]}
    net = net.set({"gen.qc1": 1.0 if side == "upper" else -1.0})
    sol = co.compile(net, "soc", scenarios=co.Scenarios(points)).solve()
    lower, upper = reactive_limits(net.wind, p, v)
    if side == "lower":
        expected = lower.max(axis=0)
        assert set(lower.argmax(axis=0)) == {0, 1}
    else:
        expected = upper.min(axis=0)
        assert machine == "default" or set(upper.argmin(axis=0)) == {0, 1}
    assert sol.wind.q[:, 0] / RATING == pytest.approx(expected, abs=1e-5)


def test_the_stator_curtails_the_farm_at_a_low_voltage():
    net = farm().set({"bus.vmin": 0.9, "bus.vmax": 0.9})
    assert co.compile(net).solve().wind.p == pytest.approx(RATING * 0.9 * 0.9 * 1.2, abs=1e-4)
    assert co.compile(net, "dc").solve().wind.p == pytest.approx(RATING, abs=1e-4)


def test_a_plain_farm_beside_it_keeps_its_own_range():
    net = farm().add("wind", bus=1, rating=50, qmax=7).set({"gen.qc1": 1.0})
    assert co.compile(net).solve().wind.q[1] == pytest.approx(7, abs=1e-4)


def test_a_machine_without_reactance_is_refused():
    with pytest.raises(co.InputError, match="needs xs and rating above 0"):
        co.compile(farm(xs=0))
