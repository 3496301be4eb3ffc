"""The process of one run. It appends what it learns to a file, so that a crash loses none of it."""

import faulthandler
import gc
import json
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from time import perf_counter
from typing import Any

from coneopf.api.compilation import compile
from coneopf.benchmark.isolation import PREPARATION_LIMIT, allowance
from coneopf.benchmark.machine import memory_mb
from coneopf.benchmark.records import NOT_RUN, Job
from coneopf.benchmark.yardstick import judge
from coneopf.errors import ConeOPFError
from coneopf.io import read
from coneopf.io.programs import load_program
from coneopf_backends import (
    BackendError,
    Settings,
    SettingsError,
    SolverUnavailableError,
    backend_class,
)
from coneopf_backends.errors import CurvedConeError


def _steps(job: Job) -> Iterator[dict[str, Any]]:
    solver = backend_class(job.solver)
    exact, semidefinite = job.formulation == "ac", job.formulation == "sdp"
    if job.formulation:
        integers = bool(read(job.case)["gen.committable"].any())
    else:
        stored = load_program(job.case)
        exact, semidefinite = any(stored.cones.kinds), bool(stored.cones.psd)
        integers = stored.has_integers
        del stored  # or it would count in the peak memory
    if integers and not solver.integers:
        yield {"status": NOT_RUN, "message": "it takes no integer variables"}
        return
    if job.solver == "scip" and not integers:  # the time would be Clarabel's
        yield {"status": NOT_RUN, "message": "it is for programs with integer variables"}
        return
    if semidefinite and not solver.semidefinite:
        yield {"status": NOT_RUN, "message": "it takes no semidefinite cones"}
        return
    if exact and not solver.exact:
        yield {"status": NOT_RUN, "message": "it takes convex programs only, not exact ones"}
        return
    alone = {"fallback": False} if job.solver == "lanes" else {}
    # A throwaway solve loads or compiles the kernels, and checks out any licence.
    like = "ac" if exact else "soc" if solver.conic and not integers else "dc"
    small = compile(read("demo"), like if integers else job.formulation or like).program
    settings = Settings(job.tol, 100, PREPARATION_LIMIT, options=alone, tighten=False)
    try:
        solver(small, settings).solve()
    except SettingsError:  # Some solvers have no time limit. Only the kill stops those.
        settings = replace(settings, time_limit=None)
        solver(small, settings).solve()

    network = read(job.case) if job.formulation else None
    gc.freeze()  # Or a collection of what the imports made would land in someone's time.
    start = perf_counter()
    if network is None:
        program = load_program(job.case)
    else:
        program = compile(network, job.formulation).program
    rows, columns = program.A.shape
    size = {"rows": int(rows), "columns": int(columns), "nonzeros": int(program.A.nnz)}
    yield {"compile_time": perf_counter() - start, **size}

    _end_after(allowance(job))
    time_limit = settings.time_limit and job.time_limit
    settings = replace(settings, max_iter=None, time_limit=time_limit, options=job.options | alone)
    start = perf_counter()
    backend = solver(program, settings)
    yield {"setup_time": (setup_time := perf_counter() - start)}
    start = perf_counter()
    result = backend.solve()
    solve_time = perf_counter() - start
    yield {"solve_time": solve_time, "iterations": int(result.iterations)}

    _end_after(PREPARATION_LIMIT)
    verdict = judge(program, result, job.tol)
    if setup_time + solve_time > job.time_limit:
        verdict |= {"status": "timeout", "success": False}
    yield {"message": result.message, "peak_memory_mb": memory_mb(os.getpid()), **verdict}


def _end_after(seconds: float) -> None:
    """The parent stops a hung run sooner. This is for when the parent has been killed."""
    faulthandler.dump_traceback_later(min(seconds + 10, 1e8), exit=True)


def main(request: str, progress: str, *plugins: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _end_after(PREPARATION_LIMIT)
    for plugin in plugins:
        import_module(plugin)
    with open(progress, "a", buffering=1, encoding="utf-8") as file:
        try:
            for step in _steps(Job(**json.loads(request))):
                print(json.dumps(step), file=file)
        except (BackendError, ConeOPFError) as error:
            declined = isinstance(error, SolverUnavailableError | CurvedConeError)
            status = NOT_RUN if declined else "error"
            print(json.dumps({"status": status, "message": str(error).strip()}), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
