"""The variables of a binary MAT-file, in the form that the interpreter gives those of a text."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from coneopf.errors import InputError
from coneopf.io.matlab.interpreter import Field
from coneopf.io.matlab.values import MAX_ENTRIES, Cell, Entry, Matrix, Value, unwrap


def load_mat(path: Path) -> dict[str, Field]:
    """Fields of structs have dotted names."""
    from scipy.io import loadmat

    try:
        stored = loadmat(str(path), appendmat=False)
        return {
            name: Field(value, 0)
            for variable, content in stored.items()
            if not variable.startswith("__")
            for name, value in _flattened(variable, content)
        }
    except NotImplementedError:
        raise InputError(
            f"{path} is a MAT-file of version 7.3, which is not read; "
            "save it again with save(file, 'mpc', '-v7')"
        ) from None
    except Exception as error:  # SciPy has no error class of its own for a damaged file
        cause = getattr(error, "strerror", None) or f"it is damaged or no MAT-file ({error})"
        raise InputError(f"{path}: cannot read the file: {cause}") from None


def _flattened(name: str, content: Any) -> Iterator[tuple[str, Value]]:
    if type(content) is np.ndarray and content.dtype.names and content.size == 1:
        for member in content.dtype.names:
            yield from _flattened(f"{name}.{member}", content[member].item())
    else:
        yield name, _value(content)


def _value(content: Any) -> Value:
    """What is no table becomes text, so that it is still refused or noted by its name."""
    is_sparse = isinstance(content, sparse.csc_array | sparse.csc_matrix | sparse.coo_matrix)
    if is_sparse and math.prod(content.shape) <= MAX_ENTRIES:
        content = content.toarray()
    if not isinstance(content, np.ndarray) or content.ndim > 2:
        return type(content).__name__
    if not content.size:
        return "" if content.dtype.kind == "U" else Matrix(np.zeros((0, 0)))
    if content.dtype.kind == "U":
        return str(content.item()) if content.size == 1 else Cell(content.astype(object)[:, None])
    if content.dtype.kind == "O":
        entries = np.fromiter(map(_entry, content.flat), dtype=object)
        return Cell(entries.reshape(len(content), -1))
    if content.dtype.kind in "biufc" and not content.imag.any():
        return Matrix(np.atleast_2d(content.real).astype(np.float64))
    return type(content).__name__


def _entry(content: Any) -> Entry:
    return unwrap(_value(content))
