"""A result as a folder of CSV tables and one JSON document."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.io.atomic import remove, require_free
from coneopf.io.csv_text import write_csv
from coneopf.io.json_text import as_stored, read_json, write_json
from coneopf.io.locks import locked_folder
from coneopf.output.axes import checked_names, named
from coneopf.output.documents import FORMAT_VERSION, document, origin
from coneopf.output.sheets import adequacy_sheets, sheets
from coneopf.results.adequacy import Adequacy
from coneopf.results.runs import Runs

FORMAT = "coneopf results"
DOCUMENT = "results.json"


def write_results(
    result: Solution | Runs,
    folder: str | PathLike[str],
    *,
    provenance: Mapping[str, Any] | None = None,
    findings: Mapping[str, object] | None = None,
    overwrite: bool = False,
    scenario_names: Iterable[str] | None = None,
    by_sample: bool = True,
) -> list[Path]:
    """Write a CSV for each table, then `results.json`, whose presence marks a complete set.

    findings: further answers to store by name, such as {"validation": sol.validate(samples)}.
        An adequacy report among them also gets tables of its own.
    scenario_names: one for each scenario, to stand beside its number.
    by_sample: whether `Runs` get tables with a line for each element in each sample.
    """
    require_result(result)
    folder, names = Path(folder), checked_names(result, scenario_names)
    makers = sheets(result, by_sample)
    for finding in (findings or {}).values():
        if isinstance(finding, Adequacy):
            makers |= {name: sheet.copy for name, sheet in adequacy_sheets(finding).items()}
    tables = {folder / f"{name}.csv": make for name, make in makers.items()}
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "provenance": origin(result.network, provenance),
        "files": [path.name for path in tables],
        "findings": as_stored(findings or {}),
        **document(result, names),
    }
    with locked_folder(folder):
        for path in (folder / DOCUMENT, *tables):
            require_free(path, overwrite)
        remove([folder / DOCUMENT, *_earlier_tables(folder)])
        for path, make in tables.items():
            write_csv(path, named(make(), names))
        write_json(folder / DOCUMENT, content)
    return [*tables, folder / DOCUMENT]


def require_result(result: object) -> None:
    if not isinstance(result, Solution | Runs):
        raise InputError(f"expected a Solution or Runs, not {type(result).__name__}")


def _earlier_tables(folder: Path) -> list[Path]:
    """Left in place, they would pass for part of the new result."""
    earlier = read_json(folder / DOCUMENT)
    listed = earlier.get("files") if earlier.get("format") == FORMAT else None
    return [
        path for path in folder.glob("*.csv") if isinstance(listed, list) and path.name in listed
    ]
