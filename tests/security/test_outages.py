"""N-1 security under each formulation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.networks import FORMULATIONS, dispatch, edit, everything, hybrid, one_bus, ring, solve
from tests.security.cases import EVERY_KIND, after, excess, meshed, spur, thirty

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

BRIDGE = {"branch": [2]}
CONTROLS = pytest.mark.parametrize("corrective", [(), "hvdc.p"], ids=["preventive", "corrective"])


def test_n_minus_1_is_every_branch_generator_load_and_link():
    report = solve(thirty(), "dc", contingencies="n-1").security
    kinds = [outage.kind for outage in report.outages]
    assert kinds == ["branch"] * 41 + ["gen"] * 6 + ["load"] * 20 + ["hvdc"] * 2
    assert [outage.islanded for outage in report.islanding] == [(11,), (13,), (26,)]
    assert "3 cut buses off" in str(report)


def test_rows_that_are_out_of_service_are_left_out():
    net = edit(ring(), "gen.status", 1, 0)
    sol = solve(net, "dc", contingencies={"branch": [0, 2], "gen": [1]})
    assert [(o.kind, o.row) for o in sol.security.outages] == [("branch", 0), ("branch", 2)]


def two_islands():
    net = meshed().add("bus", id=[6, 7], pd=[5, 40])
    net = net.add("branch", from_bus=6, to_bus=[7, 7], r=0.01, x=0.1, rate_a=35)
    net = net.add("gen", bus=[6, 7], pmax=[90, 60], c1=[5, 50])
    return net.add("hvdc", from_bus=6, to_bus=2, pmin=-20, pmax=20)


VARIANTS = {
    "plain": meshed(),
    "lossy link": meshed(pmin=0, loss0=0.5, loss1=0.05),
    "reversed lossy link": meshed(from_bus=4, to_bus=1, pmax=0, loss1=0.05),
    "link on the spur": meshed().add("hvdc", from_bus=5, to_bus=4, pmin=2, pmax=9, loss1=0.1),
    "two islands": two_islands(),
    "shares": meshed().set({"gen.agc": [1, 3, 2]}),
    "taps and shifts": edit(edit(meshed(), "branch.shift", 1, 2), "branch.tap", 0, 0.95),
    "open branch": meshed().add("branch", from_bus=2, to_bus=4, x=0.1, status=0),
}


@CONTROLS
@pytest.mark.parametrize("name", [*VARIANTS, "case30"])
def test_a_power_flow_of_each_outage_confirms_the_dc_dispatch(name, corrective):
    net, kinds = (thirty(), "n-1") if name == "case30" else (VARIANTS[name], EVERY_KIND)
    model = co.compile(net, "dc", contingencies=kinds, corrective=corrective)
    sol = model.solve()
    assert sol.status == "optimal"
    assert sol.objective > solve(net, "dc").objective + 1
    assert sol.objective == pytest.approx(model.solve(method="extensive").objective, rel=1e-6)
    worst = max(excess(sol, outage).max() for outage in sol.security.outages)
    assert worst == pytest.approx(0, abs=2e-4)


@CONTROLS
@pytest.mark.parametrize("name", VARIANTS)
def test_every_priced_violation_equals_the_power_flows(name, corrective):
    """With tight ratings and a low price, most flows after most outages are reported."""
    net = VARIANTS[name].set({"branch.rate_b": 1})
    options = {"corrective": corrective, "emergency_rating": "rate_b", "violation_cost": 0.01}
    sol = solve(net, "dc", contingencies=EVERY_KIND, **options)
    first = {"branch.rate_b": 0, "gen.pmax": len(net.branch)}
    first["gen.pmin"] = len(net.branch) + len(net.gen)
    for outage in sol.security.outages:
        expected = np.maximum(excess(sol, outage, rating="rate_b"), 0)
        reported = np.zeros_like(expected)
        for breach in (b for b in sol.security.violations if b.outage == outage):
            reported[first[breach.limit] + breach.row] = breach.amount
        assert_allclose(reported, expected, atol=1e-3, err_msg=str(outage))


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize("control", ["hvdc.p", "vsc.p"])
def test_conic_screening_equals_listing_every_outage(formulation, control):
    net, kinds = (meshed(), EVERY_KIND) if control == "hvdc.p" else (hybrid(facts=False), "branch")
    costs = []
    for corrective in ((), control):
        model = co.compile(net, formulation, contingencies=kinds, corrective=corrective)
        sol, listed = model.solve(), model.solve(method="extensive")
        assert sol.status == listed.status == "optimal"
        assert sol.objective == pytest.approx(listed.objective, rel=1e-6)
        assert 0 < len(sol.security.included) < len(listed.security.included)
        costs.append(sol.objective)
    assert costs[0] - 0.01 > costs[1] > solve(net, formulation).objective - 1e-3
    assert sol.security.settings[control].shape == (len(sol.security.outages), len(sol[control]))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("net", [everything(), hybrid(), dispatch()], ids=["ac", "dc grid", "lcc"])
def test_every_device_takes_outages(net, formulation):
    if formulation == "dc" and len(net.dc_bus) + len(net.lcc):
        net = ring().add("storage", bus=2, pmin=-8, pmax=6, emax=20, initial=10)
    model = co.compile(net, formulation, contingencies="n-1", violation_cost=50, shed_cost=500)
    sol = model.solve()
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(model.solve(method="extensive").objective, rel=1e-6)
    assert sol.bound <= sol.objective + 1e-3
    assert all(sol[name].ndim == 1 for name in sol.units)
    assert "outages" in str(pickle.loads(pickle.dumps(sol)))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("reverse", [False, True])
def test_islanding_by_hand(formulation, reverse):
    """Bus 1 takes 2/3 of the lost export and can send 50 MW, so the export is at most 75 MW."""
    net = spur()
    if reverse:
        branch = {"from_bus": [1, 1, 3], "to_bus": 2, "x": 0.01, "rate_a": net.branch.rate_a}
        bus = {"id": net.bus.id, "pd": net.bus.pd, "type": [1, 1, 3]}
        gen = {name: net.gen[name] for name in ("bus", "pmax", "c1")}
        net = co.Network.from_tables({"bus": bus, "branch": branch, "gen": gen})
    sol = solve(net, formulation, contingencies=BRIDGE)
    assert_allclose(sol.gen.pg, [0, 15, 85], atol=1e-3)
    assert sol.objective == pytest.approx(1300, abs=0.01)
    (outage,) = sol.security.islanding
    assert outage.islanded == (3,)
    pg = after(sol, outage)[1] if formulation == "dc" else sol.after_outages("gen.pg")[0]
    assert_allclose(np.nan_to_num(pg), [50, 40, 0], atol=1e-3)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
@pytest.mark.parametrize(
    ("changes", "rating", "pg"),
    [
        ({"gen.agc": [1, 0, np.nan]}, "rate_a", [0, 40, 60]),
        ({"branch.rate_c": [28, 28, 0]}, "rate_c", [0, 6, 94]),
        ({"branch.rate_c": [28, 0, 0]}, "rate_c", [0, 15, 85]),
        ({"branch.rate_c": [28, 28, 0]}, "rate_a", [0, 15, 85]),
    ],
)
def test_shares_and_emergency_ratings_by_hand(formulation, changes, rating, pg):
    sol = solve(spur().set(changes), formulation, contingencies=BRIDGE, emergency_rating=rating)
    assert_allclose(sol.gen.pg, pg, atol=1e-3)


def test_the_side_that_can_regulate_survives():
    net = spur().set({"gen.agc": [0, 0, 1]})
    (outage,) = solve(net, "dc", contingencies=BRIDGE).security.outages
    assert outage.islanded == (1, 2)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_an_island_without_agc_is_insecure(formulation):
    sol = co.compile(one_bus(), formulation, contingencies="gen").solve()
    assert sol.status == "infeasible"
    (breach,) = sol.security.violations
    assert (breach.element, breach.amount) == ("bus 1", pytest.approx(50, abs=1e-3))


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_insecure_outages_are_named_or_priced(formulation):
    """Without generator 2 and the bridge, 90 MW of load meet lines of 50 MW."""
    net, kinds = edit(spur(), "gen.status", 1, 0), {"branch": [2], "load": [2]}
    net = edit(net.set({"gen.agc": [1, 0, 1e-9]}), "gen.pmin", 0, -20)
    net = edit(net, "gen.c1", 0, 10)
    sol = co.compile(net, formulation, contingencies=kinds).solve()
    assert sol.status == "infeasible"
    assert [(o.kind, o.row) for o in sol.security.insecure] == [("branch", 2)]
    assert sol.diagnose().cause == "security"
    assert "1 cannot be secured" in str(sol.diagnose())

    priced = solve(net, formulation, contingencies=kinds, violation_cost=7)
    assert priced.objective == pytest.approx(1000 + 7 * 40, abs=0.01)
    for found in (sol.security.violations, priced.security.violations):
        assert sorted((b.limit, b.row) for b in found) == [("branch.rate_a", k) for k in (0, 1)]
        assert_allclose([b.amount for b in found], 20, atol=0.01)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_an_infeasible_base_case_gets_the_usual_diagnosis(formulation):
    sol = co.compile(ring().add("bus", id=9, pd=12), formulation, contingencies="n-1").solve()
    assert (sol.status, sol.security.violations) == ("infeasible", [])
    assert str(sol.diagnose().concessions[0]).startswith("bus 9: bus.pd must fall by 12 MW")


def slopes(net, formulation, column, step=0.02, **options):
    model, found = co.compile(net, formulation, **options), []
    for change in np.eye(len(net[column])) * step:
        ends = []
        for sign in (1, -1):
            model.update({column: net[column] + sign * change})
            ends.append(model.solve(tol=1e-9).objective)
        found.append((ends[0] - ends[1]) / (2 * step))
    return np.array(found)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_lmp_equals_finite_differences(formulation):
    # At 70 MW the dc cost has a kink, and so no derivative.
    net, options = edit(meshed(), "bus.pd", 3, 71), {"contingencies": ["branch", "gen"]}
    sol = solve(net, formulation, **options)
    assert np.ptp(sol.bus.lmp) > 1
    assert_allclose(sol.bus.lmp, slopes(net, formulation, "bus.pd", **options), atol=0.01)
    assert_allclose(sum(sol.price_components().values()), sol.bus.lmp)


@CONTROLS
@pytest.mark.parametrize("column", ["branch.x", "branch.tap"])
def test_the_gradient_by_reactance_follows_the_distribution_factors(column, corrective):
    net = meshed().set({"branch.tap": [0.95, 1, 1, 1.02, 1, 1], "branch.rate_b": 25})
    options = {"contingencies": "n-1", "corrective": corrective}
    options |= {"emergency_rating": "rate_b", "violation_cost": 2}
    expected = slopes(net, "dc", column, step=1e-5, **options)
    assert np.abs(expected).max() > 1
    assert_allclose(solve(net, "dc", **options).gradient(column), expected, rtol=1e-2, atol=0.05)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_lmp_counts_the_outage_of_the_load_itself(formulation):
    """Generator 2 must be able to back off by 1/3 of the load, which so costs 2/3 10 + 1/3 40."""
    net = one_bus(60).add("gen", bus=1, pmax=100, c1=40, pmin=0).add("bus", id=2, pd=30)
    net = net.add("branch", from_bus=1, to_bus=2, x=0.01)
    sol = solve(net, formulation, contingencies={"load": [0]})
    assert_allclose(sol.gen.pg, [70, 20], atol=1e-3)
    assert_allclose(sol.bus.lmp, [20, 10], atol=1e-3)
    assert_allclose(sol.gen.mu_pmin, [0, 30], atol=1e-3)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_the_price_of_a_rating_counts_the_outages_in_which_it_holds(formulation):
    """One more MW on both lines lets 3 MW at 10 $/MWh replace 3 MW at 30."""
    net = spur().set({"branch.rate_b": [26, 26, 0]})
    for rating, price in (("rate_a", 60), ("rate_b", 0)):
        sol = solve(net, formulation, contingencies=BRIDGE, emergency_rating=rating)
        assert sol.branch.mu_rate_a.sum() == pytest.approx(price, abs=0.01)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_the_price_of_a_links_limit_counts_its_corrective_settings(formulation):
    net = spur().add("hvdc", from_bus=1, to_bus=2, pmin=-4, pmax=4, c2=1)
    sol = solve(net, formulation, contingencies=BRIDGE, corrective="hvdc.p")
    assert_allclose(sol.security.settings["hvdc.p"], [[4]], atol=1e-3)
    assert_allclose([sol.hvdc.p, sol.hvdc.mu_pmax, sol.hvdc.mu_pmin], [[0], [30], [0]], atol=0.01)


def test_first_stage_holds_voltages_after_an_outage():
    sol = solve(meshed(), contingencies="branch", first_stage={"bus.vm": [0, 2]})
    moved = abs(sol.after_outages("bus.vm") - sol.bus.vm).max(axis=0)
    assert moved[[0, 2]].max() < 1e-9 < 1e-4 < moved[1]
    assert sol.after_outages("gen.pmax").shape == (len(sol.security.included), 3)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_updates_equal_fresh_models(formulation):
    net = meshed().add("branch", from_bus=2, to_bus=4, r=0.02, x=0.1, rate_a=30, status=0)
    net = net.add("gen", bus=2, pmax=20, c1=5, status=0)
    switched_on = {"branch.status": 1, "gen.status": 1}
    model = co.compile(net, formulation, contingencies="n-1")
    costs = [model.solve().objective]
    for changes in ({"bus.pd": 0.9 * net.bus.pd}, {"gen.agc": [1, 3, 2, 0]}, switched_on):
        model.update(changes)
        net = net.set(changes)
        sol, fresh = model.solve(), solve(net, formulation, contingencies="n-1")
        assert sol.objective == pytest.approx(fresh.objective, rel=1e-6)
        assert sol.security.outages == fresh.security.outages
        costs.append(sol.objective)
    assert abs(np.diff(costs)).min() > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contingencies": "n-2"}, "kind of outage"),
        ({"contingencies": True}, "contingencies takes"),
        ({"contingencies": ("branch", [0, 1])}, "takes names, or a mapping"),
        ({"contingencies": {"branch": [4]}}, "positions from 0 to 3"),
        ({"corrective": "gen.pg"}, "corrective control"),
        ({"corrective": 1}, "corrective control"),
        ({"emergency_rating": "rate_d"}, "emergency rating"),
        *(({"violation_cost": bad}, "above 0") for bad in (0, np.nan, np.inf, "1")),
        ({"contingencies": None, "violation_cost": 5}, "need contingencies"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(co.InputError, match=message):
        co.compile(ring(), **{"contingencies": "n-1"} | options)


@pytest.mark.parametrize("share", [-1, np.inf])
def test_bad_shares(share):
    with pytest.raises(co.InputError, match=r"gen\.agc"):
        ring().set({"gen.agc": share})


def test_results_after_outages_need_contingencies():
    with pytest.raises(co.InputError, match="contingencies"):
        solve(ring()).after_outages("bus.vm")


def test_dc_names_a_branch_without_distribution_factors():
    with pytest.raises(co.InputError, match=r"branch row 2.*no reactance"):
        co.compile(edit(ring(), "branch.x", 1, 0), "dc", contingencies="branch").solve()
