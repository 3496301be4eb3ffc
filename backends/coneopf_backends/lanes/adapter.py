"""`lanes` as a back end. Clarabel takes over every sample that it does not solve."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.batch import BatchResult, ProgramBatch, repeated
from coneopf_backends.clarabel import ClarabelBackend
from coneopf_backends.errors import SettingsError
from coneopf_backends.lanes.factor import TooDenseError
from coneopf_backends.lanes.planner import Planner
from coneopf_backends.lanes.stream import Answers, Goal
from coneopf_backends.result import Status
from coneopf_backends.spelling import unknown_name

_OPTIONS = {"max_iter": int, "warm_start": bool, "screen": bool, "fallback": bool}
_MAX_ITER = 100


class LanesBackend(Backend):
    name = "lanes"

    def _set_up(self, attempt: Attempt) -> None:
        options = self.settings.options
        for name, value in options.items():
            if name not in _OPTIONS:
                raise unknown_name("lanes option", name, _OPTIONS)
            if type(value) is not _OPTIONS[name]:
                raise SettingsError(
                    f"lanes option {name}={value!r}: not a {_OPTIONS[name].__name__}"
                )
        self._falls_back = options.get("fallback", True)
        self._plain = replace(
            self.settings,
            tol=self.tol,
            options={},
            max_iter=options.get("max_iter", attempt.max_iter),
        )
        self._planner: Planner | None = Planner(
            options.get("warm_start", True), options.get("screen", True)
        )

    @cached_property
    def _clarabel(self) -> Backend:
        return ClarabelBackend(self.program, self._plain)

    def _update(self, changes: dict[str, Floats]) -> None:
        """Nothing to pass on: each solve loads its values, and starts from the last answer."""

    def _run(self, attempt: Attempt) -> Answer:
        single = ProgramBatch.single(self.program)
        out = self._in_lanes(single, np.zeros(1, dtype=bool)) if attempt.tol == self.tol else None
        if out and out.solved[0]:
            return Answer(Status.OPTIMAL, out.x[0], out.z[0], int(out.iterations[0]), "Solved")
        if not self._falls_back:
            nothing = np.full(self.program.c.size, np.nan), np.full(self.program.b.size, np.nan)
            steps = int(out.iterations[0]) if out else 0
            return Answer(Status.FAILED, *nothing, steps, "lanes found no optimum")
        self._clarabel.update(self.program)
        answer = self._clarabel._run(attempt._replace(max_iter=self._plain.max_iter))
        message = f"{answer.message} (by Clarabel, as lanes found no optimum)"
        return answer._replace(message=message, solver=self._clarabel.name)

    def solve_batch(self, batch: ProgramBatch, stop: Bools | None = None) -> BatchResult:
        stop = np.zeros(1, dtype=bool) if stop is None else stop
        self.update(batch.program)
        out = self._in_lanes(batch, stop)
        result = BatchResult.blank(batch, out and out.x, out and out.z)
        if out:
            solved = out.solved
            result.status[solved] = repeated(Status.OPTIMAL, 1)
            result.solver[solved] = repeated(self.name, 1)
            result.residuals[solved] = out.measures[solved, :3]
            objective = batch.program.scale * out.measures[:, 3] + batch.offsets
            result.objective[solved], result.iterations[:] = objective[solved], out.iterations
        if len(left := np.flatnonzero(result.solver == "")):
            result.x[left] = result.z[left] = np.nan
            if self._falls_back:
                self._clarabel.solve_into(result, batch, left, stop)
            elif not stop[0]:
                result.status[left], result.solver[left] = repeated(Status.FAILED, 1), self.name
        return result

    def _in_lanes(self, batch: ProgramBatch, stop: Bools) -> Answers | None:
        """None if the program has too much fill, or the time is up before the first step."""
        seconds = (self.settings.time_limit or np.inf) * len(batch)
        if self._planner is None or seconds < _SHORTEST_RUN:
            return None
        try:
            with _flag_after(seconds) as late:
                goal = Goal(self.tol, self._plain.max_iter or _MAX_ITER, stop, late)
                return self._planner.solve(batch, goal)
        except TooDenseError:
            self._planner = None
            return None


# Seconds. A timer cannot stop anything sooner than this.
_SHORTEST_RUN = 1e-3


@contextmanager
def _flag_after(seconds: float) -> Iterator[Bools]:
    flag = np.zeros(1, dtype=bool)
    if seconds > threading.TIMEOUT_MAX:
        yield flag
        return
    timer = threading.Timer(seconds, flag.fill, [True])
    timer.start()
    try:
        yield flag
    finally:
        timer.cancel()
