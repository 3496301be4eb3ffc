"""Shifted geometric means and performance ratios.

Times are set-up plus solve. A run that did not take place is left out.
"""

import math
from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

from coneopf.benchmark.records import NOT_RUN, Run


class Standing(NamedTuple):
    contender: str
    solved: int
    attempted: int
    mean_time: float  # nan if never run


def by_contender(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """The runs that took place. A contender that never ran has none."""
    groups: dict[str, list[Run]] = {run.job.contender: [] for run in runs}
    for run in runs:
        if run.status != NOT_RUN:
            groups[run.job.contender].append(run)
    return groups


def standings(runs: Sequence[Run], shift: float) -> list[Standing]:
    """A failure is charged the time limit, so that failing quickly does not pay."""
    table = []
    for contender, own in by_contender(runs).items():
        shifted = [shift + (run.seconds if run.success else run.job.time_limit) for run in own]
        mean = geometric_mean(shifted) - shift if own else math.nan
        table.append(Standing(contender, sum(run.success for run in own), len(own), mean))
    return table


def performance_ratios(runs: Sequence[Run]) -> dict[str, list[float]]:
    """Each time over the best for that program and tolerance, sorted; infinite for a failure."""
    best: dict[tuple[str, str, float], float] = {}
    for run in runs:
        if run.success:
            best[_problem(run)] = min(run.seconds, best.get(_problem(run), math.inf))
    return {
        contender: sorted(r.seconds / best[_problem(r)] if r.success else math.inf for r in own)
        for contender, own in by_contender(runs).items()
        if own
    }


def _problem(run: Run) -> tuple[str, str, float]:
    return run.job.case, run.job.formulation, run.job.tol
