"""Samples of a model with axes, against one solve for each."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.compose.grid import HOURS, OUTAGES, PROBABILITY, grid, linked, solved, study, varied

FIRST = {"gen.pg": [0]}
KEEP = ["gen.pg", "bus.lmp", "branch.mu_rate_a", "gen.mu_pmax", "gradient:bus.pd"]
LEVELS = np.array([0.9, 1.0, 0.7, 1.05])
AXES = [
    "outages",
    "periods",
    "scenarios",
    "periods outages",
    "scenarios periods outages",
    "rare outages",
]


def model_of(axes, formulation, net=None):
    net, options = net or linked(), {}
    if "outages" in axes:
        options["contingencies"] = OUTAGES
    if "periods" in axes:
        options["periods"] = co.Periods({"gen.c1": np.outer([1, 1.1], net.gen.c1)}, HOURS)
    if "scenarios" in axes or "rare" in axes:
        probability = [1.0, 0.0] if "rare" in axes else PROBABILITY
        options["scenarios"] = co.Scenarios({"wind.available": [[5], [30]]}, probability)
        options["first_stage"] = FIRST
    return co.compile(net, formulation, **options)


def one_by_one(axes, formulation, samples):
    for k in range(len(next(iter(samples.values())))):
        model = model_of(axes, formulation)
        model.update({name: values[k] for name, values in samples.items()})
        yield model.solve()


@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize("axes", AXES)
def test_a_batch_equals_one_by_one(axes, formulation):
    net = linked()
    lines, gens = np.ones((5, 6)), np.ones((5, 4))
    lines[2, 4] = gens[0, 0] = 0
    loads = np.outer([*LEVELS, 9], net.bus.pd)
    samples = {"bus.pd": loads, "branch.status": lines, "gen.status": gens}
    runs = model_of(axes, formulation).solve_many(
        samples, tol=1e-8, keep=KEEP, chunk_size=3, workers=2
    )
    assert runs.status[-1] == "infeasible"
    assert runs.optimal.sum() >= 3
    for k, one in enumerate(one_by_one(axes, formulation, samples)):
        assert runs.status[k] == one.status
        assert_allclose(runs.objective[k], one.objective, rtol=1e-5)
        # With every axis, sample 1 sits on a kink of the cost, where prices are not unique.
        kink = k == 1 and axes == "scenarios periods outages"
        for name in KEEP[: 1 if kink else 2 if formulation == "loop" else -1]:
            # A scenario that cannot happen, and yet limits the first stage, has many duals.
            own = 0 if "rare" in axes and name != "gen.pg" else ...
            assert_allclose(runs[name][k][own], one[name][own], atol=0.1, err_msg=name)
        if one.status == "optimal":
            by_row = runs[KEEP[-1]][k].reshape(-1, 5).sum(axis=0)
            assert_allclose(by_row, one.gradient("bus.pd"), atol=0.2)
    assert len(runs.frame("gen")) == runs["gen.pg"].size


@pytest.mark.parametrize("shape", [(), (2,), (2, 2)])
def test_a_sample_may_have_the_models_axes(shape):
    net = linked()
    loads = np.random.default_rng(0).uniform(0.7, 1.0, (4, *shape, 1)) * net.bus.pd
    loads[1].flat[-1] = np.nan
    runs = model_of("scenarios periods outages", "dc").solve_many({"bus.pd": loads})
    assert list(runs.errors) == [1]
    assert runs.status[1] == "failed"
    for k in (0, 2, 3):
        model = model_of("scenarios periods outages", "dc")
        model.update({"bus.pd": loads[k]})
        assert runs.objective[k] == pytest.approx(solved(model).objective, rel=1e-5)


def test_processes_and_streams_give_the_same():
    model = model_of("scenarios periods outages", "dc")
    loads = np.outer(LEVELS, linked().bus.pd)
    expected = model.solve_many({"bus.pd": loads}).objective
    stream = (
        {"bus.pd": row[None]} if k else {"gen.c0": [[5, 7, 0, 0]]}
        for k, row in enumerate(loads[[0, 0, 2]])
    )
    assert_allclose(model.solve_many(stream).objective, expected[[1, 0, 2]], rtol=1e-5)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = model.solve_many({"bus.pd": loads}, executor=pool)
    assert_allclose(remote.objective, expected, rtol=1e-5)


@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize("axes", ["outages", "periods", "scenarios periods outages"])
def test_each_samples_cut_touches_it_and_lies_below_the_others(axes, formulation):
    loads = np.outer(LEVELS[:3], linked().bus.pd)
    runs = model_of(axes, formulation).solve_many({"bus.pd": loads}, keep=["cut:bus.pd"])
    cut = runs.cut()
    planes = cut.intercept[:, None] + cut.slope["bus.pd"].reshape(3, -1, 5).sum(axis=1) @ loads.T
    assert_allclose(planes.diagonal(), runs.objective, rtol=1e-4)
    assert (planes <= runs.objective * (1 + 1e-6)).all()


@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize("outages", [None, OUTAGES])
@pytest.mark.parametrize("periods", [False, True])
def test_the_value_of_planning_equals_separate_solves(formulation, outages, periods):
    net, options = linked(), {"contingencies": outages, "shed_cost": 200}
    loads = varied(net)["bus.pd"][:, slice(None) if periods else 0]

    def solution(loads, probability=None):
        day = co.Periods({}, HOURS) if periods else None
        scenarios = co.Scenarios({"bus.pd": loads}, probability)
        axes = {"scenarios": scenarios, "periods": day, "first_stage": FIRST}
        return solved(co.compile(net, formulation, **axes, **options))

    sol, scenarios = solution(loads, PROBABILITY), co.Scenarios({"bus.pd": loads}, PROBABILITY)
    value = sol.stochastic_value()
    foreseen = PROBABILITY @ [solution(one[None]).objective for one in loads]
    for_mean = solution(np.tensordot(PROBABILITY, loads, 1)[None]).evaluate(scenarios)
    assert value.stochastic == pytest.approx(sol.objective, rel=1e-5)
    assert sol.evaluate(scenarios).mean == pytest.approx(sol.objective, rel=1e-5)
    assert value.wait_and_see == pytest.approx(foreseen, rel=1e-5)
    assert value.deterministic == pytest.approx(for_mean.mean, rel=1e-4)
    assert value.evpi > 0


@pytest.mark.parametrize("formulation", ["loop", "dc"])
def test_a_first_stage_that_cannot_be_secured_costs_infinity(formulation):
    net = grid()
    sol = solved(study(net, formulation, varied(net), contingencies=OUTAGES, first_stage=FIRST))
    weak = co.Scenarios({"gen.pmax": [net.gen.pmax, [200, 60, 20, 60], net.gen.pmax]})
    assert np.isinf(sol.evaluate(weak).cost).tolist() == [False, True, False]


def test_the_mean_scenario_has_the_usual_status():
    net, options = grid(), {"contingencies": OUTAGES, "first_stage": FIRST, "shed_cost": 200}
    rarely_in = co.Scenarios({"hvdc.status": [[0], [1]]}, [0.8, 0.2])
    usual = solved(co.compile(net, "dc", scenarios=co.Scenarios({"hvdc.status": [[0]]}), **options))
    value = solved(co.compile(net, "dc", scenarios=rarely_in, **options)).stochastic_value()
    assert value.deterministic == pytest.approx(usual.evaluate(rarely_in).mean, rel=1e-5)


def test_a_sample_may_replace_a_profile_only_if_that_is_flat():
    net = grid()
    day = co.Periods({"gen.ramp_up": np.full((2, 4), np.inf), "bus.pd": varied(net)["bus.pd"][0]})
    model = co.compile(net, "dc", periods=day)
    assert model.solve_many({"gen.ramp_up": np.full((1, 4), 90)}).optimal.all()
    with pytest.raises(co.InputError, match="varies by period"):
        model.solve_many({"bus.pd": [net.bus.pd]})
