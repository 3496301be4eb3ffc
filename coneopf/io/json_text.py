"""Strict JSON, which has no arrays, nan or infinity."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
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


def json_text(document: Mapping[str, object], indent: int | None = None) -> str:
    return json.dumps(as_stored(document), allow_nan=False, indent=indent)


def write_json(path: Path, document: Mapping[str, object]) -> None:
    text = json_text(document, indent=1)
    with replacing(path) as file:
        file.write(text.encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds no JSON object."""
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else {}
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
