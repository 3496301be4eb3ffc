"""What cannot fit in memory is refused before it is built."""

import json
import re
import tracemalloc

import numpy as np
import pytest

import coneopf as co
from coneopf.cli import main

NET = co.read("demo")


@pytest.fixture
def memory(monkeypatch):
    return lambda gigabytes: monkeypatch.setenv("CONEOPF_MEMORY_GB", str(gigabytes))


def loads(count):
    return {"bus.pd": np.linspace(0.9, 1, count)[:, None] * NET.bus.pd}


def two_stage(count):
    scenarios = co.Scenarios(loads(count))
    return co.compile(NET, "dc", scenarios=scenarios, first_stage={"gen.pg": [0]}, shed_cost=1000)


def test_what_the_refusal_suggests_does_fit(memory):
    memory(0.06)
    model = two_stage(1700)
    assert model.solve().solver == "lanes"
    with pytest.raises(co.InputError, match=r'1,700 scenarios needs .*method="benders"') as refusal:
        model.solve("clarabel")
    assert model.solve(method="benders").status == "optimal"
    fitting = int(re.search(r"about (\d+) scenarios would fit", str(refusal.value))[1])
    assert two_stage(fitting).solve("clarabel").status == "optimal"


def test_each_step_refuses_what_it_cannot_hold(memory):
    memory(0.06)
    scenarios, periods = two_stage(30_000), co.compile(NET, periods=co.Periods(loads(30_000)))
    for step, message in [
        (lambda: two_stage(100_000), "compiling 100,000 scenarios"),
        (lambda: scenarios.program, "one program of 30,000 scenarios"),
        (lambda: scenarios.solve(method="benders"), "Benders on 30,000 scenarios"),
        (lambda: periods.program, "one program of 30,000 periods"),
        (periods.solve, r"30,000 periods needs .* periods would fit$"),
        (co.Joint(two_stage(2000)).solve, "solving a program of"),
    ]:
        with pytest.raises(co.InputError, match=message):
            step()


def test_the_machines_own_memory_is_the_default_and_nothing_is_allocated(monkeypatch):
    monkeypatch.delenv("CONEOPF_MEMORY_GB", raising=False)
    scenarios = co.Scenarios({"wind.available": np.zeros((1_000_000, 2))})
    periods = co.Periods(loads(300_000))
    tracemalloc.start()
    try:
        with pytest.raises(co.InputError, match="1,000,000 scenarios of 300,000 periods"):
            co.compile(NET, scenarios=scenarios, periods=periods)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_study_is_refused_before_its_scenarios_are_drawn(memory, tmp_path, capsys, monkeypatch):
    memory(16)
    monkeypatch.delattr("coneopf.study_file.draws.drawn_columns")
    (study := tmp_path / "study.toml").write_text(
        'version = 1\nkind = "two-stage"\ncase = "demo"\n'
        '[scenarios]\ncount = 1000000\nload_sigma = 0.05\nfirst_stage = ["gen.pg"]\n'
    )
    assert main(["run", str(study), "--json"]) == 2
    message = json.loads(capsys.readouterr().out)["message"]
    assert re.search(r"study\.toml: .*1,000,000 scenarios.*would fit.*benders", message)


@pytest.mark.parametrize("given", ["lots", "-1", "nan"])
def test_a_wrong_limit_is_named(memory, given):
    memory(given)
    with pytest.raises(co.InputError, match="CONEOPF_MEMORY_GB must be"):
        two_stage(2000).solve()
