"""Files in the formats that came after the first release. They are never made again.

They are of the case in v1. By hand, three hours with loads of 40, 100 and 40 MW cost
400 + 1800 + 400, and 100 more to start the dear generator.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pypower.api import runopf

import coneopf as co
from coneopf.cli import main
from coneopf_backends import solve
from tests.devices.oracles import QUIET, pypower_case


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("v2"), tmp_path / "v2"))
    shutil.copy(Path(__file__).with_name("v1") / "line.m", ".")


def secure_commitment():
    """A second line changes no cost, since either may fail."""
    net = co.read("line.m").add("branch", from_bus=1, to_bus=2, r=0.01, x=0.1, rate_a=60)
    units = {"committable": [0, 1], "pmin": [0, 20], "startup_cost": 100, "initial_hours": -5}
    net = net.set({f"gen.{column}": values for column, values in units.items()})
    day = co.Periods({"bus.pd": [[0, 40], [0, 100], [0, 40]]})
    return co.compile(net, "dc", periods=day, contingencies={"branch": [0, 1]})


def triangle():
    net = co.read("line.m").set({"branch.rate_a": 500, "gen.pmax": [60, 200]})
    net = net.add("bus", id=3, pd=10, vmin=0.9, vmax=1.1)
    return net.add("branch", from_bus=[1, 2], to_bus=3, r=0.01, x=0.1)


@pytest.mark.parametrize(("formulation", "solver"), [("ac", "lanes"), ("sdp", "clarabel")])
def test_a_program_with_relations_or_semidefinite_cones(formulation, solver):
    """No line is full, and the semidefinite relaxation is exact."""
    assert np.load(f"{formulation}.npz")["format_version"] == 2
    exact = runopf(pypower_case(triangle()), QUIET)["f"]
    program = co.load_program(f"{formulation}.npz")
    assert any(program.cones.kinds) if formulation == "ac" else program.cones.psd
    assert solve(program, solver).objective == pytest.approx(exact, rel=1e-5)


def test_a_program_with_integers():
    assert np.load("integer.npz")["format_version"] == 3
    assert solve(co.load_program("integer.npz"), "highs").objective == pytest.approx(2700)


def test_an_unfinished_rolling_horizon():
    before = {path: path.read_bytes() for path in Path("windows").glob("*.npz")}
    stored = json.loads(np.load(min(before))["about"].item())["window"]
    sol = secure_commitment().solve_rolling(1, 1, checkpoint="windows")
    assert sol.objective == pytest.approx(2700)
    assert sol.gen.on[:, 1] == pytest.approx([0, 1, 0])
    assert sol.security.binding.any(axis=1).tolist() == [False, True, False]
    assert (len(before), sol.windows[0].solve_time) == (2, stored["solve_time"])
    assert {path: path.read_bytes() for path in before} == before


def test_a_study_file_with_units_by_name_and_load_by_area(capsys):
    assert main(["run", "rolling.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(2700)
