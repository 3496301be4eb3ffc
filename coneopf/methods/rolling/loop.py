"""Solve each window in turn, keep its first periods, and carry their state into the next."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.io.locks import locked_folder
from coneopf.methods.rolling.checkpoint import Checkpoint
from coneopf.methods.rolling.piece import piece_of
from coneopf.methods.rolling.record import Record, Rolled
from coneopf.methods.rolling.windows import Span, spans, window_problem
from coneopf.network.fingerprint import fingerprint
from coneopf.progress import progress_bar
from coneopf.results.problem_result import ProblemResult

Solve = Callable[[Problem], ProblemResult]


def roll(
    horizon: Problem,
    window: int,
    lookahead: int,
    solve: Solve,
    folder: Path | None,
    progress: bool | None,
) -> Rolled:
    """It stops at the first window without a solution, and on Ctrl-C."""
    plan, record = spans(horizon.axes["period"], window, lookahead), Record(horizon)
    checkpoint, failure = None, None
    with locked_folder(folder) if folder else nullcontext():
        if folder:
            subject = fingerprint({"problem": horizon.fingerprint(), "spans": np.array(plan)})
            checkpoint = Checkpoint(folder, subject)
            for piece in checkpoint.load(plan):
                record.add(piece)
        with suppress(KeyboardInterrupt):
            failure = _go_on(horizon, plan, solve, record, checkpoint, progress)
    return record.close(failure)


def _go_on(
    horizon: Problem,
    plan: Sequence[Span],
    solve: Solve,
    record: Record,
    checkpoint: Checkpoint | None,
    progress: bool | None,
) -> tuple[Span, ProblemResult] | None:
    """Return the window that failed, if one did."""
    done, problem = len(record.pieces), None
    with progress_bar(
        progress, total=len(plan), initial=done, unit="window", desc="Rolling"
    ) as bar:
        for index, span in enumerate(plan[done:], done):
            state = record.pieces[-1].state if index else {}
            problem = window_problem(horizon, span, state, problem)
            solved = solve(problem)
            if not solved.has_point:
                return span, solved
            piece = piece_of(horizon, solved, span, state)
            if checkpoint:
                checkpoint.save(index, piece)
            record.add(piece)
            bar.update()
    return None
