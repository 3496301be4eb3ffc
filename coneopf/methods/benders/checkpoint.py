"""What a Benders run needs to go on, as an .npz file without pickles.

The file is replaced atomically after each iteration. Version 1 has these arrays:

format, format_version: "coneopf Benders checkpoint" and 1.
problem: a SHA-256 of the network, options, scenarios, probabilities, first stage and CVaR settings.
columns: the first stage's columns, each as its decision, row and period.
cut_group, cut_intercept, cut_slope: a row for each cut. Group -1 marks a feasibility cut.
scenario_group: each scenario's group, or -1 if its probability is 0.
best: the best first stage in per unit, or nothing if there is none.
history: the lower bound, upper bound and total seconds, for each iteration.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coneopf.io.checkpoints import ForeignCheckpointError, Format
from coneopf.network.schema import Array

FORMAT = Format("Benders checkpoint", 1)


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


class Subject(NamedTuple):
    """What a checkpoint is of: a fingerprint, and the names of the first stage's columns."""

    problem: str
    columns: list[str]


def save(path: Path, subject: Subject, state: State) -> None:
    FORMAT.save(path, {**subject._asdict(), **state._asdict()})


def load(path: Path, subject: Subject, scenarios: int) -> State | None:
    """None if there is no file yet. One that is not this problem's is never overwritten."""
    if not os.path.exists(path):
        return None
    with FORMAT.reading(path) as stored:
        matches, columns = str(stored["problem"]) == subject.problem, stored["columns"].tolist()
        state = State(*(stored[name] for name in State._fields))
        cuts, size = len(state.cut_slope), len(columns)
        shapes = [(cuts,), (cuts,), (cuts, size), (len(state.best) and size,)]
        shapes += [(len(state.history) or 1, 3), (scenarios,)]
        if matches and [array.shape for array in state] != shapes:
            raise ValueError("its arrays do not fit together")
    if not matches:
        raise ForeignCheckpointError(f"{path}: this checkpoint is of another problem")
    # An update can leave columns of elements that are now off. They have no slope, and stay at 0.
    place = {name: column for column, name in enumerate(columns)}
    order = np.array([place.get(name, size) for name in subject.columns], dtype=np.intp)
    best = np.append(state.best, 0.0)[order] if len(state.best) else state.best
    return state._replace(cut_slope=np.pad(state.cut_slope, ((0, 0), (0, 1)))[:, order], best=best)
