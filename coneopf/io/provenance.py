"""What a result was made from."""

import hashlib
import platform
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from coneopf.errors import InputError

_PACKAGES = (
    "coneopf",
    "numpy",
    "scipy",
    "numba",
    "clarabel",
    "scs",
    "highspy",
    "mosek",
    "pyscipopt",
    "qoco",
    "ecos",
    "casadi",
)


def provenance(
    inputs: Iterable[str | PathLike[str]] = (), seed: int | None = None
) -> dict[str, Any]:
    """Return a record of the input files' hashes, the seed and the installed versions.

    It holds no time and no folder, so a study that is moved or run again has the same record.

    Args:
        inputs: The files that the study read.
        seed: The seed that it drew its samples with.

    Examples:
        >>> from coneopf.output import provenance
        >>> provenance(seed=1)["seed"]
        1
    """
    paths = dict.fromkeys(map(Path, [inputs] if isinstance(inputs, str | PathLike) else inputs))
    versions = {name: number for name in _PACKAGES if (number := package_version(name))}
    return {
        "inputs": [{"name": path.name, "sha256": file_hash(path)} for path in paths],
        "seed": seed,
        "versions": {"python": platform.python_version(), **versions},
    }


def file_hash(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def package_version(package: str) -> str:
    """Empty if it is not installed."""
    from importlib import metadata  # slow to import

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
