"""Benders decomposition against the extensive form."""

import numpy as np
import pytest

import coneopf as co
from coneopf.compose import problem
from coneopf.methods.benders import master, recourse, start
from coneopf.methods.benders.groups import partition
from coneopf.papers import five_terminal
from tests.methods.two_stage import (
    DEMO,
    assert_brackets,
    assert_closes,
    benders,
    demo,
    optimum,
    winds,
)
from tests.networks import FORMULATIONS, everything, one_bus, ring

SCALES = np.array([0.8, 1.0, 1.15])[:, None]
OUTAGES = [[1] * 10, [1, 0] + [1] * 8, [1] * 6 + [0, 1, 1, 1]]
LOADS = {"bus.pd": [[0, 60, 20, 70], [0, 20, 10, 30], [0, 90, 20, 90]]}
CASES = {
    "loop": {},
    "soc": {"formulation": "soc"},
    "dc": {"formulation": "dc"},
    "some rows": {"first_stage": {"gen.pg": [0, 2]}},
    "voltages": {"first_stage": {"gen.pg": None, "bus.vm": [0, 2]}},
    "all voltages": {"first_stage": ["bus.vm"]},
    "converters": {"first_stage": ["vsc.p_conv"]},
    "no first stage": {"first_stage": []},
    "loads": {"columns": {"bus.pd": SCALES * DEMO.bus.pd}},
    "recourse costs": {"columns": winds(3) | {"wind.cost": [[0, 5], [30, 1], [60, 60]]}},
    "first-stage costs": {
        "columns": winds(3) | {"gen.c1": SCALES * DEMO.gen.c1, "gen.c2": DEMO.gen.c2 / SCALES}
    },
    "constant costs": {"columns": winds(3) | {"gen.c0": SCALES * [100, 0, 900]}},
    "first-stage limits": {"columns": winds(3) | {"gen.pmax": SCALES * [200, 120, 160]}},
    "impedances": {"columns": winds(3) | {"branch.x": SCALES * DEMO.branch.x}},
    "coupling": {
        "columns": winds(3) | {"bus.gs": SCALES * np.full(8, 3)},
        "first_stage": {"gen.pg": None, "bus.vm": [0]},
    },
    "line outages": {"columns": {"branch.status": OUTAGES}},
    "generator outages": {"columns": {"gen.status": [[1, 1, 1], [1, 0, 1], [1, 1, 0]]}},
    "piecewise costs": {"net": everything(), "columns": LOADS},
    "unequal": {"probability": [0.6, 0.2, 0.1, 0.05, 0.04, 0.01]},
    "zero probability": {"probability": [0, 0.5, 0.2, 0, 0.3, 0]},
    "one scenario": {"columns": winds(1)},
    "equal scenarios": {"columns": {"wind.available": [[20, 30]] * 3}},
    "stand-ins": {"columns": winds(70), "formulation": "dc"},
    "stand-ins, outages": {"columns": winds(18) | {"branch.status": OUTAGES * 6}},
    "stand-ins, some impossible": {"columns": winds(40), "probability": [0, 0.05] * 20},
    "losses": {"objective": "loss", "shed_cost": 5},
    "tie-break": {"tie_break": 0.01},
    "no shedding": {"shed_cost": None},
    "no shedding, dc": {"shed_cost": None, "formulation": "dc"},
    "no shedding, stand-ins": {"shed_cost": None, "formulation": "dc", "columns": winds(70)},
    "no shedding, zero probability": {"shed_cost": None, "probability": [0.5, 0, 0.5, 0, 0, 0]},
    "a lone recourse": {
        "net": one_bus(),
        "formulation": "dc",
        "spill_cost": np.inf,
        "columns": {"gen.c0": [0, 5]},
        "shed_cost": 5,
    },
    "no shedding, no room": {
        "net": ring(),
        "formulation": "dc",
        "shed_cost": None,
        "columns": {"branch.rate_a": [[200] * 4, [40, 200, 200, 200]]},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_bounds_close_on_the_extensive_optimum(name):
    model = demo(**CASES[name])
    assert_closes(benders(model), optimum(model))


def test_the_five_terminal_case():
    model = five_terminal.compile(five_terminal.ten_scenarios())
    assert_closes(benders(model, workers=2), optimum(model))


@pytest.mark.parametrize(
    "columns", [{"bus.pd": SCALES * DEMO.bus.pd}, {"bus.pd": 9 * SCALES * DEMO.bus.pd}]
)
def test_an_infeasible_problem_is_a_status(columns):
    model = demo(columns, formulation="dc", shed_cost=None)
    sol = benders(model)
    assert sol.status == model.solve().status == "infeasible"
    assert sol.bound == np.inf
    assert np.isnan(sol.gen.pg).all()
    assert "no first stage" in str(sol)


def test_the_tiled_program_is_never_built(monkeypatch):
    monkeypatch.setattr(problem, "join", lambda *_: pytest.fail("tiled"))
    sol = benders(demo())
    assert "Lower bound" in str(sol)
    assert np.isfinite([sol.gap, sol.check().mismatch_mw, *sol.expected("bus.lmp")]).all()
    assert np.isfinite(sol.stochastic_value().vss)
    assert np.isfinite(sol.evaluate(co.Scenarios(winds(seed=1))).mean)


@pytest.mark.parametrize(("solver", "tol"), [("lanes", 1e-2), ("clarabel", 1e-2), ("scs", 1e-3)])
def test_cuts_are_valid_however_loosely_subproblems_are_solved(solver, tol):
    model = demo(winds(3))
    sol, best = benders(model, solver, tol, max_iter=12), optimum(model)
    assert_brackets(sol, best, error=10 * tol)
    assert sol.bound > 0.8 * best


def test_results_and_leftover_shedding_by_hand():
    net = one_bus(100).add("wind", bus=1, rating=80, curtailable=False)
    columns = {"wind.available": [80, 20, 50]}
    model = demo(columns, [0.3, 0.2, 0.5], "dc", net, shed_cost=30, spill_cost=2)
    sol = benders(model, gap=1e-6)
    assert sol.gen.pg[:, 0] == pytest.approx([50] * 3, abs=1e-3)
    assert sol.bus.shed[:, 0] == pytest.approx([0, 30, 0], abs=1e-3)
    assert sol.bus.lmp[:2, 0] == pytest.approx([-2, 30], abs=1e-3)
    assert "Load shed: 6.000 MW\nPower spilled: 9.000 MW" in str(sol)


def test_a_first_stage_limit_has_its_shadow_price():
    model = demo(net=one_bus(100, pmax=40), columns={"bus.pd": [60, 90]}, formulation="dc")
    assert benders(model).expected("gen.mu_pmax") == pytest.approx([190], rel=1e-4)


def test_a_fixed_generator_has_its_shadow_price():
    net = one_bus(100, pmax=40).set({"gen.pmin": 40})
    sol = benders(demo(net=net, columns={"bus.pd": [60, 90]}, formulation="dc"))
    net_price = sol.expected("gen.mu_pmax") - sol.expected("gen.mu_pmin")
    assert net_price == pytest.approx([190], rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_stand_ins_for_repeated_scenarios_start_at_the_optimum(solver):
    model = demo({"wind.available": np.repeat(winds(4)["wind.available"], [2, 3, 5, 10], axis=0)})
    first = benders(model, solver, max_iter=1)
    assert first.objective == pytest.approx(optimum(model), rel=1e-6)


def test_stand_ins_that_do_not_fit_give_way_to_the_mean(monkeypatch):
    def refuse(*_):
        raise co.InputError("no memory")

    monkeypatch.setattr(start, "join", refuse)
    model = demo(winds(20), formulation="dc")
    assert_closes(benders(model), optimum(model))


@pytest.mark.parametrize("options", [{}, {"shed_cost": None}], ids=str)
def test_bounds_close_with_idle_cuts_left_out(monkeypatch, options):
    monkeypatch.setattr(master, "FEW_ENTRIES", 0)
    monkeypatch.setattr(master, "PATIENCE", 0)
    model = demo(winds(12), **options)
    assert_closes(benders(model, gap=1e-6), optimum(model), gap=1e-6)


def test_history_and_progress(capsys):
    sol = benders(demo(), progress=True)
    assert "<= optimum <=" in capsys.readouterr().err
    assert len(sol.history) == sol.iterations > 2
    assert sol.history[-1][:2] == (sol.bound, sol.objective)
    benders(demo(), max_iter=1)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("limit", "count"), [({"max_iter": 3}, 3), ({"time_limit": 1e-6}, 1)])
def test_limits_return_the_best_dispatch_and_its_true_gap(limit, count):
    model = demo()
    sol, best = benders(model, **limit), optimum(model)
    assert (sol.status, sol.iterations) == ("limit", count)
    assert sol.evaluate(model.scenarios).mean == pytest.approx(sol.objective, rel=1e-6)
    assert 0 < (sol.objective - best) / sol.objective <= sol.gap < np.inf


def interrupt(monkeypatch, at):
    """Ctrl-C arrives while the calling thread waits for that pass over the scenarios."""
    original, calls = recourse.Pool.map, []

    def report(_):
        if len(calls) == at:
            raise KeyboardInterrupt

    def counted(pool, items):
        calls.append(items)
        return original(pool, items, report)

    monkeypatch.setattr(recourse.Pool, "map", counted)


def test_ctrl_c_returns_the_best_dispatch(monkeypatch, caplog):
    expected = benders(demo(), max_iter=2)
    interrupt(monkeypatch, at=3)
    sol = benders(demo())
    assert (sol.status, sol.iterations) == ("limit", 2)
    assert sol.gen.pg == pytest.approx(expected.gen.pg)
    assert np.isfinite(sol.bus.vm).all()
    assert "Interrupted" in caplog.text


def test_ctrl_c_before_any_dispatch_is_raised(monkeypatch):
    interrupt(monkeypatch, at=1)
    with pytest.raises(KeyboardInterrupt):
        benders(demo())


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_recover_and_check(formulation):
    model = demo(LOADS, None, formulation, ring(), first_stage={"gen.pg": [1]})
    sol = benders(model)
    exact = sol.recover()
    assert sol.check().physical == model.solve().check().physical
    assert exact.status == "optimal"
    assert exact.check().physical
    assert exact.bound <= exact.objective
    assert exact.objective == pytest.approx(model.solve().recover().objective, rel=1e-4)


def test_groups_hold_each_possible_scenario_once():
    table = np.array([[0.0], [9], [0.1], [5], [9.2], [5], [70]])
    probability = np.array([1, 1, 1, 1, 1, 1, 0]) / 6
    assert [list(g) for g in partition(table, probability, 3)] == [[0, 2], [3, 5], [1, 4]]
    assert len(partition(table, probability, 32)) == 5


@pytest.mark.parametrize(
    "options",
    [
        {"gap": 0},
        {"gap": "1%"},
        {"workers": 0},
        {"cvar": 1},
        {"cvar_weight": 2},
        {"executor": 4},
        {"checkpoint": True},
        {"solver": "simplex"},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(co.InputError, match=next(iter(options))):
        benders(demo(), **options)


def test_the_method_must_suit():
    with pytest.raises(co.InputError, match="with scenarios"):
        benders(co.compile(DEMO))
    with pytest.raises(co.InputError, match="benders"):
        demo().solve(cvar=0.9)
