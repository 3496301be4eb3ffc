"""The results file, from which runs resume, and the same rows as CSV."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from types import GenericAlias
from typing import Any, get_origin, get_type_hints

import numpy as np

from coneopf.benchmark.records import Job, Run
from coneopf.errors import InputError
from coneopf.io.atomic import require_writable
from coneopf.io.csv_text import write_csv
from coneopf.io.json_text import write_json

FORMAT, FORMAT_VERSION = "coneopf bench", 1


def load(path: Path) -> list[Run]:
    """The runs so far. A file of any other content is an error, so it is never overwritten."""
    require_writable(path)
    if not path.exists():
        return []
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else {}
        if (document["format"], document["format_version"]) == (FORMAT, FORMAT_VERSION):
            rows = document["runs"]
            return [_typed(Run(**row | {"job": _typed(Job(**row["job"]))})) for row in rows]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(
        f"{path}: not a benchmark results file of version {FORMAT_VERSION}; choose another path"
    )


def _typed(record: Any) -> Any:
    for name, hint in get_type_hints(type(record)).items():
        kind = get_origin(hint) if isinstance(hint, GenericAlias) else hint
        value = getattr(record, name)
        if not (isinstance(value, kind) or (type(value) is int and isinstance(0.0, kind))):
            raise TypeError(name)
    return record


def save(path: Path, runs: Iterable[Run]) -> None:
    write_json(path, {"format": FORMAT, "format_version": FORMAT_VERSION, "runs": list(runs)})


def save_csv(path: Path, runs: Sequence[Run]) -> None:
    rows = []
    for run in runs:
        row = asdict(run)
        job, environment = row.pop("job"), row.pop("environment")
        rows.append(job | {"options": json.dumps(job["options"])} | row | environment)
    header = dict.fromkeys(name for row in rows for name in row)
    write_csv(path, {name: np.array([row.get(name) for row in rows], object) for name in header})
