"""Horizons against their periods one by one, and through every study."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import coneopf as co
from tests.networks import FORMULATIONS, one_bus, ring, solve

every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)
HOURS = np.array([0.5, 3.0, 2.0])
LOADS = np.array([0.6, 1.2, 0.9])[:, None] * ring().bus.pd
PROFILES = {
    "bus.pd": LOADS,
    "gen.c0": [[1, 2], [30, 4], [5, 60]],
    "gen.c1": [[20, 22], [30, 10], [21, 21]],
    "gen.c2": [[0.02, 0.05], [0.1, 0.01], [0.03, 0.03]],
    "branch.x": np.array([1, 1.5, 0.7])[:, None] * ring().branch.x,
    "branch.status": [[1, 1, 1, 1], [1, 1, 1, 0], [1, 0, 1, 1]],
    "gen.status": [[1, 0], [1, 1], [1, 1]],
}
STORE = {"bus": 2, "pmin": -20, "pmax": 20, "emax": 15, "eta_charge": 0.98, "eta_discharge": 0.97}
LINKED = ring().set({"gen.ramp_up": [8, 40], "gen.ramp_down": [4, 40]}).add("storage", **STORE)


def linked(formulation="loop", net=LINKED, **options):
    return co.compile(net, formulation, periods=co.Periods({"bus.pd": LOADS}, HOURS), **options)


def two_stage(formulation="loop"):
    net = LINKED.add("wind", bus=4, rating=60).add("pool", bus=2, price=30, pmax=80)
    columns = {
        "wind.available": [[[0], [50], [10]], [[30], [5], [60]]],
        "pool.price": [[[30], [60], [25]], [[28], [35], [50]]],
    }
    scenarios = co.Scenarios(columns, [0.3, 0.7])
    return linked(formulation, net, scenarios=scenarios, first_stage=["gen.pg"], shed_cost=200)


@every_formulation
def test_unlinked_periods_are_independent(formulation):
    sol = solve(ring(), formulation, 1e-9, periods=co.Periods(PROFILES, HOURS))
    nets = [ring().set({name: v[t] for name, v in PROFILES.items()}) for t in range(3)]
    alone = [solve(net, formulation, 1e-9) for net in nets]
    assert sol.objective == pytest.approx(HOURS @ [each.objective for each in alone], rel=1e-7)
    for name in ("gen.pg", "bus.lmp"):
        assert_allclose(sol[name], [each[name] for each in alone], atol=1e-2)


@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize("name", PROFILES)
def test_unlinked_periods_of_scenarios_are_independent(name, formulation):
    values = np.array(PROFILES[name])
    grid, shunts = np.stack([values[[1, 1, 1]], values]), [[0, 0, 0, 0], [0, 5, 0, 0]]
    others = {key: v for key, v in PROFILES.items() if key != name}
    scenarios = co.Scenarios({name: grid, "bus.gs": shunts}, [0.3, 0.7])
    sol = solve(ring(), formulation, 1e-9, periods=co.Periods(others, HOURS), scenarios=scenarios)
    total = 0.0
    for s, t in np.ndindex(2, 3):
        cells = {key: v[t] for key, v in others.items()} | {name: grid[s, t], "bus.gs": shunts[s]}
        alone = solve(ring().set(cells), formulation, 1e-9)
        total += scenarios.probability[s] * HOURS[t] * alone.objective
        assert_allclose(sol.bus.lmp[s, t], alone.bus.lmp, atol=1e-2)
    assert sol.objective == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_linked_scenarios_are_canonical_and_independent(periods):
    horizon = co.Periods({"bus.pd": LOADS[:periods]}, HOURS[:periods])
    columns = {
        "gen.status": np.array([np.ones((3, 2)), PROFILES["gen.status"]])[:, :periods],
        "storage.initial": np.array([[[np.nan]] * periods, [[10.0]] * periods]),
        "storage.eta_charge": np.array([[0.9, 0.9, 0.9], [1, 0.8, 0.9]])[:, :periods, None],
    }
    models = [co.compile(LINKED, periods=horizon, scenarios=co.Scenarios(columns))]
    for s in range(2):
        own = {name: grid[s] for name, grid in columns.items()} | horizon.columns
        models.append(co.compile(LINKED, periods=co.Periods(own, horizon.hours)))
    for model in models:
        model.program.validate()
        for M in (model.program.A, model.program.P):
            # A new matrix, so that SciPy looks for itself and trusts no flag.
            fresh = sparse.csc_array((M.data, M.indices, M.indptr), shape=M.shape)
            fresh.check_format(full_check=True)
            assert fresh.has_canonical_format
    together, *alone = (model.solve(tol=1e-9).objective for model in models)
    assert together == pytest.approx(np.mean(alone), rel=1e-7)


@pytest.mark.parametrize("period", range(3))
def test_a_stranded_load_in_one_scenario_is_infeasible(period):
    loads = np.tile([50.0, 0.0], (2, 3, 1))
    loads[1, period:, 1] = 5
    options = {"periods": co.Periods({"gen.c1": [1, 2, 3]})}
    net, scenarios = one_bus().add("bus", id=2), co.Scenarios({"bus.pd": loads})
    assert co.compile(net, "dc", scenarios=scenarios, **options).solve().status == "infeasible"


def test_shapes_and_the_first_stage():
    sol = two_stage().solve()
    for found in (sol, sol.recover()):
        assert found.status == "optimal"
        for name in found.units:
            assert found[name].shape[:-1] == (2, 3), name
        assert_array_equal(found.gen.pg[0], found.gen.pg[1])
    assert np.ptp(sol.gen.pg[0], axis=0).min() > 1
    assert np.ptp(sol.wind.p, axis=0).min() > 1
    assert_allclose(sol.expected("wind.p"), 0.3 * sol.wind.p[0] + 0.7 * sol.wind.p[1])
    assert_array_equal(sol.bus.pd, [LOADS, LOADS])
    assert (
        sol.power_flow().bus.vm.shape == sol.price_components()["bus.lmp_loss"].shape == (2, 3, 4)
    )
    assert "2 scenarios, 3 periods" in str(sol)
    assert sol.objective_unit == "$"
    assert linked(objective="loss").solve().objective_unit == "MWh"


@pytest.mark.parametrize("formulation", ["loop", "dc"])
def test_benders_matches_the_extensive_form(formulation):
    model = two_stage(formulation)
    optimum, sol = model.solve().objective, model.solve(method="benders", gap=1e-5)
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(optimum, rel=1e-5)
    assert sol.bound <= optimum * (1 + 1e-7)
    assert_allclose(sol.gen.pg[0], sol.gen.pg[1])


@every_formulation
@pytest.mark.parametrize("build", [linked, two_stage])
def test_the_bound_is_valid_early_and_close_at_the_end(build, formulation):
    model = build(formulation)
    optimum = model.solve(tol=1e-9).objective
    assert optimum * (1 - 1e-5) <= model.solve().bound <= optimum * (1 + 1e-8)
    assert -np.inf < model.solve(max_iter=3).bound <= optimum


def test_updates_match_fresh_models():
    net, profiles = ring().add("storage", **STORE), {"bus.pd": LOADS}
    model = linked(net=net)
    for name, value in [
        ("bus.pd", LOADS[::-1]),
        ("gen.ramp_down", [3, np.inf]),
        ("gen.c1", PROFILES["gen.c1"]),
        ("storage.initial", 15),
        ("gen.status", PROFILES["gen.status"]),
    ]:
        before = model.solve().objective
        model.update({name: value})
        if np.ndim(value) == 2:
            profiles[name] = value
        else:
            net = net.set({name: value})
        fresh = solve(net, periods=co.Periods(profiles, HOURS)).objective
        assert model.solve().objective == pytest.approx(fresh, rel=1e-6), name
        assert abs(fresh - before) > 1, name


@pytest.mark.parametrize(
    ("name", "price", "sign"),
    [
        ("bus.pd", "bus.lmp", 1),
        ("gen.ramp_up", "gen.mu_ramp_up", -1),
        ("gen.ramp_down", "gen.mu_ramp_down", -1),
        ("storage.emax", "storage.mu_emax", -1),
    ],
)
def test_hourly_prices_against_finite_differences(name, price, sign):
    net = LINKED.set({"storage.emax": 3, "gen.ramp_down": [2, 40]})
    base = {name: np.tile(net[name], (3, 1)), "bus.pd": LOADS}

    def solved(step=0.0):
        periods = co.Periods(base | {name: base[name] + step}, HOURS)
        return solve(net, "dc", 1e-10, periods=periods)

    steps = 0.01 * np.eye(3)[:, :, None] * (np.arange(len(net[name])) == 0)
    slopes = np.array([solved(s).objective - solved(-s).objective for s in steps]) / 0.02
    assert np.abs(slopes).max() > 0.1
    assert_allclose(sign * solved()[price][:, 0] * HOURS, slopes, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: co.Periods({"bus.pd": LOADS, "bus.qd": LOADS[:2]}), "qd has 2; period 3 is inc"),
        (lambda: co.Periods({"bus.pd": LOADS}, [1, 1]), "hours.*period 3 is missing"),
        (lambda: co.Periods({"bus.pd": LOADS}, [1, 0, 1]), "period 2 lasts 0 hours"),
        (lambda: linked().update({"bus.pd": LOADS[:2]}), "bus.pd.*period 3 is missing"),
        (lambda: linked().update({"bus.pd": 1}), "varies by period"),
        (lambda: linked().update({"gen.pmin": [[0, 0], [0, 999], [0, 0]]}), "period 2.*pmin"),
        (lambda: linked().update({"bus.qd": np.ones((3, 2))}), "each period needs 4 values"),
        (
            lambda: linked(scenarios=co.Scenarios({"bus.qd": np.ones((2, 4, 4))})),
            "bus.qd.*period 4 is one too many",
        ),
        (lambda: linked(scenarios=co.Scenarios({"bus.pd": LOADS})), "in both"),
        (
            lambda: co.compile(ring(), scenarios=co.Scenarios({"bus.qd": np.ones((2, 4, 4))})),
            "bus.qd: expected shape",
        ),
        (
            lambda: linked().solve_many({"bus.pd": LOADS}),
            r"varies by period: give shape \(3, 3, 4\)",
        ),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(co.InputError, match=message):
        call()
