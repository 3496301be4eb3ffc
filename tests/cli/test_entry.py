"""Bad input, and the command as a process."""

import json
import os
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
COMMAND = [sys.executable, "-m", "coneopf"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "required"),
        (["solve"], "CASE"),
        (["solve", "no/such/file.m"], "file.m"),
        (["solve", "demo", "--formulation=polar"], "invalid choice"),
        (["solve", "demo", "--formulation=dc", "--objective=loss"], "no losses"),
        (["solve", "demo", "--tol=nan"], "tol must be"),
        (["solve", "demo", "--shed-cost=-1"], "shed_cost must be"),
        (["solve", "demo", "--\x1b[2J"], "unrecognized"),
        (["reproduce", "wind-los"], "did you mean 'wind-loss'"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(run, arguments, cause):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert cause in err
    assert err.removesuffix("\n").isprintable()

    outcome = run(*arguments, "--json")
    assert (outcome.code, outcome.err, outcome.json["status"]) == (2, "", "error")
    assert cause in outcome.json["message"]


def test_a_broken_file_is_named(run, case_file):
    code, _, err = run("solve", case_file(extra="mpc.dcline = [1 2"))
    assert code == 2
    assert "line.m" in err


def test_version_and_help(run):
    assert run("--version") == (0, f"coneopf {version('coneopf')}\n", "")
    code, out, _ = run("solve", "--help")
    assert code == 0
    assert "--shed-cost" in out


def test_a_process_prints_json_alone_and_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "coneopf", "solve", "demo", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["status"] == "optimal"
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"scipy.stats", "tabulate", "scs", "mosek"}


@posix_only
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "solve", "demo"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 141
    assert b"BrokenPipeError" not in done.stderr


@posix_only
def test_ctrl_c_is_quiet():
    script = (
        "import signal, coneopf, coneopf.cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "coneopf.read = lambda *files: signal.raise_signal(signal.SIGINT)\n"
        "coneopf.cli.main(['solve', 'demo'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve demo > /dev/full", "No space left"),
        ("solve missing.m --json > /dev/full", "No space left"),
        ("--help > /dev/full", "No space left"),
        ("--version >&-", "closed"),
        ("solve missing.m 2> /dev/full", None),
    ],
)
def test_output_that_cannot_be_written_is_one_line(line, cause):
    done = subprocess.run(f"{shlex.join(COMMAND)} {line}", shell=True, capture_output=True)
    assert done.returncode == 2
    assert b"Traceback" not in done.stderr
    if cause:
        last = done.stderr.decode().splitlines()[-1]
        assert last.startswith("coneopf: error: standard output")
        assert cause in last


@posix_only
@pytest.mark.parametrize("start", ["module", "script", "library"])
def test_ctrl_c_during_the_imports_is_quiet_unless_coneopf_is_a_library(tmp_path, start):
    (tmp_path / "numba.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    script = tmp_path / "bin" / ("coneopf" if start == "script" else "mine.py")
    script.parent.mkdir()
    script.write_text("from coneopf.cli import main\nmain()")
    done = subprocess.run(
        [*(COMMAND if start == "module" else [sys.executable, script]), "solve", "demo"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert done.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in done.stderr if start == "library" else done.stderr == b""


def test_running_out_of_memory_is_an_error_like_any_other(run, monkeypatch):
    monkeypatch.setattr("coneopf.read", lambda *files: bytearray(2**62))
    code, _, err = run("solve", "demo")
    assert code == 2
    assert err.startswith("coneopf: error: out of memory")
    assert run("solve", "demo", "--json").json["message"].startswith("out of memory")


def test_starting_imports_nothing_slow():
    code = "import sys, coneopf.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.optimize", "scipy.stats", "matplotlib", "pandas", "highspy"} & set(loaded)
