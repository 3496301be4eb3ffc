"""`coneopf bench` from end to end, and its arithmetic."""

import csv
import json
import math
import sys
from importlib.metadata import version

import numpy as np
import pytest

import coneopf as co
from bench.common import pglib_baseline
from coneopf.benchmark import campaign, worker
from coneopf.benchmark.isolation import run_isolated
from coneopf.benchmark.records import Job, Run
from coneopf.benchmark.summary import performance_ratios, standings
from coneopf.cli import main
from coneopf.io.csv_text import write_csv
from coneopf_backends import registry

PLUGIN = """
import os, time
from coneopf_backends import SolverUnavailableError, register_backend
from coneopf_backends.clarabel import ClarabelBackend

class Moody(ClarabelBackend):
    def _set_up(self, attempt):
        mood = self.settings.options.get("mood")
        if mood == "hang":
            time.sleep(60)
        if mood == "crash":
            os._exit(7)
        if mood == "unlicensed":
            raise SolverUnavailableError("no licence")
        super()._set_up(attempt)

register_backend("moody", Moody)
"""


def test_a_hang_or_crash_is_one_row_and_runs_resume(tmp_path, monkeypatch, capsys):
    (tmp_path / "moody_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_backends", dict(registry._backends))
    command = "bench demo --plugins moody_plugin --solvers moody clarabel --time-limit 0.5"
    command += "".join(f" --options moody:mood={m}" for m in ("hang", "crash", "unlicensed"))
    command += " --results r.json --csv r.csv --json"
    assert main([*command.split(), "--plots", "."]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    statuses = ["timeout", "crashed", "not run", "optimal"]
    assert [run["status"] for run in runs] == statuses
    assert [run["success"] for run in runs] == [False, False, False, True]
    assert "exit status 7" in runs[1]["message"]
    assert 0 < runs[3]["gap"] < 1e-5
    rows = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == statuses
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr(campaign, "run_isolated", lambda job, _: Run(job, "again"))
    assert main(command.split()) == 2
    assert "r.csv already exists" in capsys.readouterr().out
    main([*command.split(), "--force"])
    resumed = json.loads(capsys.readouterr().out)["runs"]
    assert resumed.pop(2)["status"] == "again"
    assert resumed == runs[:2] + runs[3:]


def test_the_memory_limit_stops_a_run():
    assert run_isolated(Job("demo", "soc", "clarabel", 1e-6, {}, 9, 20)).status == "out of memory"


@pytest.mark.parametrize("option", ["--results", "--csv"])
@pytest.mark.parametrize(
    "content", ["mine", "[]", '{"format": "coneopf bench", "format_version": 2, "runs": []}']
)
def test_other_files_are_not_overwritten(tmp_path, option, content):
    (path := tmp_path / "file").write_text(content)
    assert main(["bench", "demo", option, str(path)]) == 2
    assert path.read_text() == content


def test_plots_name_their_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["bench", "demo", "--plots", str(tmp_path)]) == 2
    assert ".[plot]" in capsys.readouterr().err


def test_failures_are_charged_the_limit():
    def run(case, solver, seconds, success=True):
        return Run(Job(case, "soc", solver, 0.1, {}, 17, 1), "", success, solve_time=seconds)

    runs = [run("p", "a", 3), run("q", "a", 8), run("p", "b", 1), run("q", "b", 0.1, False)]
    assert [row.mean_time for row in standings(runs, 1)] == pytest.approx([5, 5])
    assert list(performance_ratios(runs).values()) == [[1, 3], [1, math.inf]]


def test_plots_are_not_overwritten_unasked(tmp_path):
    (path := tmp_path / "accuracy.png").write_text("mine")
    assert main(["bench", "demo", "--plots", str(tmp_path)]) == 2
    assert path.read_text() == "mine"


def test_an_exported_program_has_the_objective_of_its_case(tmp_path, capsys):
    model = co.compile(co.read("demo"), "soc")
    model.export(tmp_path / "demo.npz")
    assert main(["bench", str(tmp_path / "demo.npz"), "--solvers", "clarabel", "--json"]) == 0
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["objective"] == pytest.approx(model.solve().objective, rel=1e-5)


def test_an_exact_program_is_left_to_the_solvers_that_take_it(tmp_path):
    co.compile(co.read("case5_pjm"), "ac").export(path := tmp_path / "case5.npz")
    for case, formulation in (("demo", "ac"), (str(path), "")):
        (skipped,) = worker._steps(Job(case, formulation, "clarabel", 1e-6, {}, 60, 4096))
        assert (skipped["status"], "convex" in skipped["message"]) == ("not run", True)
    run = run_isolated(Job(str(path), "", "ipopt", 1e-6, {}, 60, 4096))
    assert (run.status, run.environment["solver_version"]) == ("optimal", version("casadi"))
    assert run.objective == pytest.approx(pglib_baseline()["case5_pjm"].ac_cost, rel=5e-5)


def test_csv_text_is_never_a_formula(tmp_path):
    cells = np.array(["-b", " @c", -1.5, None, math.nan, "d,e"], dtype=object)
    write_csv(tmp_path / "a.csv", {"=a": cells, "n": np.arange(6) - 1})
    lines = ["'=a,n", "'-b,-1", "' @c,0", "-1.5,1", ",2", ",3", '"d,e",4']
    assert (tmp_path / "a.csv").read_text().splitlines() == lines
