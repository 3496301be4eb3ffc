"""A back end that is kept from one solve to the next."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compose.memory import lack_of_room, require_room_for_solver
from coneopf.errors import InputError, UnavailableError
from coneopf_backends import (
    Backend,
    BackendError,
    BatchResult,
    ConicProgram,
    ConicResult,
    ProgramBatch,
    Settings,
    SolverUnavailableError,
    Status,
    backend_class,
)
from coneopf_backends.arrays import Bools
from coneopf_backends.batch import alone
from coneopf_backends.errors import IntegerColumnError
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, measure
from coneopf_backends.settings import DEFAULT_GAP

RELAX_ADVICE = "Except in a rolling horizon, relax=True solves the relaxation"


@contextmanager
def backend_errors() -> Iterator[None]:
    """Raise the back ends' errors as coneopf's own."""
    try:
        yield
    except SolverUnavailableError as error:
        raise UnavailableError(str(error)) from error
    except IntegerColumnError as error:
        raise InputError(f"{error}. {RELAX_ADVICE}") from error
    except BackendError as error:
        raise InputError(str(error)) from error


def checked_settings(
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    options: Mapping[str, Any] | None = None,
    gap: float = DEFAULT_GAP,
) -> Settings:
    """From a user's arguments. The options are copied, so that a later change is noticed."""
    with backend_errors():
        settings = Settings(tol, max_iter, time_limit, verbose, options or {}, gap=gap)
    return replace(settings, options=dict(settings.options))


def checked_answer(program: ConicProgram, x: ArrayLike, z: ArrayLike, tol: float) -> ConicResult:
    """Judge vectors that were found elsewhere."""
    checked_settings(tol)
    primal, dual = np.array(x, dtype=np.float64), np.array(z, dtype=np.float64)
    for name, vector, like in (("x", primal, program.c), ("z", dual, program.b)):
        if vector.shape != like.shape or not np.isfinite(vector).all():
            raise InputError(f"{name} must hold {len(like)} finite numbers in a flat array")
    residuals, objective = measure(program, primal, dual)
    status = Status.OPTIMAL if residuals.within(ACCEPTED_TOL_MULTIPLE * tol) else Status.INACCURATE
    message = f"the largest residual is {max(residuals):.1e}"
    if program.integer is not None:
        fraction = np.abs(primal - primal.round())[program.integer].max(initial=0.0)
        if fraction > ACCEPTED_TOL_MULTIPLE * tol:
            status = Status.INACCURATE
            message += f", and an integer is off by {fraction:.1e}"
    return ConicResult(status, primal, dual, objective, residuals, 0, "external", 0, 0, message)


@dataclass
class Solver:
    """Updates its back end in place while the pattern holds, and sets up a new one otherwise."""

    name: str = "clarabel"
    settings: Settings = field(default_factory=Settings)
    # Threads for the linked blocks of one program, which only lanes can use, or for a search.
    workers: int = 1
    _idle: dict[str, tuple[Settings, Backend]] = field(
        default_factory=dict, compare=False, init=False
    )

    def __reduce__(self) -> tuple[type["Solver"], tuple[str, Settings, int]]:
        return Solver, (self.name, self.settings, self.workers)  # native solvers cannot be pickled

    def named(self, name: str) -> "Solver":
        """Another back end with these settings, which this solver keeps along with its own."""
        other = replace(self, name=name)
        other._idle = self._idle
        return other

    def release(self) -> None:
        """Free the back end's memory."""
        self._idle.pop(self.name, None)

    def solve(self, program: ConicProgram, settings: Settings | None = None) -> ConicResult:
        """`settings` stand in for the solver's own, for as long as each call gives the same."""
        with self._holding(program, settings) as backend:
            return backend.solve()

    def solve_batch(self, batch: ProgramBatch, stop: Bools | None = None) -> BatchResult:
        """Samples that come with their blocks take all the lanes, one after the other."""
        if not (self.name == "lanes" and batch.program.blocks):
            return self._solve_together(batch, stop)
        result = BatchResult.blank(batch)
        for sample in range(len(batch)):
            if stop is not None and stop[0]:
                break
            found = self._solve_together(alone(batch, sample), stop)
            for whole, part in zip(result, found, strict=True):
                whole[sample] = part[0]
        return result

    def _solve_together(self, batch: ProgramBatch, stop: Bools | None) -> BatchResult:
        batch, factor = batch.with_even_prices()
        with self._holding(batch.program) as backend:
            result = backend.solve_batch(batch, stop)
        if factor is not None:
            result.objective[:] *= factor
            result.bound[:] *= factor
            result.z[:] *= factor[:, None]
        return result

    @contextmanager
    def _holding(
        self, program: ConicProgram, settings: Settings | None = None
    ) -> Iterator[Backend]:
        """A back end serves one thread at a time, so it is taken out while it is in use."""
        settings = settings or self.settings
        before, backend = self._idle.pop(self.name, (None, None))
        with backend_errors():
            if backend and before == settings and program.same_pattern(backend.program):
                backend.update(program)
            else:
                del backend  # frees its memory first
                require_room_for_solver(program, self.name)
                backend = backend_class(self.name)(program, self._native(program, settings))
            yield backend
        self._idle[self.name] = settings, backend

    def _native(self, program: ConicProgram, settings: Settings) -> Settings:
        if program.has_integers:
            return replace(settings, threads=self.workers)
        if self.name != "lanes":
            return settings
        options = {"workers": int(self.workers), **settings.options}
        if lack_of_room(program, "clarabel"):  # the fallback would abort the process
            options["fallback"] = False
        return replace(settings, options=options)
