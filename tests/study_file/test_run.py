"""`coneopf run` gives what the Python API gives, and guards its output."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import coneopf as co
from coneopf.cli import main
from coneopf.output.parquet import PART_SAMPLES
from coneopf.study_file.keys import KINDS

pytestmark = pytest.mark.usefixtures("_no_plots")


@pytest.mark.parametrize("kind", KINDS)
def test_every_example_runs(kind, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("--example", kind)[0] == 0
    code, out = run(f"{kind}/study.toml")
    assert (code, out["status"], out["kind"]) == (0, "optimal", kind)
    assert sorted(map(Path, out["files"])) == sorted(Path(kind, "study-results").iterdir())
    assert out["notes"][-1] == 'The report was skipped: run: pip install ".[plot]"'


def test_changes_match_the_api(example, run):
    net = co.read("demo").add("hvdc", from_bus=1, to_bus=4, pmin=-20, pmax=20)
    pd, rate = net.bus.pd.copy(), net.branch.rate_a.copy()
    pd[[2, 4]], rate[1] = (180, 95), 100
    expected = co.compile(net.set({"bus.vmin": 0.96, "bus.pd": pd, "branch.rate_a": rate})).solve()
    out = run(path := example("single"))[1]
    assert out["objective"] == pytest.approx(expected.recover().objective)
    written = co.read(path.with_name("study-results") / "solved.m")
    assert co.compile(written).solve().objective == pytest.approx(expected.objective)


def test_a_resaved_table_in_another_order_matches_the_api(example, run):
    path = example("two-stage", "benders", "extensive")
    path.with_name("scenarios.csv").write_text(
        "Wind\n\nWind.Available: Bus 8 (MW); Probability ;wind.available:row 1\n"
        "8;0,25;5,5\n;;\n40,5;0,5;30\n75;0,25;55\n",
        "utf-16",
    )
    wind = co.Scenarios({"wind.available": [[5.5, 8], [30, 40.5], [55, 75]]}, [0.25, 0.5, 0.25])
    model = co.compile(
        co.read("demo"),
        "dc",
        scenarios=wind,
        first_stage={"gen.pg": [0]},
        shed_cost=1000,
        spill_cost=10,
    )
    assert run(path)[1]["objective"] == pytest.approx(model.solve().objective)


def test_drawn_loads_match_the_api(run, tmp_path):
    path = tmp_path / "loads.toml"
    path.write_text(
        'version = 1\nkind = "monte-carlo"\ncase = "demo"\nseed = 4\n'
        "samples = { count = 3, load_sigma = 0.02 }"
    )
    net = co.read("demo")
    runs = co.compile(net).solve_many(co.sample_loads(net, 3, sigma=0.02, seed=4))
    assert run(path)[1]["objective"] == pytest.approx(np.mean(runs.objective))


def test_parquet_gives_the_same_and_resumes_without_force(example, run, tmp_path):
    expected = run(example("monte-carlo", "count = 20", "count = 3"), "--output", tmp_path / "a")[1]
    assert "gaps dropped: 1;" in expected["notes"][0]
    path = example("monte-carlo", "count = 20", "count = 3\nparquet = true")
    for _ in range(2):
        code, out = run(path)
        assert (code, out["objective"]) == (0, pytest.approx(expected["objective"]))
        for file in filter(Path.is_file, map(Path, out["files"])):
            file.unlink()


def test_existing_output_is_refused_before_the_work(example, run, monkeypatch):
    path = example("single")
    assert run(path)[0] == run(path, "--force")[0] == 0
    monkeypatch.setattr(co.Model, "solve", lambda *_, **__: pytest.fail("solved"))
    for arguments in ([path], ["--example", "single", "--output", path.parent]):
        code, out = run(*arguments)
        assert code == 2
        assert "--force" in out["message"]


def test_an_infeasible_study_exits_with_1(example, capfd):
    assert main(["run", str(example("single", "City = 180", "City = 1800"))]) == 1
    assert "infeasible" in capfd.readouterr().out


def test_results_never_land_among_the_inputs(example, run):
    path = example("chance-constrained")
    code, out = run(path, "--output", path.parent, "--force")
    assert (code, "holds the input" in out["message"]) == (2, True)


def test_a_case_that_cannot_be_written_costs_no_other_result(example, run):
    store = "[[add.storage]]\nbus = 1\npmin = 0\npmax = 1\nemax = 1\n[[add.hvdc]]"
    code, out = run(example("single", "[[add.hvdc]]", store))
    assert (code, "results.json" in out["files"][-1]) == (0, True)
    assert re.match(r"solved\.m was not written: .*storage", out["notes"][0])


def test_a_checkpoint_resumes_and_is_replaced_only_by_force(example, run):
    def study(*edit):
        path = example("two-stage", *edit)
        path.write_text(path.read_text() + "checkpoint = true\n")
        return path

    code, out = run(study("[scenarios]", "max_iter = 1\n[scenarios]"))
    assert (code, out["status"]) == (1, "limit")
    first = json.loads(Path(out["files"][-1]).read_text())["history"]
    for file in out["files"][1:]:
        Path(file).unlink()
    assert "pass --force" in run(study("= 1000", "= 900"))[1]["message"]
    code, out = run(study())
    assert (code, json.loads(Path(out["files"][-1]).read_text())["history"][:1]) == (0, first)
    assert run(study("= 1000", "= 900"), "--force")[0] == 0


def test_a_killed_command_resumes_with_no_sample_lost_or_repeated(run, tmp_path):
    path, parts = tmp_path / "many.toml", tmp_path / "many-results/parquet"
    count = 3 * PART_SAMPLES + 5
    path.write_text(
        'version = 1\nkind = "monte-carlo"\ncase = "demo"\nseed = 4\n[samples]\n'
        f'count = {count}\nload_sigma = 0.02\nparquet = true\nkeep = ["gen.pg"]'
    )
    with subprocess.Popen([sys.executable, "-m", "coneopf", "run", path]) as victim:
        while victim.poll() is None and not list(parts.glob("part-*")):
            time.sleep(0.005)
        victim.kill()
    assert 0 < len(list(parts.glob("part-*"))) < 4
    assert run(path)[1]["samples"] == count
    table, net = pq.read_table(parts), co.read("demo")
    whole = co.compile(net).solve_many(co.sample_loads(net, count, sigma=0.02, seed=4), keep=[])
    assert table["sample"].to_pylist() == list(range(1, count + 1))
    np.testing.assert_allclose(table["objective"], whole.objective, rtol=1e-6)
