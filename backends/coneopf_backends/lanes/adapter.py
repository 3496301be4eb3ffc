"""`lanes` as a back end. Clarabel takes over what it does not solve, or IPOPT for relations.

The lanes share `time_limit` times the number of samples, and the fallback then has `time_limit` for
each sample that is left. A sample's `iterations` add up its attempts in the lanes, without those of
the anchors, or else are the fallback's alone.

Without a fallback, what is not solved is `failed`. One convex program that used up the caller's
limit is `limit` instead, with its last iterate.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from time import perf_counter

import numpy as np

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.batch import BatchResult, ProgramBatch, repeated
from coneopf_backends.errors import SettingsError, SolverUnavailableError
from coneopf_backends.lanes.pattern import TooDenseError
from coneopf_backends.lanes.planner import Planner
from coneopf_backends.lanes.progress import Goal
from coneopf_backends.lanes.stream import LaneResults
from coneopf_backends.pricing import MOST_PRICINGS, Pricing, Repriced
from coneopf_backends.registry import backend_class
from coneopf_backends.result import Status
from coneopf_backends.simplex.anchor import Simplex
from coneopf_backends.spelling import unknown_name

_OPTIONS = {"max_iter": int, "warm_start": bool, "screen": bool, "fallback": bool, "workers": int}
_OPTIONS |= {"simplex": bool}
_TITLES = {"clarabel": "Clarabel", "ipopt": "IPOPT"}
_MAX_ITER, _EXACT_MAX_ITER = 100, 200
_NEARLY_FEASIBLE = 1e-4


class LanesBackend(Backend):
    name, exact = "lanes", True

    def _set_up(self, attempt: Attempt) -> None:
        options = self.settings.options
        for name, value in options.items():
            if name not in _OPTIONS:
                raise unknown_name("lanes option", name, _OPTIONS)
            if type(value) is not _OPTIONS[name]:
                raise SettingsError(
                    f"lanes option {name}={value!r}: must be of type {_OPTIONS[name].__name__}"
                )
        self._plain = replace(
            self.settings,
            tol=self.tol,
            options={},
            max_iter=options.get("max_iter", attempt.max_iter),
        )
        warm, screen, thorough = (
            options.get(n, True) for n in ("warm_start", "screen", "fallback")
        )
        if (workers := options.get("workers", 1)) < 1:
            raise SettingsError(f"lanes option workers={workers}: must be at least 1")
        # Duals differ from one pricing to another, so each has anchors of its own.
        self._planners: dict[Pricing, Planner] = defaultdict(
            lambda: Planner(warm, screen, thorough, workers, self.settings.verbose)
        )
        self._too_dense = False
        self._simplex = Simplex() if options.get("simplex") else None

    @cached_property
    def _fallback(self) -> Backend | None:
        """None if it is not wanted, or not installed."""
        if not self.settings.options.get("fallback", True):
            return None
        try:
            return backend_class("ipopt" if self.program.cones.kinds else "clarabel")(
                self.program, self._plain
            )
        except SolverUnavailableError:
            return None

    def _update(self, changes: dict[str, Floats]) -> None:
        """Nothing to pass on: each solve loads its values, and starts from the last answer."""

    def _run(self, attempt: Attempt) -> Answer:
        single, start = (
            Repriced(ProgramBatch.single(self.program), Pricing(capped=False)),
            perf_counter(),
        )
        out = self._in_lanes(single, np.zeros(1, dtype=bool)) if attempt.tol == self.tol else None
        if out and out.solved[0]:
            return Answer(Status.OPTIMAL, out.x[0], out.z[0], int(out.iterations[0]), "Solved")
        if out and out.infeasible[0]:
            steps = int(out.iterations[0])
            return Answer(Status.INFEASIBLE, out.x[0], out.z[0], steps, "PrimalInfeasible")
        if not (other := self._fallback):
            nothing = np.full(self.program.c.size, np.nan), np.full(self.program.b.size, np.nan)
            steps = int(out.iterations[0]) if out else 0
            late = perf_counter() - start >= (self.settings.time_limit or np.inf)
            used_up = late or steps >= (self._plain.max_iter or np.inf)
            if out and used_up and np.isfinite(out.measures[0, 3]) and not self.program.cones.kinds:
                return Answer(Status.LIMIT, out.x[0], out.z[0], steps, "lanes found no optimum")
            return Answer(Status.FAILED, *nothing, steps, "lanes found no optimum")
        other.update(self.program)
        answer = other._run(attempt._replace(max_iter=self._plain.max_iter))
        title = _TITLES.get(other.name, other.name)
        message = f"{answer.message} (by {title}, as lanes found no optimum)"
        return answer._replace(message=message, solver=other.name)

    def solve_batch(self, batch: ProgramBatch, stop: Bools | None = None) -> BatchResult:
        stop = np.zeros(1, dtype=bool) if stop is None else stop
        self.update(batch.program)
        if not self._simplex:
            return self._solve_all(batch, stop)
        result = self._simplex.solve(batch, self.tol, stop)
        if len(left := np.flatnonzero(result.solver == "")) == len(batch):
            return self._solve_all(batch, stop)
        if len(left):
            # A straggler is doubled, or its batch would wait for the kernels of single programs.
            rest = self._solve_all(batch.subset(np.resize(left, max(len(left), 2))), stop)
            for whole, part in zip(result, rest, strict=True):
                whole[left] = part[: len(left)]
        return result

    def _solve_all(self, batch: ProgramBatch, stop: Bools) -> BatchResult:
        result = self._solve_in_pricings(batch, stop)
        if len(left := np.flatnonzero(result.solver == "")):
            result.x[left] = result.z[left] = np.nan
            if other := self._fallback:
                other.solve_into(result, batch, left, stop)
            elif not stop[0]:
                result.status[left], result.solver[left] = repeated(Status.FAILED, 1), self.name
        return result

    def _solve_in_pricings(self, batch: ProgramBatch, stop: Bools) -> BatchResult:
        """All samples in the pricing that served most last time, then each in the one it needs."""
        result, again = self._solve_priced(batch, self._pricing, stop)
        served = Counter({self._pricing: int((result.solver != "").sum())})
        for _ in range(MOST_PRICINGS - 1):
            waiting, again = again, {}
            for pricing in set(waiting.values()):
                samples = np.array([k for k, wanted in waiting.items() if wanted == pricing])
                some, still = self._solve_priced(batch.subset(samples), pricing, stop)
                some.iterations[:] += result.iterations[samples]
                for whole, part in zip(result, some, strict=True):
                    whole[samples] = part
                served[pricing] += int((some.solver != "").sum())
                again |= {int(samples[k]): other for k, other in still.items() if other != pricing}
        self._pricing = served.most_common(1)[0][0]
        return result

    def _solve_priced(
        self, batch: ProgramBatch, pricing: Pricing, stop: Bools
    ) -> tuple[BatchResult, dict[int, Pricing]]:
        repriced = Repriced(batch, pricing)
        out = self._in_lanes(repriced, stop)
        if out is None:
            return BatchResult.blank(batch), {}
        result, solved = BatchResult.blank(batch, out.x, out.z), out.solved
        # An iterate that is feasible shows the objective's size, even if it fell short.
        blank = ~(solved | (out.measures[:, 0] <= _NEARLY_FEASIBLE)) | out.infeasible
        result.x[blank] = result.z[blank] = np.nan
        result.iterations[:], residuals = out.iterations, out.measures[:, :3]
        objective = repriced.batch.program.scale * out.measures[:, 3] + batch.offsets
        objective[blank] = np.nan
        again = repriced.restore(out.x, out.z, residuals, objective, self.tol)
        solved[list(again)] = False
        result.status[solved] = repeated(Status.OPTIMAL, 1)
        result.status[out.infeasible] = repeated(Status.INFEASIBLE, 1)
        result.solver[solved | out.infeasible] = repeated(self.name, 1)
        result.residuals[solved], result.objective[solved] = residuals[solved], objective[solved]
        return result, again

    def _in_lanes(self, repriced: Repriced, stop: Bools) -> LaneResults | None:
        """None if the program has too much fill, or the time is up before the first step."""
        seconds = (self.settings.time_limit or np.inf) * len(repriced.batch)
        if self._too_dense or seconds < _SHORTEST_RUN:
            return None
        try:
            with _flag_after(seconds) as late:
                most = self._plain.max_iter or (
                    _EXACT_MAX_ITER if self.program.cones.kinds else _MAX_ITER
                )
                goal = Goal(repriced.tolerance(self.tol), most, stop, late)
                return self._planners[repriced.pricing].solve(repriced.batch, goal)
        except TooDenseError:
            self._too_dense = True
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
