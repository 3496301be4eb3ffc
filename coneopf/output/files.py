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

    If any of the files exists, nothing is written. `overwrite` also removes the tables that the
    earlier `results.json` lists. A folder that another run is writing to is always refused.

    The tables are UTF-8 at full precision, and nan is empty. Text that starts with `=`, `+`, `-`
    or `@` gets a leading `'`, so that a spreadsheet does not run it.

    - `bus.csv`, `gen.csv` and so on hold the frames, with headings such as `bus.vm`. Scenarios
      have their `probability`, and periods their `hours`. They need an operating point, and are
      left out for runs that are stored as Parquet.
    - `samples.csv` has each sample's status, solver, objective, tie-break, iterations and error,
      and its bound and the intercept of its cut if those were kept.
    - `bus_summary.csv` and so on have each result's mean, standard error, least and greatest over
      the optimal samples, for each scenario and period.
    - `outages.csv` has each outage with its corrective settings and whether it is `binding`, and
      `violations.csv` the limits that are passed. Both go by `scenario` and `period`.
    - `results.json` has `format_version` 1, `provenance`, `files` and `findings`. A solution adds
      the keys of `coneopf solve --json`. Runs add `statuses`, `mean`, `standard_error`, `units`,
      `labels`, `axes` and `scenario_names`.

    Args:
        result: A `Solution` or `Runs`.
        folder: Where the files go.
        provenance: The record to store, from `coneopf.output.provenance`; without it only the
            versions are recorded. `network_sha256`, a hash of the solved network, is always added.
        findings: Further answers to store by name, such as {"validation": sol.validate(samples)}.
            An adequacy report among them also gets tables of its own.
        overwrite: Whether existing files may be replaced.
        scenario_names: One for each scenario, to stand beside its number.
        by_sample: Whether `Runs` get tables with a line for each element in each sample.

    Examples:
        >>> from coneopf.output import write_results
        >>> files = write_results(sol, "results")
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
    earlier = read_json(folder / DOCUMENT, before="findings")
    listed = earlier.get("files") if earlier.get("format") == FORMAT else None
    return [
        path for path in folder.glob("*.csv") if isinstance(listed, list) and path.name in listed
    ]
