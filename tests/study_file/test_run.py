"""`coneopf run` gives what the Python API gives, and guards its output."""

from pathlib import Path

import numpy as np
import pytest

import coneopf as co
from coneopf.cli import main
from coneopf.study_file.keys import KINDS

pytestmark = pytest.mark.usefixtures("_no_plots")


@pytest.mark.parametrize("kind", KINDS)
def test_every_example_runs(kind, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("--example", kind)[0] == 0
    code, out = run(f"{kind}/study.toml")
    assert (code, out["status"], out["kind"]) == (0, "optimal", kind)
    assert {Path(file).suffix for file in out["files"] if Path(file).is_file()} == {".csv", ".json"}
    assert out["notes"][-1] == 'The report was skipped: run: pip install ".[plot]"'


def test_changes_match_the_api(example, run):
    net = co.read("demo").add("hvdc", from_bus=1, to_bus=4, pmin=-20, pmax=20)
    pd, rate = net.bus.pd.copy(), net.branch.rate_a.copy()
    pd[[2, 4]], rate[1] = (180, 95), 100
    expected = co.compile(net.set({"bus.vmin": 0.96, "bus.pd": pd, "branch.rate_a": rate})).solve()
    assert run(example("single"))[1]["objective"] == pytest.approx(expected.objective)


def test_a_resaved_table_in_another_order_matches_the_api(example, run):
    path = example("two-stage")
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
    pytest.importorskip("pyarrow")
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
