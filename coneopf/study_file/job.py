"""A study that is ready to be solved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from coneopf.api.solution import Solution
from coneopf.results.adequacy import Adequacy
from coneopf.results.runs import Runs

PARQUET, CHECKPOINT, WINDOWS, SOLVED_CASE = "parquet", "benders.npz", "windows", "solved.m"


class Target(NamedTuple):
    """Where a solve may keep its progress, and what it records there."""

    folder: Path
    provenance: Mapping[str, Any]
    overwrite: bool


@dataclass(frozen=True)
class Job:
    solve: Callable[[Target], Solution | Runs]
    # What to work out from the solution, by name.
    findings: Mapping[str, Callable[[Solution], object]] = field(default_factory=dict)
    # The file or folder in which `solve` keeps its progress, if any.
    progress: str | None = None
    scenario_names: list[str] | None = None
    # Gives the loss of load of the samples, whose own results are then only summarised.
    adequacy: Callable[[Runs], Adequacy] | None = None
