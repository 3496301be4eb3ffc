"""Run a study, and write its results and report to a folder."""

from dataclasses import dataclass, field
from pathlib import Path

from coneopf import report
from coneopf.api.solution import Solution
from coneopf.errors import UnavailableError
from coneopf.io.locks import locked_folder
from coneopf.output import provenance, write_results
from coneopf.report.names import with_names
from coneopf.results.runs import Runs
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.folder import REPORT, claimed, left_over
from coneopf.study_file.job import SOLVED_CASE, Job, Target
from coneopf.study_file.kinds import prepare


@dataclass
class Outcome:
    result: Solution | Runs
    notes: list[str]
    scenario_names: list[str] | None
    findings: dict[str, object] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


def run_study(study: Study, folder: Path, overwrite: bool = False) -> Outcome:
    job = prepare(study)
    target = Target(folder, provenance(study.inputs, study.seed), overwrite)
    with locked_folder(folder), claimed(folder, study, overwrite):
        with within(study.path):
            outcome = _solve(job, target, list(study.notes))
        result = outcome.result
        outcome.files += write_results(
            result,
            folder,
            provenance=target.provenance,
            findings=outcome.findings,
            overwrite=True,
            scenario_names=outcome.scenario_names,
            by_sample=job.adequacy is None or "keep" in study["samples"],
        )
        if study.document.get("matpower") and isinstance(result, Solution) and result._has_point:
            result.write_matpower(folder / SOLVED_CASE, overwrite=True)
            outcome.files.append(folder / SOLVED_CASE)
        _write_report(outcome, study, target)
    if names := left_over(folder, outcome.files):
        outcome.notes.append(f"Not of this run, and left as they were: {', '.join(names)}.")
    return outcome


def _solve(job: Job, target: Target, notes: list[str]) -> Outcome:
    progress = [target.folder / job.progress] if job.progress else []
    if any(path.exists() for path in progress):
        notes.append(f"Any saved progress of this study in '{job.progress}' was reused.")
    outcome = Outcome(result := job.solve(target), notes, job.scenario_names)
    outcome.files += filter(Path.exists, progress)
    if job.adequacy and isinstance(result, Runs):
        outcome.findings["adequacy"] = job.adequacy(result)
    for name, find in job.findings.items():
        if isinstance(result, Solution) and result._has_point:
            outcome.findings[name] = find(result)
        else:
            notes.append(f"There is no dispatch, so {name} was skipped.")
    return outcome


def _write_report(outcome: Outcome, study: Study, target: Target) -> None:
    network = outcome.result.network
    sites = zip(study.fits.values(), with_names(network, study.fits), strict=True)
    fits = (report.plot_wind_fit(*site, name) for site, name in sites)
    try:
        report.write_report(
            outcome.result,
            target.folder / REPORT,
            title=study.title,
            provenance=target.provenance,
            findings=outcome.findings,
            notes=with_names(network, outcome.notes),
            figures=fits,
            overwrite=True,
            scenario_names=outcome.scenario_names,
        )
        outcome.files.append(target.folder / REPORT)
    except UnavailableError as error:
        outcome.notes.append(f"The report was skipped: {error}")
