"""Running the command line inside the test's process."""

import json
from typing import NamedTuple

import pytest

from coneopf.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def run(capfd):
    def run_main(*arguments):
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capfd.readouterr())

    return run_main


@pytest.fixture
def case_file(tmp_path):
    """A 40 MVA line from a 100 MW generator to a load, and an isolated third bus."""

    def write_case(load=30, extra=""):
        path = tmp_path / "line.m"
        path.write_text(
            "function mpc = line\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
            "mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9\n"
            f"2 1 {load} 15 0 0 1 1 0 20 1 1.1 0.9\n3 4 0 0 0 0 1 1 0 20 1 1.1 0.9];\n"
            "mpc.gen = [1 0 0 50 -50 1 100 1 100 0];\n"
            "mpc.branch = [1 2 0.01 0.1 0 40 0 0 0 0 1 -360 360];\n"
            f"mpc.gencost = [2 0 0 2 20 0];\n{extra}\n",
            encoding="utf-8",
        )
        return path

    return write_case
