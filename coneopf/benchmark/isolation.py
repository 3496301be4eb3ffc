"""Runs one job in its own process, and stops it at its limits.

Memory is the resident size of the whole process, Python and the kernels included. It is polled, so
a short peak can pass unseen.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from coneopf.benchmark.machine import environment, memory_mb
from coneopf.benchmark.records import Job, Run

# Seconds for all that is not timed. Compiling the kernels for the first time takes minutes.
PREPARATION_LIMIT = 900.0
_POLL_SECONDS = 0.05
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def allowance(job: Job) -> float:
    """Seconds until the kill. A solver that heeds its limit gets time to hand in its iterate."""
    return 1.2 * job.time_limit + 1.0


def run_isolated(job: Job, plugins: Sequence[str] = ()) -> Run:
    """`plugins` are modules that register back ends when they are imported."""
    with TemporaryDirectory(prefix="coneopf-bench-") as folder:
        progress, log = Path(folder, "progress"), Path(folder, "log")
        progress.touch()
        worker = [sys.executable, "-P", "-m", "coneopf.benchmark.worker"]
        variables = dict.fromkeys(_THREAD_COUNTS, "1") | dict(os.environ)
        variables["PYTHONPATH"] = os.pathsep.join(sys.path)
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*worker, job.key, str(progress), *plugins],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=variables,
            )
        try:
            stop, peak = _watch(process, job, progress)
        finally:
            process.kill()
            process.wait()
        last_line = log.read_text("utf-8", "replace").strip().rpartition("\n")[2][-300:]
        message = f"exit status {process.returncode}. {last_line}".strip()
        fields: dict[str, Any] = {"status": "crashed", "message": message}
        fields |= _reported(progress) | stop
    peak = max(peak, fields.pop("peak_memory_mb", 0.0))
    if peak > job.memory_limit_mb:
        message = f"used more than {job.memory_limit_mb:g} MB"
        fields |= {"status": "out of memory", "success": False, "message": message}
    return Run(job, **fields, peak_memory_mb=peak or None, environment=environment(job.solver))


def _watch(
    process: subprocess.Popen[bytes], job: Job, progress: Path
) -> tuple[dict[str, Any], float]:
    """Wait for the end or a limit. Returns the fields of a timeout, if any, and the peak memory."""
    peak, was_solving, since = 0.0, False, time.monotonic()
    while process.poll() is None and peak <= job.memory_limit_mb:
        fields = _reported(progress)
        if "status" in fields:
            break
        solving = "compile_time" in fields and "solve_time" not in fields
        if solving != was_solving:
            was_solving, since = solving, time.monotonic()
        limit = allowance(job) if solving else PREPARATION_LIMIT
        if time.monotonic() - since > limit:
            message = f"killed after {limit:g} s {'in' if solving else 'outside'} the solver"
            return {"status": "timeout", "success": False, "message": message}, peak
        peak = max(peak, memory_mb(process.pid))
        time.sleep(_POLL_SECONDS)
    return {}, peak


def _reported(progress: Path) -> dict[str, Any]:
    whole_lines = progress.read_text("utf-8").split("\n")[:-1]
    return {name: value for line in whole_lines for name, value in json.loads(line).items()}
