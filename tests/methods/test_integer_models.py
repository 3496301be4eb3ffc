"""Integer variables through the model's methods, on cases that are worked by hand."""

import sys

import numpy as np
import pytest

import coneopf as co
from coneopf.benchmark import worker
from coneopf.benchmark.records import Job
from coneopf.extend import Device, register_device
from coneopf.output.documents import document
from tests.networks import one_bus, ring


def pair(load):
    """A unit of 40 to 100 MW at 10 $/MWh and 500 $/h, and one of 10 to 60 MW at 30 and 50."""
    gen = {"bus": [1, 1], "pmin": [40, 10], "pmax": [100, 60], "c1": [10, 30], "c0": [500, 50]}
    return one_bus(load, committable=1, **gen)


def committable_ring():
    return ring().set({"gen.committable": 1, "gen.c0": 100.0})


def test_the_bound_and_gap_are_shown():
    sol = co.compile(pair(50), "dc").solve()
    assert (sol.status, sol.solver) == ("optimal", "highs")
    assert (sol.objective, sol.bound, sol.gap) == pytest.approx((1000, 1000, 0), abs=1e-6)
    assert sol.gradient("bus.pd") == pytest.approx([10])
    assert "Lower bound: 1000, a gap of" in str(sol)
    assert document(sol)["gap"] == sol.gap


@pytest.mark.parametrize("solver", ["auto", "lanes", "highs", "scip"])
def test_relaxing_is_asked_for_and_reported(solver):
    model = co.compile(pair(50), "dc")
    sol = model.solve(solver, relax=True)
    assert sol.objective == pytest.approx(750)  # the first unit is half on
    assert ("relaxed" in sol.message, document(sol)["relaxed"]) == (True, True)
    runs = model.solve_many({"bus.pd": [[50.0], [80.0]]}, solver, relax=True)
    assert runs.objective == pytest.approx([750, 1200])
    assert "relaxed" in str(runs)
    assert model.solve().objective == pytest.approx(1000)


def test_each_sample_has_its_own_integers_and_bound():
    loads = {"bus.pd": [[20.0], [50.0], [120.0], [5.0]]}
    runs = co.compile(pair(50), "dc").solve_many(loads, keep=["gen.on"], workers=2, gap=0)
    assert list(runs.status) == ["optimal"] * 3 + ["infeasible"]
    assert runs.objective[:3] == pytest.approx([650, 1000, 2150])
    assert runs.bound == pytest.approx([650, 1000, 2150, np.inf])
    assert runs["gen.on"][:3].tolist() == [[0, 1], [1, 0], [1, 1]]


def test_scenarios_choose_their_own_integers_however_rare():
    loads = co.Scenarios({"bus.pd": [[20.0], [50.0], [120.0]]}, [0.5, 0.5, 0.0])
    sol = co.compile(pair(50), "dc", scenarios=loads).solve()
    assert (sol.status, sol.objective) == ("optimal", pytest.approx(825))
    assert sol.gen.pg == pytest.approx(np.array([[0, 20], [50, 0], [100, 20]]), abs=1e-5)
    other = co.Scenarios({"bus.pd": [[30.0], [5.0]]})
    assert sol.evaluate(other).cost == pytest.approx([950, np.inf])


def test_what_has_no_meaning_is_refused_by_name():
    loads = {"bus.pd": [[45.0], [50.0]]}
    model = co.compile(pair(50), "dc")
    staged = co.compile(pair(50), "dc", scenarios=co.Scenarios(loads), first_stage=["gen.on"])
    for name, call in {
        "solver clarabel takes no integer": lambda: model.solve("clarabel"),
        "solver lanes takes no integer": lambda: model.solve_many(loads, "lanes"),
        "benders.* integer variables .gen.on": lambda: staged.solve(method="benders"),
        "jacobian .* integer": lambda: model.solve().jacobian("gen.pg", "bus.pd"),
        "a cut .* integer": lambda: model.solve().cut("bus.pd"),
        "cut .* integer": lambda: model.solve_many(loads, keep=["cut:bus.pd"]),
        "differentiable .* integer": lambda: model.solve_many(loads, differentiable=True),
        "integer .*sdp": lambda: co.compile(committable_ring(), "sdp").solve(),
        "highs takes linear .*scip": lambda: co.compile(committable_ring()).solve("highs"),
        "gap must be": lambda: model.solve(gap=-1),
    }.items():
        with pytest.raises(co.InputError, match=name):
            call()
    assert staged.solve(method="benders", relax=True).objective == pytest.approx(725, rel=2e-4)


def test_auto_says_what_to_install_for_cones(monkeypatch):
    model = co.compile(committable_ring(), "soc")
    assert model.solve().solver == "scip"
    for name in ("scip", "mosek"):
        monkeypatch.setitem(sys.modules, f"coneopf_backends.{name}", None)
    with pytest.raises(co.UnavailableError, match=r"\.\[scip\]"):
        model.solve()


def test_a_joint_keeps_its_models_integers_and_adds_its_own():
    joint = co.Joint(model := co.compile(pair(50), "dc"))
    blocks = joint.variable(integer=True)  # of 7 MW, which are free
    joint.add(blocks <= 2.5)
    joint.inject(model, 1, 7 * blocks)
    found = joint.solve()
    assert (found.value(blocks), found.objective) == pytest.approx((1, 930))
    assert found.bound == pytest.approx(930, rel=1e-4)
    assert found.solution(model).gen.on.tolist() == [1, 0]
    assert joint.solve(relax=True).objective == pytest.approx(15 * 32.5)
    with pytest.raises(co.InputError, match="cannot choose a Joint's integer variables"):
        found.recover()


def test_the_cvxpy_bridge_keeps_the_mask():
    cp = pytest.importorskip("cvxpy")
    bridge = co.compile(pair(50), "dc").to_cvxpy()
    problem = cp.Problem(cp.Minimize(bridge.cost), bridge.constraints)
    assert problem.solve("SCIP") == pytest.approx(1000)
    assert bridge.solution(problem).objective == pytest.approx(1000)


def test_a_fractional_answer_from_elsewhere_is_not_optimal():
    model = co.compile(pair(50), "dc")
    relaxed = model.solve(relax=True)._solved.result
    given = model.solution_from(relaxed.x, relaxed.z)
    assert (given.status, "an integer is off by 5.0e-01" in given.message) == ("inaccurate", True)


@pytest.mark.usefixtures("_own_registries")
def test_an_outside_device_with_integers_is_diagnosed():
    def in_steps(block):
        on = block.table("gen").in_service()
        steps = block.variable("gen.steps", on, integer=True)
        block.zero("gen.in_steps", block["gen.pg"] - steps * (20 / block.base_mva), on)

    register_device(Device("steps", in_steps))
    net = pair(65).set({"gen.committable": 0})
    diagnosis = co.compile(net, "dc").solve().diagnose()
    assert (diagnosis.cause, "gen.steps" in diagnosis.verdict) == ("integers", True)
    assert [(c.column, c.needed) for c in diagnosis.concessions] == [("bus.pd", pytest.approx(60))]
    with pytest.raises(co.InputError, match=r"integer variables with .*ac"):
        co.compile(ring(), "ac").solve()


def test_the_benchmark_leaves_integers_to_the_solvers_that_take_them(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_end_after", lambda seconds: None)
    monkeypatch.setattr(worker.gc, "freeze", lambda: None)
    co.compile(pair(50), "dc").export(path := tmp_path / "pair.npz")
    ends = {
        name: list(worker._steps(Job(str(path), "", name, 1e-6, {}, 60, 4096)))[-1]
        for name in ("highs", "scip", "clarabel")
    }
    assert [end["status"] for end in ends.values()] == ["optimal", "optimal", "not run"]
    assert ends["scip"]["objective"] == pytest.approx(1000)


def test_a_joint_relaxes_only_the_models_that_have_integers():
    joint = co.Joint(model := co.compile(ring(), "dc"))
    joint.add(joint.variable(integer=True) == 0.5)
    found = joint.solve(relax=True)
    assert "integer variables were relaxed" in found.message
    assert "relaxed" not in str(found.solution(model))


def test_an_idle_relax_warns_at_the_callers_line():
    model = co.compile(ring(), "dc")
    with pytest.warns(UserWarning, match="relax has no effect") as single:
        model.solve(relax=True)
    with pytest.warns(UserWarning, match="relax has no effect") as batch:
        model.solve_many({"bus.pd": [ring().bus.pd]}, relax=True)
    assert single[0].filename == batch[0].filename == __file__
