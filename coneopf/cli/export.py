"""`coneopf export CASE OUTPUT`."""

import argparse
from pathlib import Path

from coneopf.cli.axes import add_axis_options
from coneopf.cli.output import Report, add_force, as_json, notes_text, paragraphs
from coneopf.cli.solve import add_model_options, compile_model
from coneopf.io.atomic import require_output
from coneopf.io.programs import format_of

SUMMARY = "write the conic program of one case to a file"


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("output", metavar="OUTPUT", type=Path, help="a .cbf, .cbf.gz or .npz file")
    add_force(parser)
    add_axis_options(parser)


def run(arguments: argparse.Namespace) -> Report:
    path = arguments.output
    kind = format_of(path)
    require_output(path, arguments.force)
    model, axes = compile_model(arguments)
    model.export(path, overwrite=arguments.force)
    rows, columns = model.program.A.shape
    notes = [*model.network.notes, *axes.notes]
    if not arguments.json:
        wrote = f"Wrote {path}: a program of {columns} columns and {rows} rows"
        return Report(paragraphs(notes_text(notes), wrote))
    document = {
        "path": str(path),
        "format": kind,
        "bytes": path.stat().st_size,
        "case": model.network.name,
        "formulation": arguments.formulation,
        "columns": columns,
        "rows": rows,
        "notes": notes,
    }
    return Report(as_json(document))
