"""A result as a folder of CSV tables and one JSON document."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.output.formats import make_folder, read_json, remove, write_csv, write_json
from coneopf.results.runs import Runs
from coneopf.results.tabular import labels
from coneopf.solution import Solution
from coneopf_backends import Status

# Raised when a key or column is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1
DOCUMENT = "results.json"


def write_results(
    result: Solution | Runs,
    folder: Path,
    provenance: Mapping[str, Any],
    overwrite: bool = False,
    *,
    network: Network | None = None,
) -> list[Path]:
    """Write a CSV for each table, then `results.json`, whose presence marks a complete set.

    network: gives `Runs` the elements' identifiers, which a `Solution` has already.
    """
    folder, tables = Path(folder), tables_of(result)
    names = [f"{t}.csv" for t in (["samples", *tables] if isinstance(result, Runs) else tables)]
    paths = [folder / name for name in (*names, DOCUMENT)]
    if not overwrite and (taken := [path.name for path in paths if os.path.lexists(path)]):
        raise InputError(
            f"{folder} already holds {', '.join(taken)}; choose another folder, or ask to overwrite"
        )
    document = {
        "format": "coneopf results",
        "format_version": FORMAT_VERSION,
        "provenance": provenance,
        "files": names,
        **(_runs(result) if isinstance(result, Runs) else _solution(result, tables)),
    }
    make_folder(folder)
    remove([folder / DOCUMENT, *_earlier_tables(folder)])
    if isinstance(result, Runs):
        write_csv(folder / "samples.csv", sample_table(result))
    for table in tables:
        write_csv(folder / f"{table}.csv", result._columns(table, network))
    write_json(folder / DOCUMENT, document)
    return paths


def tables_of(result: Solution | Runs) -> list[str]:
    """None for an iterate that a limit cut short, which is no operating point."""
    if isinstance(result, Solution) and result.status not in (Status.OPTIMAL, Status.INACCURATE):
        return []
    return result._tables()


def sample_table(runs: Runs, start: int = 0) -> dict[str, Array]:
    return {
        "sample": start + 1 + np.arange(len(runs)),
        "status": runs.status.astype(str),
        "solver": runs.solver.astype(str),
        "objective": runs.objective,
        "iterations": runs.iterations,
        "error": np.array([runs.errors.get(k, "") for k in range(len(runs))], dtype=object),
    }


def _earlier_tables(folder: Path) -> list[Path]:
    """Left in place, they would pass for part of the new result."""
    listed = read_json(folder / DOCUMENT).get("files")
    ours = (f"{table}.csv" for table in ("samples", *SCHEMAS))
    return [folder / name for name in ours if isinstance(listed, list) and name in listed]


def _runs(runs: Runs) -> dict[str, object]:
    names = ["objective", *runs.units]
    optimal = int(runs.optimal.sum())
    return {
        "kind": "runs",
        "samples": len(runs),
        "statuses": Counter(map(str, runs.status)),
        "interrupted": runs.interrupted,
        "units": runs.units,
        "mean": {name: runs.mean(name) for name in names if optimal},
        "standard_error": {name: runs.standard_error(name) for name in names if optimal > 1},
    }


def _solution(solution: Solution, tables: list[str]) -> dict[str, object]:
    network, security = solution.network, solution.security
    units = {name: unit for name, unit in solution.units.items() if name.split(".")[0] in tables}
    return {
        "kind": "solution",
        "case": network.name,
        "formulation": solution.formulation,
        "status": solution.status,
        "objective": solution.objective,
        "objective_unit": solution.objective_unit,
        "tie_break": solution.tie_break,
        "message": solution.message,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "solve_time": solution.solve_time,
        "notes": network.notes,
        "check": asdict(solution.check()),
        "probability": solution.probability,
        "hours": solution._copies.hours,
        "history": [step._asdict() for step in solution.history],
        "security": security
        and {
            "outages": list(map(str, security.outages)),
            "violations": list(map(str, security.violations)),
            "settings": security.settings,
            "box": security.box,
            "discarded": [sample + 1 for sample in security.discarded],
        },
        "labels": {f"{t}.{name}": v for t in tables for name, v in labels(network, t).items()},
        "units": units,
        "results": {name: solution[name] for name in units},
    }
