"""What all back ends share: updates, and the check that decides the status."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from time import perf_counter
from typing import ClassVar, NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import BatchResult, ProgramBatch
from coneopf_backends.certificates import (
    CERTIFICATE_TOL,
    infeasibility_error,
    unboundedness_error,
)
from coneopf_backends.errors import BackendError, IntegerColumnError, ProgramError
from coneopf_backends.mixed import MixedSolve, Solvers
from coneopf_backends.pricing import MOST_PRICINGS, SMALLEST_OBJECTIVE, Pricing, Repriced
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, measure
from coneopf_backends.result import ConicResult, Residuals, Status
from coneopf_backends.search import Found, Goal
from coneopf_backends.settings import Settings

# Factors on the native tolerance for the further attempts after a claim fails the check.
_TIGHTENINGS = (1e-2, 1e-4)
_NO_RESIDUALS = Residuals(math.nan, math.nan, math.nan)
_CLAIMS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


class Attempt(NamedTuple):
    """An attempt holds the `tol`, `max_iter` and `time_limit` of one native solve.

    An adapter's `_run` receives one. None leaves the solver's default.

    Examples:
        >>> Attempt(tol=1e-8, max_iter=None, time_limit=60).time_limit
        60
    """

    tol: float
    max_iter: int | None
    time_limit: float | None


class Answer(NamedTuple):
    """An answer is a solver's unchecked claim, which an adapter's `_run` returns.

    Attributes:
        status: What the solver claims.
        x: The primal point, or the ray if it is `unbounded`.
        z: The dual point, or the ray if it is `infeasible`.
        iterations: How many iterations it took.
        message: The solver's own words.
        solver: Who answered, if the back end handed the program on to another.

    Examples:
        >>> claim = Answer(Status.OPTIMAL, np.ones(1), np.ones(1), 7, "Solved")
    """

    status: Status
    x: Floats
    z: Floats
    iterations: int
    message: str
    solver: str = ""


class _Verdict(NamedTuple):
    status: Status
    answer: Answer
    residuals: Residuals
    objective: float
    message: str


class Backend(ABC):
    """A back end is one solver holding one program, which can be updated and solved again.

    `tol` is the tolerance in force: that of the settings, or else the solver's default.

    An adapter sets `name`, and supplies `_set_up`, `_update` and `_run`. This class validates the
    program and checks every answer. If the check refutes a claim, the solver runs again at
    `tol / 100` and then `tol / 10000`, within what is left of the limits. A solver that stumbles
    after an update is set up afresh and runs once more. The best attempt is returned, and
    `iterations` counts them all. `Settings(tighten=False)` turns these further attempts off.

    Args:
        program: The `ConicProgram` to solve.
        settings: The tolerance, limits and options.

    Examples:
        >>> backend_class("clarabel")(model.program, Settings(tol=1e-7)).tol
        1e-07
    """

    name: ClassVar[str]
    default_tol: ClassVar[float] = 1e-8
    # Whether it takes programs with relations, of which it then finds a local optimum.
    exact: ClassVar[bool] = False
    # Whether it takes second-order cones. If not, `_set_up` refuses them.
    conic: ClassVar[bool] = True
    # Whether it takes semidefinite cones.
    semidefinite: ClassVar[bool] = False
    # Whether it takes integer columns, and so supplies `_branch`; and if that takes a `P`.
    integers: ClassVar[bool] = False
    searches_quadratic: ClassVar[bool] = False

    def __init__(self, program: ConicProgram, settings: Settings | None = None) -> None:
        start = perf_counter()
        program.validate()
        if program.integer is not None and program.has_integers:
            self._require_searchable(program.integer.sum(), program.cones)
        if program.cones.psd and not self.semidefinite:
            raise ProgramError(
                f"the solver {self.name} takes no semidefinite cones, and this program has "
                f"{len(program.cones.psd)}; use clarabel, scs or mosek"
            )
        if not self.exact:
            program.cones.require_convex(f"the solver {self.name}")
        self.program = program
        self.settings = settings = settings or Settings()
        self.tol = float(settings.tol or self.default_tol)
        self._first_attempt = Attempt(self.tol, settings.max_iter, settings.time_limit)
        self._set_up(self._first_attempt)
        self._updated = False
        # The pricing that served last, and the back end that holds the program in it.
        self._pricing = Pricing()
        self._repriced: tuple[Pricing, Backend] | None = None
        self._setup_time = perf_counter() - start

    def _require_searchable(self, count: int, cones: Cones) -> None:
        if cones.psd or any(cones.kinds):
            other = (
                'semidefinite cones, as under "sdp"' if cones.psd else 'relations, as under "ac"'
            )
            raise ProgramError(f"no solver takes integer variables with {other}")
        if not self.integers:
            raise IntegerColumnError(
                f"the solver {self.name} takes no integer variables, and this program has "
                f"{count}; use highs, scip or mosek"
            )

    @abstractmethod
    def _set_up(self, attempt: Attempt) -> None:
        """Hand `self.program` to the solver, raising `SettingsError` on a bad native option."""

    @abstractmethod
    def _update(self, changes: dict[str, Floats]) -> None:
        """Pass on the changed entries of `self.program.values()`."""

    @abstractmethod
    def _run(self, attempt: Attempt) -> Answer:
        """Solve once."""

    def _branch(self, program: ConicProgram, goal: Goal) -> Found:
        """Branch and bound, on a program that is made from `self.program`."""
        raise NotImplementedError

    def _solve_continuous(self, program: ConicProgram) -> ConicResult:
        """Solve what is left without the integers. The user's limits are for the search alone."""
        settings = replace(self.settings, max_iter=None, time_limit=None)
        return type(self)(program, settings).solve()

    def _native_program(self) -> ConicProgram:
        """The program that `_run` answers, for a solver that needs it in an equivalent form."""
        return self.program

    def _restore(self, answer: Answer) -> tuple[Floats, Floats]:
        """`x` and `z` of `self.program`, from an answer to `_native_program()`."""
        return answer.x, answer.z

    def update(self, program: ConicProgram) -> None:
        """Switch to a program with the same cones and sparsity pattern, and new values.

        The new values need new arrays, since one that was seen before is taken to be unchanged.
        Clarabel, lanes and IPOPT take any value in place. SCS and HiGHS do so for `b` and `c`, and
        MOSEK also for `A`. ECOS and QOCO are set up anew. Lanes, SCS and HiGHS start from their
        last answer.

        Args:
            program: The program with the new values.

        Examples:
            >>> from dataclasses import replace
            >>> backend = backend_class("clarabel")(model.program)
            >>> backend.update(replace(model.program, c=2 * model.program.c))
        """
        start = perf_counter()
        changes = program.changes_since(self.program)
        previous, self.program = self.program, program
        if changes:
            try:
                self._update(changes)
            except BackendError:
                self.program = previous
                raise
            self._updated = True
        self._setup_time += perf_counter() - start

    def solve(self) -> ConicResult:
        """Solve, and check the answer. One that is tiny beside the prices is priced again.

        Examples:
            >>> print(backend_class("clarabel")(model.program).solve().status)
            optimal
        """
        if self.program.has_integers:
            return self._solve_mixed(np.zeros(1, dtype=bool))
        single = ProgramBatch.single(self.program)
        tried, results = list[Pricing](), list[ConicResult]()
        pricing: Pricing | None = self._pricing
        while pricing and pricing not in tried and len(tried) < MOST_PRICINGS:
            settings = self._left_after(results)
            if settings is None:
                break
            tried.append(pricing)
            result, pricing = self._solve_repriced(Repriced(single, pricing), settings)
            results.append(result)
        if results[-1].status is Status.OPTIMAL:
            self._pricing = tried[-1]
        if len(results) == 1:
            return results[0]
        return _best_of(results, "solved again with prices scaled to the objective")

    def _solve_mixed(self, stop: Bools) -> ConicResult:
        solvers = Solvers(self.name, self._branch, self._solve_continuous, self.searches_quadratic)
        result = MixedSolve(self.program, solvers, self.settings, self.tol, stop).result()
        setup_time, self._setup_time = self._setup_time, 0.0
        return replace(result, setup_time=setup_time)

    def _left_after(self, results: list[ConicResult]) -> Settings | None:
        """The settings with what these solves have left of the user's limits, if anything."""
        iterations = sum(result.iterations for result in results)
        attempt = self._next_attempt(1.0, iterations, sum(r.solve_time for r in results))
        return attempt and replace(self.settings, **attempt._asdict())

    def _solve_repriced(
        self, repriced: Repriced, settings: Settings
    ) -> tuple[ConicResult, Pricing | None]:
        """The answer to `self.program`, and another pricing if it does not stand."""
        result = self._holding(repriced, settings)._solve_as_stated()
        if result.status in (Status.INFEASIBLE, Status.LIMIT) or math.isnan(result.objective):
            if repriced.changes_nothing or result.status is Status.INFEASIBLE:
                return result, None
            if result.status is Status.LIMIT and not self._stumbled(result.status):
                return replace(result, z=result.z * repriced.pricing.unit), None
            # A cap can open a way to profit without end.
            other = Pricing(capped=not repriced.pricing.capped)
            return replace(result, status=Status.FAILED, ray=None), other
        x, z = result.x[None].copy(), result.z[None].copy()
        residuals, objective = np.array([result.residuals]), np.array([result.objective])
        again = repriced.restore(x, z, residuals, objective, self.tol).get(0)
        found = Residuals(*residuals[0].tolist())
        result = replace(result, x=x[0], z=z[0], residuals=found, objective=float(objective[0]))
        if again and result.status is Status.OPTIMAL:
            message = f"{result.message}, but only to a share of the largest price"
            found = measure(self.program, result.x, result.z)[0]
            result = replace(result, status=Status.INACCURATE, residuals=found, message=message)
        return result, again

    def _holding(self, repriced: Repriced, settings: Settings) -> "Backend":
        """A solver keeps the scaling that it was set up with, so each pricing has its own."""
        settings = replace(settings, tol=repriced.tolerance(self.tol))
        if repriced.changes_nothing and settings == replace(self.settings, tol=self.tol):
            return self
        pricing, backend = self._repriced or (None, self)
        if pricing == repriced.pricing and backend.settings == settings:
            backend.update(repriced.batch.program)
        else:
            backend = type(self)(repriced.batch.program, settings)
            self._repriced = repriced.pricing, backend
        return backend

    def _solve_as_stated(self) -> ConicResult:
        result = self._solve_checked()
        if self._updated and self.settings.tighten and self._stumbled(result.status):
            # Solvers keep their first scaling across updates, and new values may not suit it.
            self._set_up(self._first_attempt)
            self._updated = False
            return _best_of([result, self._solve_checked()], "set up afresh after an update")
        return result

    def solve_batch(self, batch: ProgramBatch, stop: Bools | None = None) -> BatchResult:
        """Solve every sample, or as many as finish before another thread sets `stop[0]`.

        `stop` is a boolean array of one entry. Unfinished samples have the status `limit` and an
        empty `solver`. Every back end but lanes solves one sample after another.

        Args:
            batch: A `ProgramBatch` with this program's pattern.

        Examples:
            >>> batch = ProgramBatch(model.program, {}, offsets=np.array([0.0, 100.0]))
            >>> len(backend_class("clarabel")(model.program).solve_batch(batch).objective)
            2
        """
        result = BatchResult.blank(batch)
        stop = np.zeros(1, dtype=bool) if stop is None else stop
        self.solve_into(result, batch, np.arange(len(batch)), stop)
        return result

    def solve_into(
        self, result: BatchResult, batch: ProgramBatch, samples: Ints, stop: Bools
    ) -> None:
        """Solve these samples one after the other, by updating in place."""
        for sample in samples.tolist():
            if stop[0]:
                return
            self.update(batch[sample])
            try:
                mixed = self.program.has_integers
                result.record(sample, self._solve_mixed(stop) if mixed else self.solve())
            except KeyboardInterrupt:  # SCS catches the signal, in whichever thread it runs
                stop[0] = True

    def _stumbled(self, status: Status) -> bool:
        limited = self.settings.max_iter or self.settings.time_limit or self.settings.options
        return status not in _CLAIMS and not (status is Status.LIMIT and limited)

    def _solve_checked(self) -> ConicResult:
        """Tighten the solver's tolerance if the check refutes its claim."""
        start = perf_counter()
        answer = self._run(self._first_attempt)
        verdict = self._judge(answer)
        iterations, note = answer.iterations, ""
        for factor in _TIGHTENINGS if self.settings.tighten else ():
            if answer.status not in _CLAIMS or verdict.status in _CLAIMS:
                break
            attempt = self._next_attempt(factor, iterations, perf_counter() - start)
            if attempt is None:
                break
            answer = self._run(attempt)
            iterations += answer.iterations
            verdict = min(verdict, self._judge(answer), key=_badness)
            note = f"; solved again at tolerance {attempt.tol:.0e} after a failed check"

        x, z = self._restore(verdict.answer)
        ray = {Status.INFEASIBLE: z, Status.UNBOUNDED: x}.get(verdict.status)
        if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED):
            x, z = np.full(self.program.c.size, np.nan), np.full(self.program.b.size, np.nan)
        setup_time, self._setup_time = self._setup_time, 0.0
        return ConicResult(
            status=verdict.status,
            x=x,
            z=z,
            objective=verdict.objective,
            residuals=verdict.residuals,
            iterations=iterations,
            solver=verdict.answer.solver or self.name,
            setup_time=setup_time,
            solve_time=perf_counter() - start,
            message=verdict.message + note,
            ray=ray,
        )

    def _next_attempt(self, factor: float, iterations: int, seconds: float) -> Attempt | None:
        """A tighter attempt within what is left of the user's limits, if anything is."""
        tol, max_iter, time_limit = self._first_attempt
        max_iter = None if max_iter is None else max_iter - iterations
        time_limit = None if time_limit is None else time_limit - seconds
        if any(left is not None and left <= 0 for left in (max_iter, time_limit)):
            return None
        return Attempt(tol * factor, max_iter, time_limit)

    def _judge(self, answer: Answer) -> _Verdict:
        if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return self._judge_certificate(answer)
        residuals, objective = measure(
            self._native_program(), answer.x, answer.z, SMALLEST_OBJECTIVE
        )
        accepted = ACCEPTED_TOL_MULTIPLE * self.tol
        if residuals.within(accepted):
            return _Verdict(Status.OPTIMAL, answer, residuals, objective, answer.message)
        if answer.status is Status.FAILED:
            return _Verdict(Status.FAILED, answer, _NO_RESIDUALS, math.nan, answer.message)
        if answer.status is Status.LIMIT:
            return _Verdict(Status.LIMIT, answer, residuals, math.nan, answer.message)
        if math.isnan(objective):
            message = f"{answer.message}, but the answer is not finite"
            return _Verdict(Status.FAILED, answer, _NO_RESIDUALS, math.nan, message)
        message = f"{answer.message}, but a residual of {max(residuals):.1e} exceeds {accepted:.1e}"
        return _Verdict(Status.INACCURATE, answer, residuals, objective, message)

    def _judge_certificate(self, answer: Answer) -> _Verdict:
        if answer.status is Status.INFEASIBLE:
            error = infeasibility_error(self._native_program(), answer.z)
        else:
            error = unboundedness_error(self._native_program(), answer.x)
        if error <= CERTIFICATE_TOL:
            return _Verdict(answer.status, answer, _NO_RESIDUALS, math.nan, answer.message)
        message = f"{answer.message}, but the certificate is off by {error:.1e}"
        return _Verdict(Status.FAILED, answer, _NO_RESIDUALS, math.nan, message)


def _badness(verdict: _Verdict | ConicResult) -> tuple[int, float]:
    """Orders attempts, since a tighter one can end worse than the one before it."""
    if verdict.status is Status.INACCURATE:
        return 1, max(verdict.residuals)
    return {Status.LIMIT: 2, Status.FAILED: 3}.get(verdict.status, 0), 0.0


def _best_of(attempts: list[ConicResult], remark: str) -> ConicResult:
    """The last of the best, with the iterations and times of all."""
    best = min(reversed(attempts), key=_badness)
    return replace(
        best,
        iterations=sum(result.iterations for result in attempts),
        setup_time=sum(result.setup_time for result in attempts),
        solve_time=sum(result.solve_time for result in attempts),
        message=f"{best.message}; {remark}",
    )
