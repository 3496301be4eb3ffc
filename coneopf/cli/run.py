"""`coneopf run STUDY`."""

import argparse
import shlex
from pathlib import Path

from coneopf.cli.output import ExitStatus, Report, add_force, as_json, notes_text, paragraphs
from coneopf.display import plain
from coneopf.output.documents import explained, headline
from coneopf.study_file.keys import EXAMPLE_NAMES

SUMMARY = "run a study file, and write its results and report"


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("study", metavar="STUDY", nargs="?", type=Path, help="a .toml file")
    source.add_argument(
        "--example", metavar="KIND", help=f"copy an example out instead: {', '.join(EXAMPLE_NAMES)}"
    )
    parser.add_argument(
        "--output",
        metavar="DIR",
        type=Path,
        help="(default: NAME-results beside NAME.toml, or KIND for an example)",
    )
    add_force(parser)


def run(arguments: argparse.Namespace) -> Report:
    if arguments.example is not None:
        return _copy_example(arguments)
    from coneopf.study_file.definition import Study
    from coneopf.study_file.running import run_study

    study = Study(arguments.study)
    folder = arguments.output or study.path.with_name(f"{study.path.stem}-results")
    outcome = run_study(study, folder, arguments.force)
    result, head = outcome.result, headline(outcome.result)
    notes = [*head["notes"], *outcome.notes]
    if arguments.json:
        about: dict[str, object] = {
            "title": study.title,
            "kind": study.kind,
            "findings": outcome.findings,
        }
        about["scenario_names"] = outcome.scenario_names
        text = as_json({**head, **about, "notes": notes, "files": outcome.files})
    else:
        text = paragraphs(
            plain(study.title),
            *explained(result),
            *outcome.findings.values(),
            notes_text(notes),
            _wrote(folder, outcome.files),
        )
    return Report(text, ExitStatus.of(head["status"]))


def _copy_example(arguments: argparse.Namespace) -> Report:
    from coneopf.study_file.shipped import copy_example

    folder = arguments.output or Path(arguments.example)
    files = copy_example(arguments.example, folder, arguments.force)
    if arguments.json:
        return Report(as_json({"kind": arguments.example, "files": list(map(str, files))}))
    study = shlex.quote(str(folder / "study.toml"))
    return Report(f"{_wrote(folder, files)}\nRun it with: coneopf run {study}")


def _wrote(folder: Path, files: list[Path]) -> str:
    return f"Wrote to {folder}: {', '.join(path.name for path in files)}"
