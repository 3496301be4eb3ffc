import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coneopf as co
from coneopf_backends import backend_class
from tests.compiler.variations import VARIATIONS, samples
from tests.methods.reference import TOL, assert_fresh
from tests.networks import FORMULATIONS, everything, ring

NET = everything()
LOADS = np.array([[0, 60, 20, 70], [0, 40, 30, 50], [5, 70, 10, 80.0]])


@pytest.mark.parametrize("name", VARIATIONS)
def test_every_column(solver, name):
    model = co.compile(NET, "soc", shed_cost=200)
    model.solve(solver, TOL)
    for values in samples(NET, name):
        model.update({name: values})
        assert_array_equal(model.network[name], values)
        assert_fresh(model.solve(solver, TOL), NET.set({name: values}), "soc", shed_cost=200)


steps = st.dictionaries(
    st.sampled_from(list(VARIATIONS)), st.integers(0, 3), min_size=1, max_size=3
)


@settings(
    max_examples=12,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(formulation=st.sampled_from(FORMULATIONS), steps=st.lists(steps, min_size=2, max_size=5))
def test_any_sequence(solver, formulation, steps):
    net, model = NET, co.compile(NET, formulation, shed_cost=200)
    for step in steps:
        changes = {k: samples(NET, k).take(n, 0, mode="wrap") for k, n in step.items()}
        try:
            net = net.set(changes)
        except co.InputError:
            with pytest.raises(co.InputError):
                model.update(changes)
        else:
            model.update(changes)
        assert_fresh(model.solve(solver, TOL), net, formulation, shed_cost=200)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_limits_come_and_go_and_the_network_splits(solver, formulation):
    if solver == "qoco":
        pytest.skip("QOCO cannot certify infeasibility")
    net = ring().set({"gen.pmax": np.inf})
    model = co.compile(net, formulation)
    for changes, status in [
        ({}, "optimal"),
        ({"branch.rate_a": [40, 0, 0, 0], "gen.pmax": [90, 150]}, "optimal"),
        ({"branch.rate_a": np.inf, "gen.pmax": np.inf}, "optimal"),
        ({"branch.status": [1, 0, 1, 0]}, "optimal"),  # a generator on each island
        ({"gen.status": [1, 0], "gen.pmax": 200}, "infeasible"),
        ({"branch.status": 1, "gen.status": 1}, "optimal"),
    ]:
        net = net.set(changes)
        model.update(changes)
        sol = model.solve(solver, TOL)
        assert sol.status == status
        fresh, solved = assert_fresh(sol, net, formulation), status == "optimal"
        for name in ("gen.pg", "bus.lmp", "bus.va", "branch.mu_rate_a") if solved else ():
            assert_allclose(sol[name], fresh[name], atol=2e-2, err_msg=name)


@pytest.mark.parametrize("unlimited", [0, np.inf])
def test_a_rating_that_is_lifted_has_no_price(unlimited):
    model = co.compile(ring().set({"branch.rate_a": 45}))
    assert model.solve().branch.mu_rate_a.max() > 0.1
    model.update({"branch.rate_a": unlimited})
    assert_allclose(model.solve().branch.mu_rate_a, 0, atol=1e-6)


def test_without_a_solution_no_shadow_price_depends_on_earlier_updates():
    model = co.compile(ring().set({"branch.rate_a": [40, 0, 0, 0]}))
    model.update({"branch.rate_a": 0, "gen.pmax": 10})
    sol = model.solve()
    assert_array_equal(sol.branch.mu_rate_a, assert_fresh(sol, model.network).branch.mu_rate_a)


def test_with_scenarios(solver):
    options = {"first_stage": ["gen.pg"], "shed_cost": 100, "spill_cost": 1}
    net, columns, probability = ring(), {"bus.pd": LOADS}, [0.5, 0.3, 0.2]
    model = co.compile(net, scenarios=co.Scenarios(columns, probability), **options)
    model.solve(solver, TOL)
    for plain, varying in [
        ({"gen.c1": [30, 10]}, {}),
        ({}, {"bus.pd": 1.2 * LOADS}),
        ({"branch.rate_a": 45}, {}),
        ({"gen.c2": 0.03}, {"branch.status": [[1, 1, 1, 1], [1, 0, 1, 0], [0, 1, 1, 1]]}),
        ({"gen.status": [1, 0]}, {}),
        ({"gen.status": 1}, {"branch.status": np.ones((3, 4))}),
    ]:
        net, columns = net.set(plain), columns | varying
        model.update(plain | varying)
        scenarios = co.Scenarios(columns, probability)
        assert_fresh(model.solve(solver, TOL), net, scenarios=scenarios, **options)


def test_the_back_end_is_updated_until_the_pattern_or_the_settings_change(solver, monkeypatch):
    calls, cls = [], backend_class(solver)
    set_up, update = cls._set_up, cls._update
    monkeypatch.setattr(cls, "_set_up", lambda s, a: (calls.append("set up"), set_up(s, a)))
    monkeypatch.setattr(cls, "_update", lambda s, c: (calls.append(sorted(c)), update(s, c)))
    model = co.compile(ring())
    for changes in ({}, {"bus.pd": LOADS[1]}, {}, {"branch.rate_a": 90}):
        model.update(changes)
        model.solve(solver)
    model.solve(solver, 1e-5)
    assert calls == ["set up", ["b"], "set up", "set up"]


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_the_native_solver_is_kept(solver):
    model = co.compile(ring())
    before = model.solve(solver)
    native = model._solver._idle[solver][1]._solver
    model.update({"bus.pd": LOADS[1]})
    assert model.solve(solver).objective < 0.9 * before.objective
    assert model._solver._idle[solver][1]._solver is native


@pytest.mark.parametrize("solver", ["lanes", "scs"])
def test_warm_start(solver):
    model = co.compile(ring())
    cold = model.solve(solver)
    model.update({"bus.pd": 1.0001 * LOADS[0]})
    assert model.solve(solver).iterations < cold.iterations


@pytest.mark.parametrize("scenarios", [None, co.Scenarios({"bus.pd": LOADS})])
@pytest.mark.parametrize(
    "bad",
    [
        {"bus.qd": [1, 2]},
        {"bus.qd": np.nan},
        {"bus.qd": "much"},
        {"bus.qd": np.ones((2, 4))},
        {"bus.qd": np.ones((3, 5))},
        {"bus.dq": 1},
        {"gen.pmin": 500},
        {"gen.pmin": [[0, 0], [500, 0], [0, 0]]},
        {"gen.bus": [1, 2]},
        {3: 1},
    ],
    ids=str,
)
def test_an_error_changes_nothing(scenarios, bad):
    model = co.compile(ring(), scenarios=scenarios)
    network, program, before = model.network, model.program, model.solve()
    with pytest.raises(co.InputError):
        model.update({"gen.c1": 99} | bad)
    assert (model.network, model.program, model.scenarios) == (network, program, scenarios)
    assert model.solve().objective == pytest.approx(before.objective)


def test_refusals():
    model = co.compile(ring(), scenarios=co.Scenarios({"bus.pd": LOADS}))
    with pytest.raises(co.InputError, match=r"varies by scenario: give shape \(3, 4\)"):
        model.update({"bus.pd": LOADS[0]})
    with pytest.raises(co.InputError, match="mapping"):
        model.update(LOADS)
    with pytest.raises(co.InputError, match="varies by scenario"):
        model.solve_many({"bus.pd": LOADS})


def test_earlier_solutions_stay_as_they_were(solver):
    model = co.compile(NET)
    first, expected = model.solve(solver), co.compile(NET).solve(solver)
    for changes in ({"bus.pd": LOADS[1], "branch.x": 0.2}, {"hvdc.c2": 1, "branch.status": 1}):
        model.update(changes)
        model.solve(solver)
    assert first.network is NET
    for name in expected.units:  # read only now, since results are computed on demand
        assert_array_equal(first[name], expected[name], err_msg=name)


def test_the_callers_array_is_copied():
    model, loads = co.compile(ring()), LOADS[1].copy()
    model.update({"bus.pd": loads})
    loads[:] = 0
    assert_array_equal(model.network.bus.pd, LOADS[1])


def test_a_solved_model_pickles(solver):
    model = co.compile(NET)
    model.update({"gen.c1": [30, 10]})
    model.solve(solver, TOL)
    copy = pickle.loads(pickle.dumps(model))
    copy.update({"bus.pd": LOADS[1]})
    assert_fresh(copy.solve(solver, TOL), NET.set({"gen.c1": [30, 10], "bus.pd": LOADS[1]}))
    assert_fresh(model.solve(solver, TOL), NET.set({"gen.c1": [30, 10]}))
