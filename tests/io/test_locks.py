"""A second run, started while the first is in the middle of its work."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import coneopf as co
from coneopf.cli import main
from coneopf.output import solve_to_parquet, write_results
from coneopf.study_file.shipped import copy_example
from tests.networks import one_bus


def command(*words):
    return lambda: main([*map(str, words), "--force"])


def study(tmp_path):
    copy_example("single", tmp_path)
    return command("run", tmp_path / "study.toml"), "coneopf.study_file.running.write_results"


def example(tmp_path):
    run = command("run", "--example", "single", "--output", tmp_path)
    return run, "coneopf.study_file.shipped.replacing"


def bench(option):
    def prepare(tmp_path):
        run = command("bench", "demo", "--solvers", "clarabel", option, tmp_path / "out")
        return run, "coneopf.benchmark.campaign.run_all"

    return prepare


def results(tmp_path):
    solution = co.compile(one_bus(), "dc").solve()
    hook = "coneopf.output.files.write_csv"
    return lambda: write_results(solution, tmp_path, overwrite=True), hook


def parquet(tmp_path):
    model, loads = co.compile(one_bus(), "dc"), {"bus.pd": [10, 20]}
    hook = "coneopf.output.parquet.write_part"
    return lambda: solve_to_parquet(model, loads, tmp_path, overwrite=True), hook


def checkpoint(tmp_path):
    model = co.compile(one_bus(), "dc", scenarios=co.Scenarios({"bus.pd": [10, 20]}))
    hook = "coneopf.io.checkpoints.replacing"
    return lambda: model.solve(method="benders", checkpoint=tmp_path / "run.npz"), hook


class Enough(BaseException):
    """Ends the first run once the second has had its turn."""


@pytest.mark.parametrize(
    "writer",
    [study, example, results, parquet, checkpoint, *map(bench, ["--results", "--csv", "--plots"])],
)
def test_a_second_run_is_refused_even_by_force(writer, tmp_path, monkeypatch, capsys):
    run, midway = writer(tmp_path)
    second = []

    def start_another(*_, **__):
        monkeypatch.undo()
        with ThreadPoolExecutor(1) as other:
            second.append(other.submit(run))
        raise Enough

    monkeypatch.setattr(midway, start_another)
    with pytest.raises(Enough):
        run()
    assert "another run is still writing" in str(second[0].exception() or capsys.readouterr().err)
    assert not list(tmp_path.rglob("*lock"))


def test_a_lock_holds_across_processes_and_ends_with_a_kill(tmp_path):
    script = (
        "import sys, pathlib, coneopf.io.locks as locks\n"
        "with locks.locked_folder(pathlib.Path(sys.argv[1])):\n"
        "    input('held\\n')"
    )
    run, _ = results(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as first:
        assert first.stdout.readline().strip() == b"held"
        with pytest.raises(co.InputError, match="another run"):
            run()
        first.kill()
    assert tmp_path / "results.json" in run()
