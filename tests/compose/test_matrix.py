"""Scenarios, periods and outages together, against what each combination must equal."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.compose.grid import HOURS, OUTAGES, PROBABILITY, grid, linked, solved, study, varied
from tests.networks import FORMULATIONS

CASES = {
    "loads": ((), {}),
    "topology": (("branch.status",), {"violation_cost": 300}),
    "units": (("gen.status", "hvdc.status"), {"shed_cost": 500}),
    "data": (("branch.x", "branch.rate_a", "gen.pmax", "gen.c1"), {"emergency_rating": "rate_b"}),
    "shares": (("gen.agc", "hvdc.loss1", "hvdc.pmax"), {"corrective": ["hvdc.p"]}),
    "priced": (("branch.rate_a",), {"violation_cost": 2, "corrective": ["hvdc.p"]}),
}


def apart(net, formulation, columns, **options):
    return {
        state: solved(
            co.compile(net.set({n: v[state] for n, v in columns.items()}), formulation, **options)
        )
        for state in np.ndindex(columns["bus.pd"].shape[:2])
    }


def breaches(sol, state=None):
    return {
        (*(state or (b.scenario, b.period)), b.outage.name, b.limit, b.row): b.amount
        for b in sol.security.violations
        if b.amount > 0.05
    }


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("case", CASES)
def test_with_nothing_shared_it_is_the_sum_of_separate_solves(formulation, case):
    net, (names, options) = grid(), CASES[case]
    columns, options = varied(net, *names), options | {"contingencies": OUTAGES}
    model = study(net, formulation, columns, **options)
    each = apart(net, formulation, columns, **options)
    total = sum(PROBABILITY[s] * HOURS[t] * one.objective for (s, t), one in each.items())
    for method in ("auto", "extensive"):
        sol, passed = solved(model, method=method), {}
        assert sol.objective == pytest.approx(total, rel=1e-5)
        assert sol.security.binding.any()
        for state, one in each.items():
            assert_allclose(sol.gen.pg[state], one.gen.pg, atol=0.05)
            assert_allclose(sol.bus.lmp[state], one.bus.lmp, atol=0.05)
            passed |= breaches(one, state)
            # When priced, the link is idle, and its outage shares a dual with the base case.
            if formulation == "dc" and case != "priced":
                binds = zip(sol.security.outages, sol.security.binding[state], strict=True)
                alone = zip(one.security.outages, one.security.binding, strict=True)
                assert {o.name for o, b in binds if b} == {o.name for o, b in alone if b}
        if formulation == "dc":
            assert breaches(sol) == pytest.approx(passed, abs=0.05)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("rare", [0.0, 1e-7])
def test_an_unlikely_scenario_gets_its_own_secure_optimum(formulation, rare):
    net = grid()
    columns = varied(net)
    sol = solved(study(net, formulation, columns, [1 - rare, rare], contingencies=OUTAGES))
    for state, one in apart(net, formulation, columns, contingencies=OUTAGES).items():
        assert_allclose(sol.gen.pg[state], one.gen.pg, atol=0.05)
        assert_allclose(sol.bus.lmp[state], one.bus.lmp, atol=0.05)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1)])
def test_an_axis_of_length_one_is_kept(formulation, shape):
    net, (scenarios, periods) = grid(), shape
    columns = {"bus.pd": varied(net)["bus.pd"][:scenarios, :periods]}
    options = {"contingencies": OUTAGES, "corrective": ["hvdc.p"]}
    sol = solved(study(net, formulation, columns, None, HOURS[:periods], **options))
    each = apart(net, formulation, columns, **options)
    total = sum(HOURS[t] * one.objective for (_, t), one in each.items()) / scenarios
    assert sol.objective == pytest.approx(total, rel=1e-5)
    assert sol.gen.pg.shape == (*shape, 4)
    assert sol.security.settings["hvdc.p"].shape == (*shape, len(sol.security.outages), 1)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("case", ["loads", "topology", "data", "shares"])
def test_screening_and_benders_equal_the_listed_form(formulation, case):
    net, (names, options) = linked(), CASES[case]
    options = options | {"contingencies": OUTAGES, "first_stage": {"gen.pg": [0], "hvdc.p": None}}
    model = study(net, formulation, varied(net, *names), **options)
    listed = solved(model, method="extensive")
    assert_allclose(listed.gen.pg[0, :, 0], listed.gen.pg[1, :, 0])
    assert solved(model).objective == pytest.approx(listed.objective, rel=1e-6)
    assert solved(model, method="benders").objective == pytest.approx(listed.objective, rel=2e-4)


@pytest.mark.parametrize("formulation", ["loop", "dc"])
def test_benders_resumes_and_weighs_the_tail(formulation, tmp_path):
    net, options = linked(), {"contingencies": OUTAGES, "first_stage": {"gen.pg": [0]}}
    model, file = study(net, formulation, varied(net), **options), tmp_path / "cuts.npz"
    model.solve(method="benders", checkpoint=file, max_iter=1)
    resumed = solved(model, method="benders", checkpoint=file)
    assert resumed.objective == pytest.approx(solved(model).objective, rel=2e-4)
    # The second scenario is the dearer, so it is all of the tail.
    worst = solved(study(net, formulation, varied(net), [0, 1], **options))
    tail = solved(model, method="benders", cvar=0.5)
    assert tail.objective == pytest.approx(worst.objective, rel=2e-4)
    assert tail.security.binding.shape == worst.security.binding.shape


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("method", ["auto", "benders"])
def test_an_insecure_state_is_named(formulation, method):
    net = grid()
    columns = varied(net) | {"gen.pmax": np.tile(net.gen.pmax, (2, 2, 1))}
    columns["gen.pmax"][1, 0] = [200, 60, 20, 60]
    model = study(net, formulation, columns, contingencies=OUTAGES, first_stage={"gen.pg": [2]})
    sol = model.solve(method=method)
    assert sol.status == "infeasible"
    assert sol.security.violations[0][-2:] == (1, 0)
    assert "scenario 2, period 1" in str(sol)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("axes", ["scenarios", "periods", "both"])
def test_results_have_the_axes_and_follow_an_update(formulation, axes):
    def compiled(loads):
        table = {"bus.pd": loads}
        if axes == "both":
            return study(net, formulation, table, contingencies=OUTAGES)
        axis = co.Scenarios(table) if axes == "scenarios" else co.Periods(table, HOURS)
        return co.compile(net, formulation, contingencies=OUTAGES, **{axes: axis})

    net = linked()
    loads = varied(net)["bus.pd"][slice(None) if axes == "both" else 1]
    model, shape = compiled(loads), loads.shape[:-1]
    sol = solved(model)
    assert_allclose(sum(sol.price_components().values()), sol.bus.lmp)
    assert_allclose(sol["bus.pd"], loads)
    assert len(sol.frame("gen")) == 4 * np.prod(shape)
    assert all(sol[name].shape[:-1] == shape for name in sol.units)
    assert "Binding" in str(sol)
    assert str(sol.check())
    assert str(sol.power_flow())
    if formulation != "dc":
        after = sol.after_outages("branch.p_from")
        assert after.shape == (*shape, len(sol.security.included), 6)
        for k, outage in enumerate(sol.security.included):
            assert outage.kind != "branch" or not after[..., k, outage.row].any()
    assert_allclose(pickle.loads(pickle.dumps(sol)).bus.lmp, sol.bus.lmp)
    model = pickle.loads(pickle.dumps(model))
    model.update({"bus.pd": 0.9 * loads})
    assert solved(model).objective == pytest.approx(solved(compiled(0.9 * loads)).objective)


@pytest.mark.parametrize("formulation", ["loop", "dc"])
def test_screening_shows_progress_when_asked(formulation, capsys):
    model = co.compile(grid(), formulation, contingencies=OUTAGES)
    model.solve()
    assert not capsys.readouterr().err
    model.solve(progress=True)
    assert "10/10" in capsys.readouterr().err
