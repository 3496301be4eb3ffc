"""The formulation "ac", against a polar model, IPOPT and mismatches from complex voltages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from coneopf.solve import exact_batch, policy
from tests.devices.oracles import mismatch
from tests.networks import ODDITIES, dispatch, edit, everything, hybrid, ring, solve
from tests.security.cases import meshed

pytest.importorskip("casadi")
from bench.polar import PolarModel

RATED = ODDITIES["rated"]
LOAD = RATED.bus.pd
DEVICES = {"everything": everything(), "hybrid": hybrid(), "dispatch": dispatch()}
AXES = {
    "scenarios": co.Scenarios({"bus.qd": np.outer([0.2, 0.4], LOAD)}, [0.99, 0.01]),
    "first_stage": {"gen.pg": [1]},
    "periods": co.Periods({"bus.pd": np.outer([0.9, 1.0], LOAD)}, hours=[1, 2]),
    "contingencies": {"branch": [1]},
}
# Only slack cones can absorb what these generators must give.
SURPLUS = ring().set({"gen.pmin": [100, 75], "bus.vmin": 0.99, "bus.vmax": 1.05})


@pytest.mark.parametrize("axes", [{}, AXES], ids=["alone", "every axis"])
@pytest.mark.parametrize("name", DEVICES)
def test_every_device_has_ipopts_cost_and_prices(name, axes):
    net = DEVICES[name].set({"branch.rate_a": 0}) if axes else DEVICES[name]
    model = co.compile(net, "ac", **axes)
    sol, reference = model.solve(), model.solve("ipopt")
    assert (sol.status, sol.solver, reference.status) == ("optimal", "lanes", "optimal")
    assert sol.check().physical
    assert sol.objective == pytest.approx(reference.objective, rel=1e-6)
    assert_allclose(sol.expected("bus.lmp"), reference.expected("bus.lmp"), rtol=1e-4)
    assert 0 <= sol.gap < 0.1


def test_samples_with_outages_have_the_polar_models_prices():
    net = ring().add("branch", from_bus=1, to_bus=3, r=0.02, x=0.09, rate_a=15)
    polar, pd = PolarModel(net), np.outer(np.linspace(0.7, 1.0, 6), LOAD)
    status = 1 - np.eye(6, 5)
    samples = {"bus.pd": pd.copy(), "branch.status": status}
    runs = co.compile(net, "ac").solve_many(samples, workers=2)
    samples["bus.pd"][:] = 0  # the bounds are still those of the samples that were solved
    assert runs.optimal.all()
    for k in range(6):
        reference = polar.solve(pd=pd[k], status=status[k], tol=1e-9)
        assert runs.objective[k] == pytest.approx(reference.cost, rel=1e-6)
        assert_allclose(runs.bus.lmp[k], reference.lmp, rtol=1e-4)
        relaxed = solve(net.set({"bus.pd": pd[k], "branch.status": status[k]}), "soc")
        assert runs.bound[k] == pytest.approx(relaxed.objective, rel=1e-5)
    assert_allclose(runs.gap, 1 - runs.bound / runs.objective, atol=1e-12)


def test_only_the_relaxation_proves_infeasibility():
    cases = SURPLUS.set({"gen.pmin": 0}), SURPLUS, SURPLUS.set({"gen.pmin": 0, "gen.pmax": 10})
    expected = ["optimal", "failed", "infeasible"]
    alone = [co.compile(net, "ac").solve() for net in cases]
    assert [sol.status for sol in alone] == expected
    assert "no exact point was found" in alone[1].message
    assert [sol.diagnose().cause for sol in alone] == ["none", "unknown", "network"]
    assert alone[1].diagnose().concessions
    samples = {name: [net[name] for net in cases] for name in ("gen.pmin", "gen.pmax")}
    runs = co.compile(SURPLUS, "ac").solve_many(iter([samples]), keep=["gen.pg", "bound"])
    assert list(runs.status) == expected
    assert np.isnan(runs.gen.pg[1:]).all()
    assert_allclose(runs.bound, [sol.bound for sol in alone], rtol=1e-5)
    assert runs.bound[2] == np.inf


def test_an_optimum_that_fails_the_independent_check_is_inaccurate(monkeypatch):
    for module in (policy, exact_batch):
        monkeypatch.setattr(module, "mismatch_by_copy", lambda point: np.ones(point.leading or 1))
    model = co.compile(RATED, "ac")
    assert model.solve().status == "inaccurate"
    assert set(model.solve_many({"bus.pd": [LOAD, LOAD]}).status) == {"inaccurate"}


@pytest.mark.parametrize(("case", "bus", "mw"), [("case141", 87, 8.2212), ("case33bw", 18, 1.1509)])
def test_hosting_capacity(case, bus, mw):
    net = co.read(case)
    light = {"bus.pd": 0.3 * net.bus.pd, "bus.qd": 0.3 * net.bus.qd}
    free = {"gen.c1": 0, "gen.c2": 0, "gen.pmin": -100, "bus.vmax": np.minimum(net.bus.vmax, 1.05)}
    net = net.set(light | free).add("wind", bus=bus, rating=100, cost=-1)
    relaxed = solve(net, "soc")
    assert relaxed.wind.p[0] > 10 * mw
    for sol in (relaxed.recover(), solve(net, "ac")):
        assert sol.status == "optimal", sol.message
        assert sol.wind.p[0] == pytest.approx(mw, abs=1e-4)
    runs = co.compile(net, "ac").solve_many({"wind.available": [50, 60]})
    assert runs.optimal.all()
    assert_allclose(runs.wind.p, mw, atol=1e-4)


def test_every_set_point_fixed():
    free, held = solve(RATED, "ac"), np.array([True, False, True, False])
    limits = ("bus.vmin", "bus.vmax")
    net = ring().set({name: np.where(held, free.bus.vm, RATED[name]) for name in limits})
    net = edit(edit(net, "gen.pmin", 1, free.gen.pg[1]), "gen.pmax", 1, free.gen.pg[1])
    sol = co.compile(net).solve().recover()
    assert sol.status == "optimal"
    assert_allclose(sol.gen.qg, free.gen.qg, atol=1e-3)


def test_screening_finds_the_cost_of_listing_every_outage():
    net = ring().add("branch", from_bus=1, to_bus=3, r=0.02, x=0.09)
    net = net.set({"branch.rate_a": [65, 80, 80, 80, 80]})
    model = co.compile(net, "ac", contingencies=["branch"])
    sol, listed = model.solve(), model.solve("ipopt", method="extensive")
    assert 0 < len(sol.security.included) < 5
    assert sol.objective == pytest.approx(listed.objective, rel=1e-6)
    assert sol.objective > solve(net, "ac").objective + 0.1
    assert np.abs(mismatch(net, sol)).max() < 1e-4
    runs = model.solve_many({"bus.pd": [LOAD, 0.9 * LOAD]})
    assert runs.objective[0] == pytest.approx(sol.objective, rel=1e-6)
    assert (runs.bound <= runs.objective).all()


@pytest.mark.parametrize(
    "net",
    [ring().add("hvdc", from_bus=1, to_bus=3, pmin=-30, pmax=30, loss1=0.3), meshed(loss1=0.6)],
    ids=["alone at the kink", "held there by outages"],
)
def test_ipopt_lists_outages_beside_an_idle_link(net):
    """Each outage repeats abs(p) at its kink. A link that cannot run has no such relation."""
    options = {"contingencies": ["branch"], "violation_cost": 300, "shed_cost": 500}
    sol, closed = (
        co.compile(case, "ac", **options).solve("ipopt", method="extensive")
        for case in (net, net.set({"hvdc.pmin": 0, "hvdc.pmax": 0}))
    )
    assert sol.status == "optimal", sol.message
    assert sol.objective == pytest.approx(closed.objective, rel=1e-6)
    assert_allclose(sol.bus.lmp, closed.bus.lmp, atol=1e-2)


def test_load_that_gives_way_after_an_outage_is_reported_and_physical():
    net = edit(ring(), "branch.x", 3, 20.0)
    sol = solve(net, "ac", contingencies={"branch": [2]}, violation_cost=1e-2)
    assert sol.check().physical
    assert {breach.limit for breach in sol.security.violations} & {"bus.pd", "bus.qd"}


def test_update_and_gradient():
    model, step = co.compile(RATED, "ac"), 0.01 * np.eye(4)[1]
    slope, costs = model.solve().gradient("branch.r")[1], []
    for sign in (1, -1):
        model.update({"branch.r": RATED.branch.r + sign * step / 10})
        costs.append(model.solve().objective)
    assert slope == pytest.approx((costs[0] - costs[1]) / 2e-3, rel=1e-3)


def test_a_first_stage_is_evaluated_exactly():
    loads = co.Scenarios({"bus.pd": np.outer([0.6, 1.0], LOAD)})
    sol = solve(RATED, "ac", scenarios=loads, first_stage={"gen.pg": [1]})
    pg, other = sol.gen.pg[0, 1], np.outer([0.9, 5.0], LOAD)
    cost = sol.evaluate(co.Scenarios({"bus.pd": other})).cost
    fixed = edit(edit(RATED, "gen.pmin", 1, pg), "gen.pmax", 1, pg)
    assert_allclose(cost, [PolarModel(fixed).solve(pd=other[0]).cost, np.inf], rtol=1e-6)
    assert sol.evaluate(co.Scenarios({"gen.pmax": [[200, pg - 1]]})).cost[0] == np.inf
    sol = solve(ring(), "ac", scenarios=loads, first_stage={"gen.pg": [1]})
    value = sol.stochastic_value()
    assert value.stochastic == pytest.approx(sol.objective, rel=1e-6)
    assert value.wait_and_see < value.stochastic <= value.deterministic


def test_a_joint_of_an_exact_and_a_convex_model():
    exact, convex = co.compile(RATED, "ac"), co.compile(ring(), "dc")
    joint = co.Joint(exact, convex)
    tie = joint.variable()
    joint.add(tie == 5)
    joint.inject(exact, 2, tie)
    joint.inject(convex, 2, -tie)
    own = joint.solve().solution(exact)
    assert own.check().physical
    reference = PolarModel(RATED).solve(pd=LOAD - [0, 5, 0, 0])
    assert own.objective == pytest.approx(reference.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("solver clarabel", lambda model: model.solve("clarabel")),
        ("solver scs", lambda model: model.solve_many({"bus.pd": [LOAD]}, "scs")),
        ("benders", lambda model: model.solve(method="benders")),
        ("a cut", lambda model: model.solve().cut("bus.pd")),
        ("a cut", lambda model: model.solve_many({"bus.pd": [LOAD]}, keep=["cut:bus.pd"])),
        ("CVXPY", lambda model: model.to_cvxpy()),
        ("(?i)cbf", lambda model: model.export("exact.cbf")),
        ("formulation dc", lambda model: model.solve_robust([0], [1])),
    ],
)
def test_what_needs_convexity_is_refused_by_name(name, call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(co.InputError, match=name):
        call(co.compile(RATED, "ac"))


def test_parquet_keeps_exact_samples_and_their_bounds(tmp_path):
    pytest.importorskip("pyarrow")
    from coneopf.output import solve_to_parquet, write_results

    model, samples = co.compile(RATED, "ac"), {"bus.pd": np.outer([0.8, 1.0], LOAD)}
    stored = solve_to_parquet(model, samples, tmp_path / "run", keep=["bus.lmp", "bound"])
    runs = model.solve_many(samples)
    assert_allclose(stored.bus.lmp, runs.bus.lmp, rtol=1e-5)
    assert_allclose(stored.gap, runs.gap, atol=1e-6)
    write_results(stored, tmp_path / "results")
    assert "bound" in (tmp_path / "results" / "samples.csv").read_text()
