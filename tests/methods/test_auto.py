"""Which solver "auto" picks, and that its answers are Clarabel's."""

import subprocess
import sys

import numpy as np
import pytest

import coneopf as co
from coneopf_backends.lanes import linked

NET = co.read("demo")


def horizon(count):
    level = np.random.default_rng(0).uniform(0.7, 1.0, (count, 1))
    net = NET.add("storage", bus=NET.bus.id[2], pmin=-20.0, pmax=20.0, emax=60.0)
    return co.compile(net, periods=co.Periods({"bus.pd": level * NET.bus.pd}))


@pytest.fixture
def engines(monkeypatch):
    """The copies and threads of each engine that is set up for one program."""
    seen, genuine = [], linked.LinkedEngine.__init__

    def spy(self, *arguments):
        genuine(self, *arguments)
        seen.append((self._count, self._workers))

    monkeypatch.setattr(linked.LinkedEngine, "__init__", spy)
    return seen


def test_a_small_solve_loads_no_lanes():
    code = (
        "import sys, coneopf as co; sol = co.compile(co.read('demo')).solve();"
        "print(sol.solver, 'coneopf_backends.lanes' in sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert out.stdout.split() == ["clarabel", "False"]


@pytest.mark.filterwarnings("error")
def test_a_large_program_goes_to_linked_blocks_with_its_workers(engines):
    model = horizon(80)
    sol, theirs = model.solve(workers=2), model.solve("clarabel")
    assert (sol.status, sol.solver, engines) == ("optimal", "lanes", [(80, 2)])
    assert sol.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert sol.bus.lmp == pytest.approx(theirs.bus.lmp, rel=1e-3)


def test_the_back_end_is_kept_for_the_next_solve(engines):
    model = horizon(80)
    dear = model.solve().objective
    model.update({"bus.pd": 0.95 * model.periods["bus.pd"]})
    assert model.solve().objective < dear
    assert len(engines) == 1


def test_native_options_still_go_to_clarabel():
    sol = horizon(80).solve(options={"equilibrate_enable": True})
    assert (sol.status, sol.solver) == ("optimal", "clarabel")


def test_workers_that_clarabel_cannot_use_are_named():
    with pytest.warns(UserWarning, match="workers has no effect"):
        horizon(2).solve("clarabel", workers=2)


def test_a_large_infeasible_program_is_proved_so():
    model = horizon(80)
    model.update({"bus.pd": 9 * model.periods["bus.pd"]})
    assert model.solve().status == "infeasible"


def test_a_joint_leaves_lanes_for_a_dense_row():
    joint = co.Joint(model := horizon(80))
    joint.add(joint.result(model, "gen.pg")[:, 0].sum() <= 1e6)
    narrow = joint.solve().solution(model)
    own = joint.variable(2000)
    joint.square_cost(own)
    joint.add(own.sum() <= 1.0)
    wide = joint.solve().solution(model)
    assert (narrow.solver, wide.solver) == ("lanes", "clarabel")
    assert narrow.objective == pytest.approx(wide.objective, rel=1e-6)


@pytest.mark.parametrize("column", ["bus.pd", "branch.x", "gen.c1"])
def test_large_samples_are_solved_as_linked_blocks(engines, column):
    model = horizon(130)
    own = model.periods[column] if column in model.periods.columns else NET[column]
    samples = {column: np.multiply.outer([1.0, 0.9, 0.8], own)}
    ours, theirs = model.solve_many(samples), model.solve_many(samples, "clarabel")
    assert set(ours.solver) == {"lanes"}
    assert {copies for copies, _ in engines} == {130}
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
