"""`coneopf export`."""

import numpy as np
import pytest

import coneopf as co
from coneopf.io.programs import load_program
from coneopf_backends import solve
from tests.io.test_dialects import CASE


@pytest.mark.parametrize("suffix", ["cbf", "cbf.gz", "npz"])
@pytest.mark.parametrize("options", [(), ("--formulation", "soc", "--objective", "loss")])
def test_file_has_the_optimum_of_solve(run, tmp_path, suffix, options):
    path = tmp_path / f"demo.{suffix}"
    written = run("export", "demo", path, *options, "--json").json
    assert (written["format"], written["bytes"]) == (suffix, path.stat().st_size)
    expected = run("solve", "demo", *options, "--json").json["objective"]
    assert solve(load_program(path)).objective == pytest.approx(expected, rel=1e-6)


def test_names_locate_the_dispatch(run, tmp_path):
    path, network = tmp_path / "demo.npz", co.read("demo")
    run("export", "demo", path)
    with np.load(path, allow_pickle=False) as arrays:
        dispatch = solve(load_program(path)).x[arrays["names/column:gen.pg"]]
    expected = co.compile(network).solve()["gen.pg"]
    assert dispatch * network.base_mva == pytest.approx(expected, abs=1e-3)


def test_overwrites_only_by_force(run, tmp_path):
    path = tmp_path / "demo.cbf"
    path.write_text("mine")
    refused = run("export", "demo", path)
    assert (refused.code, path.read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert run("export", "demo", path, "--force").code == 0
    assert load_program(path).c.size


@pytest.mark.parametrize(("name", "reason"), [("a.mps", "must end in"), ("no/a.cbf", "written")])
def test_bad_output(run, tmp_path, name, reason):
    outcome = run("export", "demo", tmp_path / name)
    assert (outcome.code, list(tmp_path.iterdir())) == (2, [])
    assert reason in outcome.err


def test_says_what_the_reader_left_out(run, tmp_path):
    case = tmp_path / "case.m"
    case.write_text(CASE + "mpc.reserves = [1 2];\n")
    assert "Not used: reserves" in run("export", case, tmp_path / "a.cbf").out
    assert "Not used: reserves" in str(run("export", case, tmp_path / "b.cbf", "--json").json)
