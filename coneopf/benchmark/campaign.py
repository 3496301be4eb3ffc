"""Runs the jobs that a results file does not hold yet."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from coneopf.benchmark import store
from coneopf.benchmark.isolation import run_isolated
from coneopf.benchmark.records import NOT_RUN, Job, Run


def run_all(
    jobs: Sequence[Job], results: Path | None = None, plugins: Sequence[str] = ()
) -> Iterator[Run]:
    """One at a time, so that runs do not disturb each other's times."""
    known = {run.job.key: run for run in store.load(results)} if results else {}
    for job in jobs:
        # A solver or licence that was missing may have been installed since.
        if job.key not in known or known[job.key].status == NOT_RUN:
            known[job.key] = run_isolated(job, plugins)
            if results:
                store.save(results, known.values())
        yield known[job.key]
