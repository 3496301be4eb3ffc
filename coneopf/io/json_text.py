"""Strict JSON, which has no arrays, nan or infinity."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.io.atomic import replacing


def as_stored(value: Any) -> Any:
    """As it reads back. Records become objects, and nan and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else as_stored(value.tolist())
    if is_dataclass(value):
        public = (field.name for field in fields(value) if not field.name.startswith("_"))
        return {name: as_stored(getattr(value, name)) for name in public}
    if hasattr(value, "_asdict"):
        return as_stored(value._asdict())
    if isinstance(value, Mapping):
        return {str(key): as_stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_stored(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | Path):
        return str(value)
    if isinstance(value, int | None):
        return value
    raise InputError(f"a {type(value).__name__} cannot be stored as JSON; give its arrays instead")


def json_text(value: object, indent: int | None = None) -> str:
    return json.dumps(as_stored(value), allow_nan=False, indent=indent)


def write_json(path: Path, document: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.writelines(piece.encode() for piece in _pieces(document, "\n"))
        file.write(b"\n")


def _pieces(value: object, margin: str) -> Iterator[str]:
    """Arrays go a row at a time, since a year's results would take gigabytes as one text."""
    if isinstance(value, Mapping) and value:
        brackets, items = "{}", [(f"{json.dumps(str(key))}: ", value[key]) for key in value]
    elif isinstance(value, np.ndarray) and value.ndim > 1 and len(value):
        brackets, items = "[]", [("", row) for row in value]
    else:
        yield json_text(value, None if isinstance(value, np.ndarray) else 1).replace("\n", margin)
        return
    for place, (label, item) in enumerate(items):
        yield f"{',' if place else brackets[0]}{margin} {label}"
        yield from _pieces(item, margin + " ")
    yield margin + brackets[1]


def _entries_before(path: Path, key: str) -> bytes:
    start = f" {json.dumps(key)}:".encode()
    with path.open("rb") as file:
        lines = list(takewhile(lambda line: not line.startswith(start), file))
    head = b"".join(lines).rstrip()
    return head[:-1] + b"}" if head.endswith(b",") else head


def read_json(path: Path, before: str = "") -> dict[str, Any]:
    """Empty if the file is missing or holds no JSON object. Reading may stop at key `before`."""
    try:
        if not path.is_file():
            return {}
        document = json.loads(_entries_before(path, before) if before else path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
