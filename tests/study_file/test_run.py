"""`coneopf run` gives what the Python API gives, and guards its output."""

import json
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


def test_results_never_replace_an_input(example, run):
    path = example("chance-constrained")
    code, out = run(path, "--output", path.parent, "--force")
    assert (code, "samples.csv: results would replace" in out["message"]) == (2, True)


def test_a_case_that_cannot_be_written_is_refused_before_the_work(example, run, monkeypatch):
    monkeypatch.setattr(co.Model, "solve", lambda *_, **__: pytest.fail("solved"))
    store = "[[add.storage]]\nbus = 1\npmin = 0\npmax = 1\nemax = 1\n[[add.hvdc]]"
    assert "no place for storage" in run(example("single", "[[add.hvdc]]", store))[1]["message"]


def test_other_files_stay_and_those_that_could_mislead_are_named(example, run, tmp_path):
    (folder := tmp_path / "out").mkdir()
    for name in ("solved.m", "notes.txt"):
        (folder / name).write_text("mine")
    for force in ([], ["--force"]):
        code, out = run(example("n-1"), "--output", folder, *force)
        assert (code, out["notes"][-1]) == (0, "Not of this run, and left as they were: solved.m.")
    assert (folder / "solved.m").read_text() == (folder / "notes.txt").read_text() == "mine"


@pytest.fixture
def cut_short(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def run_until_it_writes(path):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr("coneopf.output.files.write_json", interrupt)
            run(path)

    return run_until_it_writes


def test_a_run_that_is_cut_short_while_it_writes_needs_no_force(example, run, cut_short):
    path = example("n-1")
    cut_short(path)
    assert (path.with_name("study-results") / "bus.csv").exists()
    assert [run(path)[0], run(path)[0]] == [0, 2]


@pytest.mark.parametrize(("first_writes_a_case", "code"), [("true", 0), ("false", 2)])
def test_a_run_cut_short_gives_up_only_its_own_solved_case(
    tmp_path, run, cut_short, first_writes_a_case, code
):
    path, case = tmp_path / "study.toml", tmp_path / "study-results" / "solved.m"
    text = 'version = 1\nkind = "single"\ncase = "demo"\nmatpower = '
    path.write_text(text + first_writes_a_case)
    cut_short(path)
    case.write_text("before")
    path.write_text(text + "true")
    assert run(path)[0] == code
    assert (case.read_text() == "before") == (code == 2)


def test_a_refused_run_does_not_unlock_the_results_before_it(example, run):
    assert run(example("two-stage"))[0] == 0
    assert run(example("two-stage", '"clarabel"', '"none"'), "--force")[0] == 2
    assert "--force" in run(example("two-stage"))[1]["message"]


def test_added_rows_refer_to_elements_by_identifier(example, run):
    rows = [("cost_point", f'gen = "bus 3"\npower = {mw}\ncost = {-30 * mw}') for mw in (0, 120)]
    rows += [("pool", 'bus = "Quay"\nprice = 1\npmax = 5'), ("bus", 'id = 20\nname = "Quay"')]
    rows += [("branch", 'from_bus = "City"\nto_bus = 20\nx = 0.1')]
    path = example("n-1", '"n-1"', '"single"')
    text = path.read_text().partition("[set]")[0]
    path.write_text(text + "".join(f"[[add.{table}]]\n{keys}\n" for table, keys in rows))
    net = co.read("demo").add("bus", id=20).add("branch", from_bus=3, to_bus=20, x=0.1)
    net = net.add("pool", bus=20, price=1, pmax=5).set({"gen.c1": [16, 8, 27]})
    assert run(path)[1]["objective"] == pytest.approx(co.compile(net, "dc").solve().objective)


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
    out = run(path)[1]
    assert (out["samples"], "saved progress" in out["notes"][0]) == (count, True)
    table, net = pq.read_table(parts), co.read("demo")
    whole = co.compile(net).solve_many(co.sample_loads(net, count, sigma=0.02, seed=4), keep=[])
    assert table["sample"].to_pylist() == list(range(1, count + 1))
    np.testing.assert_allclose(table["objective"], whole.objective, rtol=1e-6)
