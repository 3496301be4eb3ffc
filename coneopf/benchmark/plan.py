"""From the user's lists to jobs. Whatever can be refused is refused before the first run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from coneopf.benchmark.records import Job
from coneopf.benchmark.suites import SUITES
from coneopf.errors import InputError, unknown
from coneopf.io.catalogue import locate
from coneopf.io.programs import FORMATS
from coneopf.io.provenance import file_hash
from coneopf.solve.solver import checked_settings
from coneopf_backends import backend_names


def plan(
    inputs: Iterable[str],
    formulations: Sequence[str],
    solvers: Sequence[str],
    tols: Sequence[float],
    variants: Mapping[str, Sequence[dict[str, Any]]],
    time_limit: float,
    memory_limit_mb: float,
) -> list[Job]:
    """Every combination, once. `variants` holds the sets of native options of each solver."""
    for name, limit in (("time", time_limit), ("memory", memory_limit_mb)):
        if not 0 < limit < math.inf:
            raise InputError(f"the {name} limit must be positive and finite, not {limit}")
    for solver in solvers:
        if solver not in backend_names():
            raise unknown("solver", solver, backend_names())
    if unused := sorted(set(variants) - set(solvers)):
        raise InputError(f"there are options for {unused[0]!r}, which is not among the solvers")
    for tol in tols:
        checked_settings(tol)
    jobs = []
    for case in (case for name in inputs for case in SUITES.get(name, [name])):
        is_program = case.lower().endswith(tuple(f".{name}" for name in FORMATS))
        digest = "" if case == "demo" else file_hash(Path(case) if is_program else locate(case))
        for form, solver, tol in product([""] if is_program else formulations, solvers, tols):
            jobs += [
                Job(case, form, solver, tol, options, time_limit, memory_limit_mb, digest)
                for options in variants.get(solver, [{}])
            ]
    return list({job.key: job for job in jobs}.values())
