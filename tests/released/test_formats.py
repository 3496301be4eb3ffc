"""Files as version 1 of each format stored them. They are never made again.

By hand: the case costs 60 x 10 + 40 x 30 = 1800 $/h under dc. The study schedules 40 MW at bus 1,
since each further MW saves 0.25 x 30 but costs 10 + 0.75 x 20, and so costs 400 + 0.25 x 1800.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import coneopf as co
from coneopf.benchmark import campaign
from coneopf.cli import main
from coneopf.output import solve_to_parquet
from coneopf_backends import solve

CHUNKS = [{"bus.pd": [[0, 10], [0, 20]]}, {"bus.pd": [[0, 100]]}]


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1"))


def two_stage():
    loads = co.Scenarios({"bus.pd": [[0, 40], [0, 100]]}, [0.75, 0.25])
    options = {"first_stage": {"gen.pg": [0]}, "shed_cost": 100, "spill_cost": 20}
    return co.compile(co.read("line.m"), "dc", scenarios=loads, **options)


def test_a_study_file(capsys):
    assert main(["run", "study.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(850)


@pytest.mark.parametrize("name", ["program.npz", "program.cbf"])
def test_a_program(name):
    assert solve(co.load_program(name)).objective == pytest.approx(1800)


def test_a_checkpoint():
    stored = np.load("checkpoint.npz")["history"].tolist()
    sol = two_stage().solve(method="benders", checkpoint="checkpoint.npz")
    assert sol.objective == pytest.approx(850, rel=1e-4)
    assert [list(sol.history[0])] == stored


def test_an_unfinished_parquet_run():
    before = Path("parquet/part-00000000.parquet").read_bytes()
    runs = solve_to_parquet(co.compile(co.read("line.m"), "dc"), CHUNKS, "parquet", keep=["gen.pg"])
    assert runs.objective == pytest.approx([100, 200, 1800])
    assert runs.gen.pg[:, 0] == pytest.approx([10, 20, 60])
    assert Path("parquet/part-00000000.parquet").read_bytes() == before


def test_a_parquet_run_keeps_the_default_results_of_the_version_that_began_it():
    shutil.copytree(Path(__file__).with_name("default_keep"), "begun")
    model = co.compile(co.read("line.m"), "dc")
    fresh = solve_to_parquet(model, CHUNKS, "fresh")
    for _ in ("resumed", "opened"):
        runs = solve_to_parquet(model, CHUNKS, "begun")
        assert runs.gen.pg[:, 0] == pytest.approx([10, 20, 60])
        for name in runs:
            np.testing.assert_allclose(runs[name], fresh[name], atol=1e-4)
            np.testing.assert_allclose(runs.mean(name), fresh.mean(name), atol=1e-4)
    assert "branch.shift" in fresh
    with pytest.raises(co.ConeOPFError, match="was not kept"):
        runs["branch.shift"]
    assert solve_to_parquet(model, CHUNKS[1:], "begun", overwrite=True).units == fresh.units


def test_benchmark_results(monkeypatch, capsys):
    monkeypatch.setattr(campaign, "run_isolated", lambda *_: pytest.fail("run again"))
    command = "bench program.npz --solvers clarabel --results bench.json --json"
    assert main(command.split()) == 0
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["objective"] == pytest.approx(1800, rel=1e-5)
