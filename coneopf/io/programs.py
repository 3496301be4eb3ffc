"""Conic programs in `.cbf`, `.cbf.gz` and `.npz` files."""

import gzip
import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from coneopf.errors import InputError
from coneopf.io.atomic import replacing
from coneopf_backends import ConicProgram, ProgramError
from coneopf_backends.cbf import read_cbf, write_cbf
from coneopf_backends.npz import read_npz, write_npz

FORMATS = ("cbf", "cbf.gz", "npz")
# How far the text may outgrow its compressed file, before that counts as a zip bomb.
_EXPANSION, _SPARE_BYTES = 100, 2**20


def format_of(path: Path) -> str:
    for name in FORMATS:
        if path.name.lower().endswith(f".{name}"):
            return name
    raise InputError(f"{path}: a program's file must end in .cbf, .cbf.gz or .npz")


def save_program(
    path: str | os.PathLike[str],
    program: ConicProgram,
    names: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Write atomically, in the format that the suffix names. Only `.npz` keeps `names`."""
    path = Path(path)
    kind = format_of(path)
    try:
        with replacing(path) as file:
            if kind == "npz":
                write_npz(file, program, names)
            elif kind == "cbf":
                write_cbf(file, program)
            else:
                text = io.BytesIO()
                write_cbf(text, program)
                file.write(gzip.compress(text.getvalue(), compresslevel=6, mtime=0))
    except ProgramError as error:
        raise InputError(f"{path}: {error}") from None


def load_program(path: str | os.PathLike[str]) -> ConicProgram:
    """Read and validate a `.cbf`, `.cbf.gz` or `.npz` file.

    Args:
        path: The file, such as one that `Model.export` wrote.

    Examples:
        >>> model.export("demo.npz")
        >>> co.load_program("demo.npz").c.shape == model.program.c.shape
        True
    """
    path = Path(path)
    kind = format_of(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file")
        if kind == "cbf.gz":
            return read_cbf(_unpacked(path))
        with path.open("rb") as file:
            return read_npz(file) if kind == "npz" else read_cbf(file)
    except ProgramError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None


def _unpacked(path: Path) -> io.BytesIO:
    budget = _SPARE_BYTES + _EXPANSION * path.stat().st_size
    with gzip.open(path) as file:
        # Measured in pieces first, so that a refused file takes no memory.
        while file.read(_SPARE_BYTES):
            if file.tell() > budget:
                raise ProgramError(f"it unpacks to over {_EXPANSION} times its size; gunzip it")
        file.rewind()
        return io.BytesIO(file.read())
