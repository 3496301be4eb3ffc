"""Run a study, and write its results and report to a folder."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from coneopf import report
from coneopf.errors import InputError, UnavailableError
from coneopf.io.atomic import make_folder, remove, require_writable
from coneopf.output import provenance, write_results
from coneopf.results.runs import Runs
from coneopf.solution import Solution
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.job import Target
from coneopf.study_file.kinds import prepare

REPORT, SOLVED_CASE = "report.html", "solved.m"


@dataclass
class Outcome:
    result: Solution | Runs
    notes: list[str]
    findings: dict[str, object] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


def run_study(study: Study, folder: Path, overwrite: bool = False) -> Outcome:
    job = prepare(study)
    _require_usable(folder, study, job.progress, overwrite)
    target = Target(folder, provenance(study.inputs, study.seed), overwrite)
    make_folder(folder)
    require_writable(folder / REPORT)
    with within(study.path):
        outcome = Outcome(result := job.solve(target), list(study.notes))
        for name, find in job.findings.items():
            if isinstance(result, Solution) and result._has_point:
                outcome.findings[name] = find(result)
            else:
                outcome.notes.append(f"There is no dispatch, so {name} was skipped.")
    remove([folder / REPORT, folder / SOLVED_CASE])  # they would pass for this run's
    if job.progress and (folder / job.progress).exists():
        outcome.files.append(folder / job.progress)
    outcome.files += write_results(
        result, folder, provenance=target.provenance, findings=outcome.findings, overwrite=overwrite
    )
    if study.document.get("matpower"):
        _write_case(outcome, folder / SOLVED_CASE)
    _write_report(outcome, study, target)
    return outcome


def _write_case(outcome: Outcome, path: Path) -> None:
    """A case that the format cannot hold must not cost the other results."""
    assert isinstance(outcome.result, Solution)
    try:
        outcome.result.write_matpower(path)
        outcome.files.append(path)
    except InputError as error:
        outcome.notes.append(f"{path.name} was not written: {error}")


def _write_report(outcome: Outcome, study: Study, target: Target) -> None:
    fits = (report.plot_wind_fit(*site, name) for name, site in study.fits.items())
    try:
        report.write_report(
            outcome.result,
            target.folder / REPORT,
            title=study.title,
            provenance=target.provenance,
            findings=outcome.findings,
            notes=outcome.notes,
            figures=fits,
        )
        outcome.files.append(target.folder / REPORT)
    except UnavailableError as error:
        outcome.notes.append(f"The report was skipped: {error}")


def _require_usable(folder: Path, study: Study, progress: str | None, overwrite: bool) -> None:
    if not os.path.lexists(folder):
        return
    try:
        # What holds nothing but progress, or a draft of it, is a run that was cut short.
        taken = [n for n in os.listdir(folder) if n != progress and not n.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    for path in study.inputs:
        if folder.samefile(path.parent):
            raise InputError(f"{folder}: holds the input {path.name}; choose another --output")
    if taken and not overwrite:
        raise InputError(f"{folder}: is not empty; pass --force to overwrite, or another --output")
