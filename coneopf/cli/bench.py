"""`coneopf bench INPUT...`."""

import argparse
import json
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from coneopf.arguments import positive
from coneopf.benchmark import campaign, plots, store
from coneopf.benchmark.plan import plan
from coneopf.benchmark.records import Run
from coneopf.benchmark.suites import SUITES
from coneopf.benchmark.summary import Standing, standings
from coneopf.cli.output import Report, add_force, as_json, paragraphs
from coneopf.compiler.options import FORMULATIONS
from coneopf.display import TextColumn, number, plain, text_table
from coneopf.errors import InputError
from coneopf.io.atomic import require_output
from coneopf.io.locks import locked_file, locked_folder
from coneopf.progress import progress_bar
from coneopf_backends import backend_names

SUMMARY = "compare solvers on cases, suites, and CBF or .npz files"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    suites = ", ".join(SUITES)
    add("inputs", metavar="INPUT", nargs="+", help=f"a case, a .cbf or .npz file, or: {suites}")
    add("--formulations", nargs="+", choices=FORMULATIONS, default=["soc"], help="(default: soc)")
    add("--solvers", nargs="+", metavar="NAME", help="(default: all)")
    add("--tols", nargs="+", type=float, default=[1e-6], metavar="TOL", help="(default: 1e-6)")
    add(
        "--options",
        action="append",
        default=[],
        metavar="SOLVER:NAME=VALUE,...",
        help="one set of a solver's own options; repeat it to compare sets",
    )
    add("--time-limit", type=float, default=60.0, metavar="SECONDS", help="per run (default: 60)")
    add("--memory-limit", type=float, default=4096.0, metavar="MB", help="per run (default: 4096)")
    add("--shift", type=float, default=0.1, metavar="SECONDS", help="of the means (default: 0.1)")
    add("--results", type=Path, metavar="FILE", help="keep runs in this JSON file, and resume")
    add("--csv", type=Path, metavar="FILE", help="write one row for each run")
    add("--plots", type=Path, metavar="DIR", help="write profile.png and accuracy.png")
    add("--plugins", nargs="+", default=[], metavar="MODULE", help="these register back ends")
    add_force(parser)


def run(arguments: argparse.Namespace) -> Report:
    positive("--shift", arguments.shift, or_zero=True)
    for plugin in arguments.plugins:
        try:
            import_module(plugin)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"the plugin {plugin!r} cannot be imported: {error}") from None
    jobs = plan(
        arguments.inputs,
        arguments.formulations,
        arguments.solvers or backend_names(),
        arguments.tols,
        _variants(arguments.options),
        arguments.time_limit,
        arguments.memory_limit,
    )
    csv, results, folder = arguments.csv, arguments.results, arguments.plots
    if csv and results and csv.resolve() == results.resolve():
        raise InputError("--csv and --results must be different files")
    with locked_file(results), locked_file(csv), locked_folder(folder) if folder else nullcontext():
        if csv:
            require_output(csv, arguments.force)
        if folder:
            plots.prepare(folder, arguments.force)
        pending = campaign.run_all(jobs, results, arguments.plugins)
        runs = list(progress_bar(None, iterable=pending, total=len(jobs), unit="run", leave=False))
        if csv:
            store.save_csv(csv, runs)
        if folder:
            plots.draw(folder, runs)
    table = standings(runs, arguments.shift)
    if arguments.json:
        summary = {"shift": arguments.shift, "summary": table, "runs": runs}
        return Report(as_json({"status": "finished", **summary}))
    notes = dict.fromkeys(
        plain(f"{r.job.solver}, {r.status}: {r.message}") for r in runs if not r.success
    )
    ranking = _standings_text(table, arguments.shift)
    return Report(paragraphs(_runs_text(runs), ranking, "\n".join(notes)))


def _variants(texts: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    variants: dict[str, list[dict[str, Any]]] = {}
    for text in texts:
        solver, colon, rest = text.partition(":")
        pairs = [pair.partition("=") for pair in rest.split(",") if pair]
        if not colon or not all(name and value for name, _, value in pairs):
            raise InputError(f"--options takes SOLVER:NAME=VALUE,..., not {text!r}")
        variants.setdefault(solver, []).append({name: _value(value) for name, _, value in pairs})
    return variants


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _runs_text(runs: Sequence[Run]) -> str:
    def figures(header: str, name: str, style: str) -> TextColumn:
        values = (getattr(run, name) for run in runs)
        return TextColumn(header, ["-" if v is None else format(v, style) for v in values])

    return text_table(
        [
            TextColumn("case", [f"{r.job.case} {r.job.formulation}" for r in runs], "left"),
            TextColumn("solver", [run.job.contender for run in runs], "left"),
            TextColumn("status", [run.status for run in runs], "left"),
            figures("objective", "objective", ".7g"),
            figures("error", "error", ".1e"),
            figures("iterations", "iterations", "d"),
            figures("compile s", "compile_time", ".4f"),
            figures("set-up s", "setup_time", ".4f"),
            figures("solve s", "solve_time", ".4f"),
            figures("MB", "peak_memory_mb", ".0f"),
        ]
    )


def _standings_text(table: Sequence[Standing], shift: float) -> str:
    solved = [f"{row.solved} of {row.attempted}" if row.attempted else "not run" for row in table]
    means = [number(row.mean_time, 4) for row in table]
    return text_table(
        [
            TextColumn("solver", [row.contender for row in table], "left"),
            TextColumn("solved", solved),
            TextColumn(f"geometric mean s, shift {shift:g}", means),
        ]
    )
