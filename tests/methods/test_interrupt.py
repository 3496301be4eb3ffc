import _thread
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from tqdm import tqdm

import coneopf as co
from coneopf.solve.pool import Pool
from tests.methods.reference import CLOSE
from tests.networks import ring

# Far more work than the test waits for, in chunks that each take seconds unless they are stopped.
STUDY = """
import json, signal, sys, time
import numpy as np
import coneopf as co

signal.signal(signal.SIGINT, signal.default_int_handler)
net, solver = co.read("demo"), sys.argv[1]
model, table = co.compile(net), co.sample_loads(net, 100_000, sigma=0.01)
model.solve_many(co.sample_loads(net, 40), solver, workers=2)

def tables():
    yield table
    yield table
    # By work done and not by the clock, so that some samples finish on a busy machine too.
    began, deadline = time.process_time(), time.time() + 20
    while time.process_time() - began < 1.5 and time.time() < deadline:
        time.sleep(0.02)
    print("started", flush=True)
    for _ in range(20):
        yield table

runs = model.solve_many(tables(), solver, workers=2, keep=[], chunk_size=100_000)
ended = time.time()
done = np.flatnonzero(runs.optimal)
last = model.solve_many({k: v[done[-1:] % 100_000] for k, v in table.items()})
print(json.dumps({
    "ended": ended,
    "interrupted": runs.interrupted,
    "left": sorted({(s, by) for s, by in zip(runs.status, runs.solver) if s != "optimal"}),
    "objectives": [runs.objective[done[-1]], last.objective[0]],
}))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("solver", ["lanes", "clarabel", "scs"])
def test_sigint_stops_promptly_and_keeps_what_is_finished(solver):
    command = [sys.executable, "-c", STUDY, solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as study:
        try:
            assert study.stdout.readline() == "started\n"
            time.sleep(1)
            sent = time.time()
            study.send_signal(signal.SIGINT)
            lines = study.communicate(timeout=30)[0].splitlines()  # SCS prints on a signal
        finally:
            study.kill()
    report = json.loads(next(line for line in lines if line.startswith("{")))
    assert report["interrupted"]
    assert report["ended"] - sent < 2
    assert report["left"] == [["limit", ""]]
    assert report["objectives"][0] == pytest.approx(report["objectives"][1], rel=1e-5)


NET = ring()
LOADS = co.sample_loads(NET, 200)


def assert_finished_samples_are_right(runs):
    expected = co.compile(NET).solve_many(LOADS, "clarabel").objective[: len(runs)]
    assert runs.interrupted
    assert runs.objective[runs.optimal] == pytest.approx(expected[runs.optimal], **CLOSE)
    assert np.isnan(runs.gen.pg[~runs.optimal]).all()


def test_interrupt_in_a_generator(solver, caplog):
    def tables():
        yield from co.sample_loads(NET, 100, chunk_size=10)
        raise KeyboardInterrupt

    runs = co.compile(NET).solve_many(tables(), solver, 1e-8, chunk_size=10)
    assert len(runs) == 100
    assert runs.optimal[:80].all()
    assert_finished_samples_are_right(runs)
    assert "Interrupted" in caplog.text


def test_interrupt_before_the_first_sample():
    def tables():
        raise KeyboardInterrupt
        yield

    runs = co.compile(NET).solve_many(tables())
    assert (len(runs), runs.interrupted, runs.gen.pg.shape) == (0, True, (0, 2))


def test_interrupted_table_keeps_its_length(monkeypatch):
    calls = []

    def update(bar, count):
        calls.append(count)
        if len(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(tqdm, "update", update)
    runs = co.compile(NET).solve_many(LOADS, chunk_size=10)
    assert len(runs) == 200
    assert runs.optimal[:20].all()
    assert set(runs.status[50:]) == {co.Status.LIMIT}
    assert_finished_samples_are_right(runs)


def test_other_errors_in_a_generator_are_raised():
    def tables():
        yield LOADS
        raise OSError("disk")

    with pytest.raises(OSError, match="disk"):
        co.compile(NET).solve_many(tables(), chunk_size=10)


def test_an_interrupt_that_wakes_no_wait_still_stops_the_job():
    def job(item, stop):
        time.sleep(0.3)  # until the main thread waits
        _thread.interrupt_main()  # like Ctrl-C on Windows, this only sets a flag
        deadline = time.monotonic() + 5
        while not stop[0] and time.monotonic() < deadline:
            time.sleep(0.01)
        return bool(stop[0])

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert Pool(lambda: job, 1, None).map([0]) == [True]
    finally:
        signal.signal(signal.SIGINT, previous)
