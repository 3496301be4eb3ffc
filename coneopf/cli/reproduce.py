"""`coneopf reproduce [PAPER]`."""

import argparse
from dataclasses import replace

from coneopf.cli.output import Report, as_json
from coneopf.display import TextColumn, number, text_table
from coneopf.errors import unknown
from coneopf.papers import PAPERS, Paper, Table
from coneopf.papers.paper import Study

SUMMARY = "compute published tables and print them beside the papers' values"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paper", metavar="PAPER", nargs="?", help=f"one of: {', '.join(PAPERS)} (default: all)"
    )
    parser.add_argument(
        "--large",
        action="store_true",
        help="add the rows of 500 to 50,000 scenarios, which are slow",
    )


def run(arguments: argparse.Namespace) -> Report:
    if arguments.paper is not None and arguments.paper not in PAPERS:
        raise unknown("paper", arguments.paper, PAPERS)
    papers = [PAPERS[arguments.paper]] if arguments.paper else list(PAPERS.values())
    if arguments.large:
        papers = [replace(p, reproduce=p.reproduce_large or p.reproduce) for p in papers]
    if arguments.json:
        return Report(as_json({"status": "optimal", "papers": list(map(_document, papers))}))
    return Report("\n\n\n".join(map(_text, papers)))


def _document(paper: Paper) -> dict[str, object]:
    about = {"name": paper.name, "authors": paper.authors, "title": paper.title}
    study = paper.main_study
    return {
        **about,
        "tables": paper.reproduce(),
        "main_study": study and {"title": study.title, "models": study.beside_exact()},
    }


def _text(paper: Paper) -> str:
    parts = [f"{paper.authors}: {paper.title}", *map(_table_text, paper.reproduce())]
    return "\n\n".join(parts + ([_study_text(paper.main_study)] if paper.main_study else []))


def _study_text(study: Study) -> str:
    models = study.beside_exact()
    columns = [
        TextColumn("model", [model.formulation for model in models], "left"),
        TextColumn("status", [model.status for model in models], "left"),
        TextColumn(f"objective, {models[0].unit}", [number(m.objective, 3) for m in models]),
        TextColumn("error, %", [number(model.error, 3) for model in models]),
        TextColumn("largest mismatch, MVA", [number(model.mismatch, 3) for model in models]),
    ]
    return f"Beside the exact equations: {study.title}\n{text_table(columns)}"


def _table_text(table: Table) -> str:
    rows = table.rows
    # One more decimal than the paper's shows how much of a difference is its rounding.
    columns = [
        TextColumn("quantity", [row.label for row in rows], "left"),
        TextColumn("unit", [row.unit for row in rows], "left"),
        TextColumn("computed", [number(row.computed, row.decimals + 1) for row in rows]),
        TextColumn("published", [number(row.published, row.decimals) for row in rows]),
        TextColumn("difference", [number(row.difference, row.decimals + 1) for row in rows]),
    ]
    heading = f"{table.kind} {table.number}. {table.title}"
    return "\n".join([heading, text_table(columns), *table.notes])
