"""The whole `coneopf solve` process against a CVXPY script, and the first run's compile time."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import coneopf as co
import coneopf_backends
from bench import cvxpy_model
from bench.common import race, show, timed


def run(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def compare(case, folder):
    """The script is handed its tables ready-made, so it is spared the reading of the case."""
    tables = Path(folder, f"{case}.npz")
    np.savez(tables, **cvxpy_model.tables_of(co.read(case)))
    ours, theirs = race(
        lambda: run("-m", "coneopf", "solve", case), lambda: run(cvxpy_model.__file__, tables)
    )
    return {"case": case, "coneopf s": ours, "CVXPY script s": theirs, "ratio": theirs / ours}


if __name__ == "__main__":
    # pip does this on a normal install, as it did for CVXPY, but not on an editable one.
    for package in (co, coneopf_backends):
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        cases = ["case30_ieee", "case118_ieee", "case1354_pegase"]
        show("Whole process, warm cache", [compare(case, folder) for case in cases])
        seconds, _ = timed(lambda: run("-m", "coneopf", "solve", "demo", NUMBA_CACHE_DIR=folder))
        print(f"\nFirst run with an empty cache: {seconds:.1f} s")
