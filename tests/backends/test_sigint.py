"""Ctrl-C after solves that overlapped, each in a process whose handler may be left broken."""

import subprocess
import sys

import pytest

SCRIPT = """
import signal, sys
from concurrent.futures import ThreadPoolExecutor
import coneopf as co

signal.signal(signal.SIGINT, signal.default_int_handler)
net = co.read("demo")

def study(solver):
    return co.compile(net).solve_many(co.sample_loads(net, 40), solver, workers=2, chunk_size=5)

with ThreadPoolExecutor(2) as threads:
    assert all(runs.optimal.all() for runs in threads.map(study, sys.argv[1:]))
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.parametrize("solvers", ["ecos", "scs", "ecos scs"])
def test_ctrl_c_works_after_solves_in_threads(solvers):
    command = [sys.executable, "-c", SCRIPT, *solvers.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "interrupted\n", done.stderr
