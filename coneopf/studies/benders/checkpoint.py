"""What a Benders run needs to go on, as an .npz file without pickles."""

import hashlib
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coneopf.errors import InputError
from coneopf.io.atomic import replacing
from coneopf.network.schema import Array

FORMAT, VERSION = "coneopf Benders checkpoint", 1


class State(NamedTuple):
    """Named as in the file. The best first stage is in per unit, and empty if there is none."""

    cut_group: Array
    cut_intercept: Array
    cut_slope: Array
    best: Array
    # A row for each iteration: lower bound, upper bound, seconds.
    history: Array


def fingerprint(arrays: Iterable[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype=np.float64).tobytes())
    return digest.hexdigest()


def save(path: Path, problem: str, state: State) -> None:
    with replacing(path) as file:
        np.savez(file, format=FORMAT, version=VERSION, problem=problem, **state._asdict())


def load(path: Path, problem: str) -> State | None:
    """None if there is no file yet. One that is not this problem's is never overwritten."""
    if not path.exists():
        return None
    try:
        with np.load(path) as stored:
            ours, version = stored["format"] == FORMAT, int(stored["version"])
            if ours and version > VERSION:
                raise InputError(f"{path}: checkpoint version {version} needs a newer coneopf")
            matches = ours and stored["problem"] == problem
            state = State(*(stored[name] for name in State._fields))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable Benders checkpoint ({error})") from None
    if not matches:
        raise InputError(f"{path}: this checkpoint is of another problem; name another file")
    return state
