"""What a Benders run needs to go on, as an .npz file without pickles."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile

from coneopf.errors import InputError
from coneopf.io.atomic import replacing
from coneopf.network.schema import Array

FORMAT, VERSION = "coneopf Benders checkpoint", 1


class ForeignCheckpointError(InputError):
    """The file is sound, but of another problem."""


class State(NamedTuple):
    """Named as in the file. The best first stage is in per unit, and empty if there is none."""

    cut_group: Array
    cut_intercept: Array
    cut_slope: Array
    best: Array
    # A row for each iteration: lower bound, upper bound, seconds.
    history: Array
    # For each scenario; -1 if it cannot happen.
    scenario_group: Array


def save(path: Path, problem: str, state: State) -> None:
    with replacing(path) as file:
        np.savez(file, format=FORMAT, version=VERSION, problem=problem, **state._asdict())


def load(path: Path, problem: str, scenarios: int, size: int) -> State | None:
    """None if there is no file yet. One that is not this problem's is never overwritten."""
    if not os.path.exists(path):
        return None
    try:
        with path.open("rb") as file, NpzFile(file) as stored:
            if str(stored["format"]) != FORMAT:
                raise ValueError("it has another format")
            if (version := int(stored["version"])) > VERSION:
                raise InputError(f"{path}: checkpoint version {version} needs a newer coneopf")
            matches = str(stored["problem"]) == problem
            state = State(*(stored[name] for name in State._fields))
        cuts = len(state.cut_slope)
        shapes = [(cuts,), (cuts,), (cuts, size), (len(state.best) and size,)]
        shapes += [(len(state.history) or 1, 3), (scenarios,)]
        if matches and [array.shape for array in state] != shapes:
            raise ValueError("its arrays do not fit together")
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy have many ways to refuse a damaged file
        raise InputError(f"{path}: not a readable Benders checkpoint ({error})") from None
    if not matches:
        raise ForeignCheckpointError(f"{path}: this checkpoint is of another problem")
    return state
