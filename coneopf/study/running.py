"""Run a study, and write its results and report to a folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from coneopf import report
from coneopf.errors import InputError, UnavailableError
from coneopf.io.atomic import require_writable
from coneopf.output import provenance, write_results
from coneopf.output.formats import make_folder
from coneopf.results.runs import Runs
from coneopf.solution import Solution
from coneopf.study.definition import Study
from coneopf.study.document import within
from coneopf.study.kinds import prepare

PARQUET, REPORT = "parquet", "report.html"


@dataclass(frozen=True)
class Outcome:
    result: Solution | Runs
    files: list[Path]
    notes: list[str]


def run_study(study: Study, folder: Path, overwrite: bool = False) -> Outcome:
    streamed = bool(study["samples"].get("parquet"))
    if not overwrite:
        # A folder with nothing but Parquet parts is a run that was cut short.
        _require_empty(folder, but={PARQUET} if streamed else set())
    job = prepare(study)
    record = provenance(study.inputs, study.seed)
    make_folder(folder)
    require_writable(folder / REPORT)
    with within(study.path):
        result = job.solve(folder / PARQUET, record)
    files = [folder / PARQUET] * streamed
    files += write_results(result, folder, record, overwrite, network=study.network)
    notes = [*study.network.notes, *study.notes]
    try:
        report.write_report(
            folder / REPORT,
            study.title,
            result,
            study.network,
            record,
            samples=job.wind_samples,
            fits=study.fits or None,
            overwrite=True,  # the folder was checked before the work
        )
        files.append(folder / REPORT)
    except UnavailableError as error:
        notes.append(f"The report was skipped: {error}")
    return Outcome(result, files, notes)


def _require_empty(folder: Path, but: set[str]) -> None:
    try:
        taken = os.path.lexists(folder) and set(os.listdir(folder)) - but
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if taken:
        raise InputError(f"{folder}: is not empty; pass --force to overwrite, or another --output")
