"""Benders and solve_many on threads, processes and a local Dask cluster."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import coneopf as co
from coneopf.methods.benders.search import Search
from coneopf.output import solve_to_parquet
from tests.methods.two_stage import DEMO, assert_closes, benders, demo, optimum, winds

WORKERS = 2


@pytest.fixture(scope="module")
def problem():
    model = demo(winds(64), formulation="dc")
    return model, optimum(model)


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    from dask import config

    local = {"host": "127.0.0.1", "dashboard_address": None}
    # The scheduler serves HTTP even without a dashboard, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        config.set({"distributed.admin.system-monitor.gil.enabled": False}),
        distributed.LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("dask")
    elif request.param == "threads":
        with ThreadPoolExecutor(WORKERS) as threads:
            yield threads
    else:
        with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as processes:
            yield processes


def test_benders(executor, problem):
    model, best = problem
    assert_closes(benders(model, executor=executor, gap=1e-5), best, 1e-5)


def test_solve_many(executor):
    model, loads = co.compile(DEMO), co.sample_loads(DEMO, 120)
    loads["bus.pd"][77] = float("nan")
    runs, expected = (
        model.solve_many(loads, executor=executor, chunk_size=8),
        model.solve_many(loads),
    )
    assert runs.objective == pytest.approx(expected.objective, rel=1e-6, nan_ok=True)
    assert list(runs.errors) == [77]


def test_exact_samples_in_memory_and_to_parquet(executor, tmp_path):
    model, loads = co.compile(DEMO, "ac"), co.sample_loads(DEMO, 20, seed=1)
    loads["bus.pd"][7] = float("nan")
    loads["bus.pd"][11] *= 10
    options = {"executor": executor, "keep": ["bus.lmp", "bound"]}
    in_memory = model.solve_many(loads, chunk_size=8, **options)
    on_disk = solve_to_parquet(model, loads, tmp_path / "runs", **options)
    last = co.compile(DEMO.set({name: values[-1] for name, values in loads.items()}), "ac").solve()
    for runs in (in_memory, on_disk):
        assert runs.status[~runs.optimal].tolist() == ["failed", "infeasible"]
        assert list(runs.errors) == [7]
        assert runs.objective[-1] == pytest.approx(last.objective, rel=1e-6)
        assert runs.bus.lmp[-1] == pytest.approx(last.bus.lmp, abs=1e-3)
        assert runs.gap[-1] == pytest.approx(last.gap, abs=1e-5)
    later = model.solve_many(loads, executor=executor, keep=[])
    assert later.bound == pytest.approx(in_memory.bound, rel=1e-5, nan_ok=True)


def test_a_workers_error_is_raised(executor, problem):
    with pytest.raises(co.InputError, match="simplex"):
        benders(problem[0], "simplex", executor=executor)


def test_killing_a_dask_worker_gives_the_same_answer(dask, problem, monkeypatch):
    victim, record = next(iter(dask.run(os.getpid).values())), Search._record

    def record_and_kill(search):
        record(search)
        if len(search._history) == 2:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

    monkeypatch.setattr(Search, "_record", record_and_kill)
    sol = benders(problem[0], executor=dask)
    assert sol.iterations > 3
    assert_closes(sol, problem[1])
    assert victim not in dask.run(os.getpid, on_error="ignore").values()
