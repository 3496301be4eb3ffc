"""Derivatives of batches against central differences and `Solution.jacobian`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coneopf as co
from coneopf.output import solve_to_parquet
from coneopf.results.access import is_diagnostic
from coneopf.solve import policy
from tests.embedding.test_jacobian import FORMULATIONS, TOL, shaken
from tests.networks import edit, everything, hybrid, one_bus, ring, solve

RESULTS = ("objective", "gen.pg", "branch.p_from", "bus.lmp", "gen.mu_pmax", "branch.mu_rate_a")


def around(values, count, seed=0):
    return values * np.random.default_rng(seed).uniform(0.97, 1.03, (count, *np.shape(values)))


def weights_for(runs, name):
    return np.random.default_rng(1).normal(size=runs[name].shape) * ~np.isnan(runs[name])


def by_sample(values):
    return np.nansum(values.reshape(len(values), -1), axis=1)


def assert_differences(model, samples, results=RESULTS, step=1e-3):
    keep = [name for name in results if name != "objective"]
    runs = model.solve_many(samples, tol=TOL, keep=keep, differentiable=True)
    assert runs.optimal.all()
    weights = {name: weights_for(runs, name) for name in results}
    found = {name: runs.backward({name: w}) for name, w in weights.items()}
    for column, values in samples.items():
        direction = values * np.random.default_rng(2).uniform(0.2, 1, values.shape)
        ahead, behind = (
            model.solve_many(samples | {column: values + h * direction}, tol=TOL / 100, keep=keep)
            for h in (step, -step)
        )
        for name, w in weights.items():
            expected = by_sample(w * (ahead[name] - behind[name])) / (2 * step)
            assert found[name][column].shape == values.shape
            slope = (found[name][column] * direction).reshape(len(values), -1).sum(axis=1)
            noise = 5e-3 * np.abs(expected).max() + 2e-5 / step
            assert_allclose(slope, expected, atol=noise, err_msg=f"{name} by {column}")
        together = runs.backward(weights)[column]
        apart = sum(own[column] for own in found.values())
        assert_allclose(together, apart, rtol=1e-4, atol=1e-5 * np.abs(apart).max())


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_every_result_of_every_device(formulation):
    for seed, net in enumerate((everything(), hybrid(facts=formulation != "dc"))):
        net, column = shaken(net, seed), ("branch.x", "bus.pd")[seed]
        values, model = around(net[column], 9), co.compile(net, formulation)
        sol = solve(net.set({column: values[8]}), formulation, TOL)
        names = [name for name in sol.units if ".mu_" in name or not is_diagnostic(name)]
        runs = model.solve_many({column: values}, keep=names, differentiable=True)
        for name in names:
            w = weights_for(runs, name)
            expected = sol.jacobian(name, column, weights=w[8])
            found = runs.backward({name: w})[column][8]
            assert_allclose(
                found, expected, atol=2e-3 * np.abs(expected).max() + 1e-4, err_msg=name
            )


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_loads_costs_and_limits_at_once(formulation):
    net = edit(shaken(everything(), 3), "branch.rate_a", 0, 15)
    columns = ("bus.pd", "branch.x", "gen.c1", "branch.rate_a", "wind.available")
    samples = {name: around(net[name], 5, seed) for seed, name in enumerate(columns)}
    assert_differences(co.compile(net, formulation), samples)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_scenarios_and_periods(formulation):
    net = ring().set({"gen.ramp_up": [12, 90]})
    loads = np.array([[0.7, 1.0], [0.8, 0.85], [0.6, 1.1]])[..., None] * net["bus.pd"]
    prices = np.array([[20.0, 22], [21, 25]])
    model = co.compile(
        net,
        formulation,
        first_stage={"gen.pg": [0]},
        scenarios=co.Scenarios({"bus.pd": loads}, [0.2, 0.5, 0.3]),
        periods=co.Periods({"gen.c1": prices}, hours=[1, 2]),
    )
    by_period = np.tile(net["branch.x"], (2, 1))
    columns = {"bus.pd": loads, "branch.x": by_period, "gen.ramp_up": net["gen.ramp_up"]}
    assert_differences(model, {name: around(values, 4) for name, values in columns.items()})


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_outages(formulation):
    net = ring().add("branch", from_bus=1, to_bus=2, r=0.03, x=0.15)
    net = net.set({"branch.rate_a": [200, 200, 200, 200, 15 if formulation == "soc" else 45]})
    model = co.compile(net, formulation, contingencies={"branch": [0, 2]})
    columns = ("bus.pd", "branch.rate_a", "branch.x")
    assert_differences(model, {name: around(net[name], 4) for name in columns})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(5, 90), min_size=1, max_size=20), st.integers(1, 9))
def test_a_hand_worked_dispatch_in_any_chunks(loads, size):
    """Two generators share a load inversely to their c2, and the price rises by 2 c2 each MW."""
    model, ones = co.compile(one_bus(bus=[1, 1], c2=[0.1, 0.3]), "dc"), np.ones((len(loads), 1))
    samples = {"bus.pd": np.array(loads)[:, None]}
    runs = model.solve_many(samples, chunk_size=size, workers=2, differentiable=True)
    assert_allclose(runs.backward({"gen.pg": ones * [1, 0]})["bus.pd"], 0.75, rtol=1e-6)
    assert_allclose(runs.backward({"bus.lmp": ones})["bus.pd"], 0.15, rtol=1e-6)
    assert_allclose(runs.backward({"objective": ones[:, 0]})["bus.pd"], runs["bus.lmp"], rtol=1e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_samples_without_a_derivative(formulation, caplog):
    """At 50 MW the first generator just reaches its limit. The last two samples have no answer."""
    model = co.compile(one_bus(bus=[1, 1], c2=[0.1, 0.3], pmax=[37.5, 200]), formulation)
    loads = np.array([40, 49.99, 50, 50.01, 60, 900, np.nan])[:, None]
    runs = model.solve_many({"bus.pd": loads}, differentiable=True)
    found = runs.backward({"gen.pg": 0 * runs["gen.pg"] + [1, 0]})["bus.pd"]
    assert_allclose(found[:, 0], [0.75, 0.75, np.nan, 0, 0, np.nan, np.nan], atol=1e-6)
    assert "2 of 7 samples are not optimal" in caplog.text
    assert "1 of 7 samples have derivatives that do not exist" in caplog.text


@pytest.mark.parametrize("formulation", ["soc", "ac"])
def test_what_is_not_unique_spoils_nothing_else(formulation):
    net = ring().add("gen", bus=1, pmax=50, qmin=-30, qmax=60, c2=0.1, c1=18)
    samples = {"bus.qd": around(net["bus.qd"], 4)}
    runs = co.compile(net, formulation).solve_many(samples, differentiable=True)
    found = runs.backward({"gen.qg": [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1]]})["bus.qd"]
    assert np.isnan(found).sum(axis=1).tolist() == [4, 0, 4, 0]


def test_limits_that_repeat_each_other():
    lines = {"from_bus": [1, 1], "to_bus": [2, 2], "x": 0.1, "rate_a": 10}
    gen = {"bus": [1, 2], "pmax": 100, "c1": [10, 30]}
    net = co.Network.from_tables({"bus": {"id": [1, 2], "pd": 40}, "branch": lines, "gen": gen})
    samples = {"bus.pd": around(net["bus.pd"], 4), "branch.rate_a": np.full((4, 2), 10.0)}
    runs = co.compile(net, "dc").solve_many(samples, differentiable=True)
    found = runs.backward({"gen.pg": np.tile([1, 2], (4, 1))})
    assert_allclose(found["bus.pd"], np.tile([1, 2], (4, 1)), atol=1e-6)
    assert np.isnan(found["branch.rate_a"]).all()
    assert np.isnan(runs.backward({"objective": np.ones(4)})["branch.rate_a"]).all()


def test_large_samples_go_one_by_one(monkeypatch):
    monkeypatch.setattr(policy, "SMALLEST_LINKED_SAMPLE", 0)
    loads = np.linspace(0.7, 1, 8)[:, None] * ring()["bus.pd"]
    model = co.compile(ring(), "soc", periods=co.Periods({"bus.pd": loads}))
    assert_differences(model, {"bus.pd": around(loads, 2)}, RESULTS[:4])


def test_later_changes_do_not_reach_the_runs():
    model, reactances = co.compile(ring(), "soc"), around(ring()["branch.x"], 5)
    runs = model.solve_many({"branch.x": reactances}, differentiable=True)
    weights = {"branch.p_from": weights_for(runs, "branch.p_from")}
    before = runs.backward(weights)["branch.x"]
    reactances *= 2
    model.update({"branch.r": 2 * ring()["branch.r"]})
    assert np.abs(before).min() > 0
    assert_array_equal(runs.backward(weights)["branch.x"], before)


def test_refusals(tmp_path):
    model, loads = co.compile(ring(), "soc"), {"bus.pd": around(ring()["bus.pd"], 2)}
    runs, ones, asked = (
        model.solve_many(loads, differentiable=True),
        np.ones((2, 2)),
        {"differentiable": True},
    )
    for cause, call in {
        "differentiable=True": lambda: model.solve_many(loads).backward({"gen.pg": ones}),
        "sdp": lambda: co.compile(ring(), "sdp").solve_many(loads, **asked),
        "not continuous": lambda: model.solve_many({"gen.status": ones}, **asked),
        "stream": lambda: model.solve_many([loads], **asked),
        "executor": lambda: model.solve_many(loads, executor=ThreadPoolExecutor(1), **asked),
        "Parquet": lambda: solve_to_parquet(model, loads, tmp_path, **asked),
        "mapping": lambda: runs.backward(ones),
        "unknown result": lambda: runs.backward({"gen.pgg": ones}),
        "figure of the check": lambda: runs.backward({"branch.cone_gap": np.ones((2, 4))}),
        "shape": lambda: runs.backward({"gen.pg": ones[0]}),
        "numbers": lambda: runs.backward({"gen.pg": "all"}),
        "finite": lambda: runs.backward({"gen.pg": np.inf * ones}),
    }.items():
        with pytest.raises(co.InputError, match=cause):
            call()
