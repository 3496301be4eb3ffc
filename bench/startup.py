"""The whole `coneopf solve` process against a CVXPY script, and the first run's compile time."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import coneopf as co
from bench import cvxpy_model
from bench.common import race, show, timed


def run(*arguments, **environment):
    """Bytecode is cached, since not every installer compiles it."""
    command = [sys.executable, *map(str, arguments)]
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def compare(case, folder):
    """The script is handed its tables ready-made, so it is spared the reading of the case."""
    tables = Path(folder, f"{case}.npz")
    np.savez(tables, **cvxpy_model.tables_of(co.read(case)))
    ours, theirs = race(
        lambda: run("-m", "coneopf", "solve", case),
        lambda: run(cvxpy_model.__file__, tables),
        rounds=4,
    )
    return {"case": case, "coneopf s": ours, "CVXPY script s": theirs, "ratio": theirs / ours}


def first_run(*options):
    """The seconds of a solve that finds no compiled kernel."""
    with tempfile.TemporaryDirectory() as empty:
        command = ("-m", "coneopf", "solve", "demo", *options)
        return timed(lambda: run(*command, NUMBA_CACHE_DIR=empty))[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cases = ["case30_ieee", "case118_ieee", "case1354_pegase"]
        show("Whole process, warm cache", [compare(case, folder) for case in cases])
    print(f"\nFirst run with an empty cache: {first_run():.1f} s")
