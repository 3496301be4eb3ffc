"""LCC links, against equations 17 to 22 of Rabiee and Soroudi and an IPOPT model."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import ring, solve

LINK = {
    "pmax": 100,
    "vd_min": 180,
    "vd_max": 220,
    "ac_kv": 110,
    "r": 12,
    "rc": 9,
    "bridges": 2,
    "tap_min": 0.5,
    "tap_max": 1.0,
    "filter_r": 10,
    "filter_i": 8,
    "qmin_r": -5,
    "qmax_r": 5,
    "qmax_i": 3,
}
SHARED = ["branch.tap", "lcc.tap_r", "lcc.tap_i"]
WIND, PROBABILITY = np.array([[90.0], [25.0]]), np.array([0.6, 0.4])


def offshore(**link):
    """The ring with a tap changer, and a DFIG farm on bus 5 that feeds bus 4."""
    net = ring().set({"branch.tap_min": [0.9, 0, 0, 0], "branch.tap_max": [1.1, 0, 0, 0]})
    net = net.add("bus", id=5).add("wind", bus=5, rating=100, dfig=True)
    return net.add("lcc", from_bus=5, to_bus=4, **LINK | link)


def two_stage(wind):
    scenarios = co.Scenarios({"wind.available": wind}, PROBABILITY)
    return solve(offshore(), "soc", scenarios=scenarios, first_stage=SHARED)


@pytest.fixture(scope="module")
def relaxed():
    return two_stage(WIND)


@pytest.fixture(scope="module")
def exact(relaxed):
    return relaxed.recover()


@pytest.fixture(scope="module")
def ipopt_cost():
    """The same problem with complex voltages, and the link in kV, kA and radians."""
    ca = pytest.importorskip("casadi")
    net, opti = offshore(), ca.Opti()
    bus, gen, branch, wind, base = net.bus, net.gen, net.branch, net.wind, net.base_mva

    def variable(low, high):
        x = opti.variable()
        opti.subject_to(opti.bounded(float(low), x, float(high)))
        opti.set_initial(x, (low + high) / 2)
        return x

    ratio = [variable(0.9, 1.1), 1, 1, 1]
    taps = {end: variable(LINK["tap_min"], LINK["tap_max"]) for end in "ri"}
    cost = 0
    for (available,), probability in zip(WIND, PROBABILITY, strict=True):
        v = list(map(variable, bus.vmin, bus.vmax))
        angle = [0, *(variable(-1, 1) for _ in range(3))]
        p, q = (-bus.pd).tolist(), (-bus.qd).tolist()
        for k, at in enumerate(gen.bus - 1):
            pg = variable(gen.pmin[k], gen.pmax[k])
            p[at] += pg
            q[at] += variable(gen.qmin[k], gen.qmax[k])
            cost += probability * (gen.c2[k] * pg**2 + gen.c1[k] * pg + gen.c0[k])
        for k, (f, t) in enumerate(zip(branch.from_bus - 1, branch.to_bus - 1, strict=True)):
            y, size = base / complex(branch.r[k], branch.x[k]), {f: v[f] / ratio[k], t: v[t]}
            for a, b in ((f, t), (t, f)):
                real = size[a] ** 2 - size[a] * size[b] * ca.cos(angle[a] - angle[b])
                imag = -size[a] * size[b] * ca.sin(angle[a] - angle[b])
                p[a] -= y.real * real + y.imag * imag
                q[a] -= y.real * imag - y.imag * real

        pw, qw = variable(0, available), variable(-100, 100)
        p[4] += pw
        q[4] += qw
        ps, qs, xs = pw / 100 / (1 - wind.slip[0]), qw / 100, wind.xs[0]
        rotor = wind.xm[0] / xs * wind.rotor_imax[0]
        opti.subject_to(ps**2 + qs**2 <= (wind.stator_imax[0] * v[4]) ** 2)
        opti.subject_to(ps**2 + (qs + v[4] ** 2 / xs) ** 2 <= (rotor * v[4]) ** 2)
        opti.subject_to(qs >= -(v[4] ** 2) / xs)

        vd = {end: variable(LINK["vd_min"], LINK["vd_max"]) for end in "ri"}
        current = (vd["r"] - vd["i"]) / LINK["r"]
        for end, at, sign in (("r", 4, -1), ("i", 3, 1)):
            vd0 = 3 * 2**0.5 / np.pi * LINK["bridges"] * taps[end] * v[at] * LINK["ac_kv"]
            alpha, phi = variable(0.08, 0.35), variable(0, 1)
            opti.subject_to(vd[end] == vd0 * ca.cos(alpha) - LINK["bridges"] * LINK["rc"] * current)
            opti.subject_to(vd[end] == vd0 * ca.cos(phi))
            p[at] += sign * vd[end] * current
            q[at] += LINK[f"filter_{end}"] * v[at] ** 2 - vd[end] * current * ca.tan(phi)
            q[at] += variable(LINK.get(f"qmin_{end}", 0), LINK[f"qmax_{end}"])
        opti.subject_to(ca.vertcat(*p, *q) == 0)
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(cost)


def assert_converter_equations(sol):
    assert sol.status == "optimal", sol.message
    lcc, bridges = sol.lcc, LINK["bridges"]
    current = (lcc.vd_r - lcc.vd_i) / LINK["r"]
    assert lcc.current == pytest.approx(current, abs=1e-6)
    for end, bus in (("r", 4), ("i", 3)):
        names = ("vd", "tap", "vac", "alpha", "phi", "p", "q")
        vd, tap, vac, alpha, phi, p, q = (sol[f"lcc.{name}_{end}"] for name in names)
        assert vac == pytest.approx(sol.bus.vm[..., [bus]] * LINK["ac_kv"])
        vd0 = 3 * np.sqrt(2) / np.pi * bridges * tap * vac
        assert vd == pytest.approx(vd0 * np.cos(alpha) - bridges * LINK["rc"] * current, abs=1e-4)
        assert np.cos(phi) == pytest.approx(vd / vd0, abs=1e-6)
        assert p == pytest.approx(vd * current, abs=1e-4)
        assert q == pytest.approx(p * np.tan(phi), abs=1e-4)
        assert alpha == pytest.approx(alpha.clip(0.08, 0.35), abs=1e-5)
        assert vd == pytest.approx(vd.clip(LINK["vd_min"], LINK["vd_max"]), abs=1e-4)
        assert tap == pytest.approx(tap.clip(LINK["tap_min"], LINK["tap_max"]), abs=1e-6)


def test_a_recovered_point_satisfies_the_converter_equations(exact):
    assert_converter_equations(exact)
    assert exact.lcc.p_r == pytest.approx(WIND, abs=1e-3)


def test_so_does_one_without_wind():
    calm = two_stage(np.array([[90.0], [0.0]])).recover()
    assert_converter_equations(calm)
    assert calm.lcc.current[1] == pytest.approx(0, abs=1e-6)


def test_the_recovered_cost_is_ipopts(exact, ipopt_cost):
    assert exact.objective == pytest.approx(ipopt_cost, rel=1e-3)


def test_the_plain_solve_is_a_lower_bound(relaxed, exact, ipopt_cost):
    assert relaxed.bound <= relaxed.objective <= min(exact.objective, ipopt_cost)


def test_only_the_plain_solve_says_that_it_is_relaxed(relaxed, exact):
    assert "LCC links and tap changers are relaxed" in str(relaxed)
    assert not relaxed.check().physical
    assert "relaxed" not in str(exact)


def test_here_and_now_taps_are_equal_across_scenarios(exact):
    for name in SHARED:
        assert exact[name][0] == pytest.approx(exact[name][1], abs=1e-9)
    assert abs(exact.lcc.alpha_i[0] - exact.lcc.alpha_i[1]) > 0.01


def test_exact_points_satisfy_the_relaxed_rows():
    """Each scenario's buses demand the powers of one random exact point."""
    rng, count = np.random.default_rng(0), 200
    p_r = np.r_[0, LINK["pmax"], rng.uniform(0, LINK["pmax"], count - 2)]
    vd_r = rng.uniform(187, LINK["vd_max"], count)
    current = p_r / vd_r
    vd = np.c_[vd_r, vd_r - LINK["r"] * current]
    alpha = rng.uniform(0, 0.43, (count, 2)).clip(0.08, 0.35)
    vd0 = (vd + LINK["bridges"] * LINK["rc"] * current[:, None]) / np.cos(alpha)
    p, q = vd * current[:, None], np.sqrt(vd0**2 - vd**2) * current[:, None]
    link = {name: value for name, value in LINK.items() if not name.endswith(("_r", "_i"))}
    net = co.Network.from_tables(
        {
            "bus": {"id": [1, 2], "type": 3},
            "gen": {"bus": [1, 2], "pmin": -9, "pmax": 9, "qmin": -9, "qmax": 9, "c2": 1, "qc2": 1},
            "lcc": {"from_bus": [1], "to_bus": [2], **link},
        }
    )
    points = {"bus.pd": p * [-1, 1], "bus.qd": -q}
    sol = solve(net, "soc", scenarios=co.Scenarios(points))
    # The generators make up, at a cost, whatever the rows cut off.
    assert np.abs([sol.gen.pg, sol.gen.qg]).max() < 0.01


def test_dc_refuses_a_link():
    with pytest.raises(co.InputError, match="lcc"):
        co.compile(offshore(), "dc")


@pytest.mark.parametrize("formulation", ["dc", "soc"])
def test_a_link_out_of_service_changes_nothing(formulation):
    net = ring().add("lcc", from_bus=1, to_bus=4, **LINK, status=0)
    sol = solve(net, formulation)
    assert sol.objective == pytest.approx(solve(ring(), formulation).objective, rel=1e-7)
    assert all(np.isfinite(sol[name]).all() for name in sol.units if name.startswith("lcc."))
    assert sol.lcc.p_r == sol.lcc.q_i == sol.lcc.current == 0
    assert sol.recover().status == "optimal"
    assert "relaxed" not in str(sol)


@pytest.mark.parametrize(
    ("column", "value"),
    [("r", 0), ("pmin", -1), ("pmax", np.inf), ("tap_min", 0), ("alpha_max", 20)],
)
def test_bad_data_is_refused(column, value):
    with pytest.raises(co.InputError, match=r"must be|firing angles"):
        co.compile(offshore(**{column: value}))
