"""Uncertain wind: the robust counterpart, the scenario approach and validation."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import binomtest

import coneopf as co
from tests.networks import ring
from tests.security.cases import EVERY_KIND, after, excess, meshed, thirty

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def sampler(net, seed=0, spread=0.04):
    random, correlation = np.random.default_rng(seed), [[1, 0.5], [0.5, 1]]
    return lambda count: (
        net.wind.available * (1 + spread * random.multivariate_normal([0, 0], correlation, count))
    )


@pytest.fixture
def model():
    return co.compile(meshed(), "dc", contingencies=EVERY_KIND, corrective="hvdc.p")


@pytest.mark.parametrize(
    ("corrective", "costs"),
    [((), [166.1866, 177.8985, 188.1511]), ("hvdc.p", [164.2600, 168.6910, 176.0651])],
)
def test_reference_costs(corrective, costs):
    net, wind = thirty(), thirty().wind.available
    assert co.compile(net, "dc").solve().objective == pytest.approx(160.1232, abs=1e-4)
    model = co.compile(net, "dc", contingencies="n-1", corrective=corrective)
    robust = (model.solve_robust((1 - d) * wind, (1 + d) * wind) for d in (0.1, 0.15))
    assert_allclose([sol.objective for sol in (model.solve(), *robust)], costs, rtol=0, atol=1e-4)


def test_sample_counts():
    def counts(rule):
        return [co.samples_needed(0.1, 1e-4, 2, r, rule) for r in (0, 10, 20, 40)]

    assert counts("exact") == [153, 396, 577, 898]
    assert counts("eq10") == [305, 705, 1105, 1905]
    assert co.samples_needed(0.1, 1e-4, 2, rule="eq8") == 194
    assert co.samples_needed(0.1, 1e-4, 2) == 153


@pytest.mark.parametrize("contingencies", [None, EVERY_KIND])
def test_the_robust_counterpart_equals_listing_the_corners(contingencies):
    """The reference optimises over PYPOWER's flows at each corner, which are affine."""
    net, low, high = meshed(), np.array([6, 12]), np.array([13, 19])
    sol = co.compile(net, "dc", contingencies=contingencies).solve_robust(low, high)
    corners = np.array(list(product(*zip(low, high, strict=True)))) - net.wind.available
    outages = [None, *sol.security.outages]

    def dispatch(u):
        return np.array([u[0], u[1], net.bus.pd.sum() - net.wind.available.sum() - u[0] - u[1]])

    def levels(u, error):
        point = Dispatch(sol, dispatch(u), u[2:])
        return np.concatenate([np.concatenate(after(point, o, error)) for o in outages])

    at_corners = [levels(np.zeros(3), corner) for corner in corners]
    slope = np.array([levels(u, corners[0]) - at_corners[0] for u in np.eye(3)]).T
    live = ~np.isnan(at_corners[0])
    upper = np.tile(np.r_[net.branch.rate_a, net.gen.pmax], len(outages))
    lower = np.tile(np.r_[-net.branch.rate_a, net.gen.pmin], len(outages))
    A = np.vstack([sign * slope[live] for _ in corners for sign in (1, -1)])
    b = np.concatenate([side[live] for c in at_corners for side in (upper - c, c - lower)])

    def cost(u):
        pg = dispatch(u)
        return (net.gen.c2 * pg**2 + net.gen.c1 * pg + net.gen.c0).sum() + 0.02 * u[2] ** 2

    listed = minimize(
        lambda u: cost(u) / 100,
        np.zeros(3),
        bounds=[(None, None), (None, None), (-30, 30)],
        constraints={"type": "ineq", "fun": lambda u: b - A @ u, "jac": lambda _: -A},
        tol=1e-10,
    )
    assert sol.objective == pytest.approx(cost(listed.x), rel=1e-6)
    assert sol.objective > co.compile(net, "dc", contingencies=contingencies).solve().objective + 1
    assert_allclose(sol.security.box, [low, high])


class Dispatch:
    """A solution with other set-points."""

    def __init__(self, sol, pg, link):
        self.network, self.security, self.wind = sol.network, sol.security, sol.wind
        self.gen, self.hvdc = SimpleNamespace(pg=pg), SimpleNamespace(p=link)


def test_discarding_lowers_the_cost_and_leaves_just_those_samples_outside(model):
    samples = sampler(model.network, spread=0.1)(co.samples_needed(0.1, 1e-4, 2, 4))
    whole, sol = (model.solve_chance(samples, 0.1, 1e-4, discard=r) for r in (0, 4))
    assert_allclose(whole.security.box, [samples.min(axis=0), samples.max(axis=0)])
    low, high = sol.security.box
    outside = ((samples < low - 1e-9) | (samples > high + 1e-9)).any(axis=1)
    assert sorted(sol.security.discarded) == np.flatnonzero(outside).tolist()
    assert outside.sum() == 4
    assert sol.security.costs[0] == pytest.approx(whole.objective)
    assert (np.diff([*sol.security.costs, sol.objective]) < 0).all()
    assert not sol.validate(samples[~outside]).violated.any()


def test_the_violation_rate_stays_under_epsilon():
    net = thirty()
    model, fresh = co.compile(net, "dc", contingencies="n-1"), sampler(net, seed=99)(10_000)
    assert model.solve().validate(fresh).probability > 0.4
    for seed in range(20):
        sol = model.solve_chance(sampler(net, seed), 0.1, 1e-4)
        assert sol.validate(fresh).probability < 0.1


def test_validation_equals_brute_force(model):
    wind = model.network.wind.available
    sol = model.solve_robust(0.95 * wind, 1.05 * wind)
    samples, outages = sampler(model.network, spread=0.1)(12), [None, *sol.security.outages]
    broken = np.array([[excess(sol, o, mw - wind) > 1e-4 for o in outages] for mw in samples])
    report = sol.validate(samples, confidence=0.9)
    assert_array_equal(report.violated, broken.any(axis=(1, 2)))
    assert 0 < report.probability == report.violated.mean() < 1
    assert_allclose(report.interval, binomtest(report.violated.sum(), 12).proportion_ci(0.9))
    first = {"branch.rate_a": 0, "gen.pmax": 6, "gen.pmin": 9}
    shares = np.zeros(broken.shape[1:])
    for cause in report.causes:
        k = 0 if cause.outage.kind == "none" else outages.index(cause.outage)
        shares[k, first[cause.limit] + cause.row] += cause.amount
    assert_allclose(shares, 100 * broken.mean(axis=0))
    assert str(report.causes[0]) in str(report)


def test_a_box_that_is_too_wide_names_the_limits(model):
    sol = model.solve_robust([0, 0], [10, 70])
    assert sol.status == "infeasible"
    assert ("branch.rate_a", 5) in [(b.limit, b.row) for b in sol.security.violations]
    with pytest.raises(co.InputError, match="no dispatch"):
        sol.validate([[10, 14]])


def test_a_solution_is_validated_on_the_network_that_it_was_solved_for(model):
    old, fresh = model.solve(), np.random.default_rng(0).uniform(5, 19, (200, 2))
    before = old.validate(fresh).causes
    model.update({"bus.pd": 0.5 * model.network.bus.pd})
    assert old.validate(fresh).causes == before
    assert model.solve().validate(fresh).causes != before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.solve_chance(np.ones((152, 2)), 0.1, 1e-4), "needs 153 samples.* only 152"),
        (lambda m: m.solve_chance(np.ones((200, 2)), 0.1, 1e-4, discard=10), "needs 396"),
        (lambda m: m.solve_chance(np.ones((200, 3)), 0.1, 1e-4), r"shape \(samples, 2\)"),
        (lambda m: m.solve_chance([[1, np.nan]], 0.1, 1e-4), "sample 1 of wind row 2"),
        (lambda m: m.solve_chance(np.ones, 1, 1e-4), "epsilon"),
        (lambda m: m.solve_chance(np.ones, 0.1, 0), "beta"),
        (lambda m: m.solve_chance(np.ones, 0.1, 0.1, discard=-1), "discard"),
        (lambda m: m.solve_chance(np.ones, 0.1, 0.1, rule="eq9"), "rule"),
        (lambda m: m.solve_chance(np.ones, 0.1, 0.1, rule="eq8", discard=1), "does not allow"),
        (lambda m: m.solve_robust([5, 9], [9, 5]), "above high"),
        (lambda m: m.solve_robust(5, [9, 9]), "low: .* each of 2 farms"),
        (lambda m: m.solve_robust([5, 5], [9, np.inf]), "high: .*finite"),
        (lambda m: m.solve().validate([[1, 1]], confidence=95), "confidence"),
        (lambda m: co.compile(m.network).solve_robust([0, 0], [1, 1]), "formulation dc"),
        (lambda _: co.compile(ring(), "dc").solve_robust([], []), "with wind farms"),
    ],
)
def test_bad_input(model, call, message):
    with pytest.raises(co.InputError, match=message):
        call(model)
