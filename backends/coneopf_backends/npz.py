"""A program, exactly, as plain NumPy arrays in a zip archive. Nothing is pickled."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from coneopf_backends.errors import ProgramError
from coneopf_backends.program import Cones, ConicProgram

# Version 2 adds relations and semidefinite cones, and version 3 integer columns. A program gets the
# lowest version that holds it, so that older releases read what they can.
FIRST_VERSION, SECOND_VERSION, THIRD_VERSION = 1, 2, 3
# How far the arrays that are read may outgrow their file, before it counts as a zip bomb.
_EXPANSION, _SPARE_BYTES = 200, 2**24
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OverflowError)
_BAD_HEADER = (SyntaxError, TokenError, TypeError, IndexError)


def write_npz(
    file: IO[bytes], program: ConicProgram, names: Mapping[str, ArrayLike] | None = None
) -> None:
    """Each entry of `names` is stored as the array `names/<key>`."""
    program.validate()
    cones = program.cones
    arrays: dict[str, Any] = {"format_version": FIRST_VERSION, "c": program.c, "b": program.b}
    if any(cones.kinds):
        arrays |= {"format_version": SECOND_VERSION, "kinds": cones.tags}
        arrays |= {} if program.start is None else {"start": program.start}
    if cones.psd:
        arrays |= {"format_version": SECOND_VERSION, "psd": np.array(cones.psd, dtype=np.int32)}
        arrays.setdefault("kinds", np.zeros(0, dtype=np.int32))
    if program.integer is not None and program.has_integers:
        arrays |= {"format_version": THIRD_VERSION, "integer": program.integer}
        arrays.setdefault("kinds", np.zeros(0, dtype=np.int32))
    arrays |= {"zero": cones.zero, "nonneg": cones.nonneg, "soc": cones.soc_sizes}
    arrays |= {"scale": float(program.scale), "offset": float(program.offset)}
    for name, matrix in (("P", program.P), ("A", program.A)):
        arrays |= {f"{name}_{key}": getattr(matrix, key) for key in ("data", "indices", "indptr")}
    for key, value in (names or {}).items():
        if np.asarray(value).dtype.hasobject:
            raise ProgramError(f"the names {key!r} must be an array of text or numbers")
        arrays[f"names/{key}"] = value
    np.savez_compressed(file, **arrays)


def read_npz(file: IO[bytes]) -> ConicProgram:
    budget = _SPARE_BYTES + _EXPANSION * file.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            read = [
                entry for entry in archive.infolist() if not entry.filename.startswith("names/")
            ]
            if (size := sum(entry.file_size for entry in read)) > budget:
                raise ProgramError(f"the archive would unpack to an implausible {size} bytes")
            program = _program(archive)
    except (*_DAMAGE, *_BAD_HEADER) as error:
        raise ProgramError(f"not a sound .npz archive: {error}") from None
    program.validate()
    return program


def _program(archive: zipfile.ZipFile) -> ConicProgram:
    version = int(_array(archive, "format_version", "i", 0))
    if version not in (FIRST_VERSION, SECOND_VERSION, THIRD_VERSION):
        raise ProgramError(
            f"format version {version} is not supported, only {FIRST_VERSION} to {THIRD_VERSION}"
        )
    kinds, start, psd = (), None, list[int]()
    if version >= SECOND_VERSION:
        kinds = tuple(_array(archive, "kinds", "i").tolist())
        start = _array(archive, "start", "f") if "start.npy" in archive.namelist() else None
        psd = _array(archive, "psd", "i").tolist() if "psd.npy" in archive.namelist() else []
    c, b = (_array(archive, name, "f") for name in "cb")
    zero, nonneg = (int(_array(archive, name, "i", 0)) for name in ("zero", "nonneg"))
    scale, offset = (float(_array(archive, name, "f", 0)) for name in ("scale", "offset"))
    cones = Cones(zero, nonneg, _array(archive, "soc", "i").tolist(), kinds=kinds, psd=psd)
    if cones.rows != b.size or not all(0 < size <= b.size for size in cones.soc + psd):
        raise ProgramError(f"the cones do not fit the {b.size} rows of b")
    P, A = _matrix(archive, "P", c.size, c.size), _matrix(archive, "A", b.size, c.size)
    integer = _array(archive, "integer", "b") if version == THIRD_VERSION else None
    return ConicProgram(P, c, A, b, cones, scale, offset, start=start, integer=integer)


def _matrix(
    archive: zipfile.ZipFile, name: str, rows: int, columns: int
) -> sparse.csc_array[np.float64]:
    data = _array(archive, f"{name}_data", "f")
    indices, starts = (_array(archive, f"{name}_{key}", "i") for key in ("indices", "indptr"))
    # SciPy's compiled routines trust these.
    if not starts.size or starts[-1] != data.size or (starts[1:] < starts[:-1]).any():
        raise ProgramError(f"{name}_indptr does not rise to the size of {name}_data")
    return sparse.csc_array((data, indices, starts), shape=(rows, columns))


def _array(archive: zipfile.ZipFile, name: str, kind: str, ndim: int = 1) -> NDArray[Any]:
    """`np.load` would allocate whatever the header declares."""
    if f"{name}.npy" not in archive.namelist():
        raise ProgramError(f"the array {name!r} is missing")
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ProgramError(f"the array {name!r} has a compression that NumPy does not write")
    with archive.open(entry) as member:
        if npy.read_magic(member) != (1, 0):
            raise ProgramError(f"the array {name!r} is not in version 1.0 of the .npy format")
        shape, _, dtype = npy.read_array_header_1_0(member)
        if dtype.kind != kind or len(shape) != ndim:
            raise ProgramError(f"the array {name!r} has the wrong type or shape: {dtype} {shape}")
        size = (shape[0] if shape else 1) * dtype.itemsize
        if size != entry.file_size - member.tell():
            raise ProgramError(f"the array {name!r} declares {size} bytes that it does not hold")
        values = np.frombuffer(member.read(size), dtype).reshape(shape)
    return values.astype(np.float64 if kind == "f" else dtype.newbyteorder("="))
