"""`coneopf run STUDY`."""

import argparse
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import coneopf as co
from coneopf.cli.output import ExitStatus, Report, as_json, plain
from coneopf.study.keys import KINDS

SUMMARY = "run a study file, and write its results and report"


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("study", metavar="STUDY", nargs="?", type=Path, help="a .toml file")
    source.add_argument(
        "--example", metavar="KIND", help=f"copy an example out instead: {', '.join(KINDS)}"
    )
    parser.add_argument(
        "--output",
        metavar="DIR",
        type=Path,
        help="(default: NAME-results beside NAME.toml, or KIND for an example)",
    )
    parser.add_argument("--force", action="store_true", help="overwrite existing files")


def run(arguments: argparse.Namespace) -> Report:
    if arguments.example is not None:
        return _copy_example(arguments)
    from coneopf.study.definition import Study
    from coneopf.study.running import run_study

    study = Study(arguments.study)
    folder = arguments.output or study.path.with_name(f"{study.path.stem}-results")
    outcome = run_study(study, folder, arguments.force)
    result, diagnosis = outcome.result, None
    if isinstance(result, co.Runs):
        solved, summary = bool(result.optimal.all()), _runs_summary(result)
    else:
        solved = result.status is co.Status.OPTIMAL
        diagnosis = result.diagnose() if result.status is co.Status.INFEASIBLE else None
        summary = {
            "status": result.status,
            "objective": result.objective,
            "objective_unit": result.objective_unit,
            "message": result.message,
            "diagnosis": diagnosis and asdict(diagnosis),
        }
    if arguments.json:
        about = {"title": study.title, "kind": study.kind, "case": study.network.name}
        files = list(map(str, outcome.files))
        text = as_json({**summary, **about, "notes": outcome.notes, "files": files})
    else:
        sections = [
            plain(study.title),
            result,
            # A security diagnosis repeats what the solution has just said.
            diagnosis if diagnosis and str(diagnosis) not in str(result) else "",
            "\n".join(f"Note: {plain(note)}" for note in outcome.notes),
            _wrote(folder, outcome.files),
        ]
        text = "\n\n".join(filter(None, map(str, sections)))
    return Report(text, ExitStatus.SOLVED if solved else ExitStatus.NOT_SOLVED)


def _runs_summary(runs: co.Runs) -> dict[str, object]:
    statuses = Counter(map(str, runs.status))
    failures = [status for status, _ in statuses.most_common() if status != co.Status.OPTIMAL]
    return {
        "status": failures[0] if failures else co.Status.OPTIMAL,
        "objective": runs.mean() if runs.optimal.any() else None,
        "samples": statuses,
    }


def _copy_example(arguments: argparse.Namespace) -> Report:
    from coneopf.study.shipped import copy_example

    folder = arguments.output or Path(arguments.example)
    files = copy_example(arguments.example, folder, arguments.force)
    if arguments.json:
        return Report(as_json({"kind": arguments.example, "files": list(map(str, files))}))
    return Report(f"{_wrote(folder, files)}\nRun it with: coneopf run {folder / 'study.toml'}")


def _wrote(folder: Path, files: list[Path]) -> str:
    return f"Wrote to {folder}: {', '.join(path.name for path in files)}"
