"""What a result was made from."""

import hashlib
import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from coneopf.errors import InputError

_PACKAGES = ("coneopf", "numpy", "scipy", "numba", "clarabel", "scs", "mosek", "qoco", "ecos")


def provenance(inputs: Iterable[Path], seed: int | None) -> dict[str, Any]:
    """The inputs' hashes, the seed and the installed versions.

    It holds no time and no folder, so a study that is moved or run again has the same record.
    """
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    files = [_hashed(path) for path in dict.fromkeys(map(Path, inputs))]
    return {"inputs": files, "seed": seed, "versions": versions}


def _hashed(path: Path) -> dict[str, str]:
    try:
        with path.open("rb") as file:
            return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
