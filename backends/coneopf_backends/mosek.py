"""MOSEK: a commercial solver, given the program as affine conic constraints.

MOSEK takes no quadratic objective beside cones, so each block of `P` becomes an epigraph cone, and
the check refers to that equivalent program. Feasibility and the objective are held to `tol` as
usual, but the duals only to about its square root.

An option's value is a number, a name such as "MSK_OFF", or an enum such as `mosek.onoffkey.off`.
"""

import math
import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import mosek
import numpy as np

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.epigraph import from_epigraph, to_epigraph
from coneopf_backends.errors import SettingsError, SolverUnavailableError
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import Status
from coneopf_backends.search import Found, Goal
from coneopf_backends.sigint import deferring_sigint

_INTERIOR, _INTEGER = mosek.soltype.itr, mosek.soltype.itg
_CLAIMS = {
    mosek.solsta.optimal: Status.OPTIMAL,
    mosek.solsta.prim_infeas_cer: Status.INFEASIBLE,
    mosek.solsta.dual_infeas_cer: Status.UNBOUNDED,
}
_STOPS = {
    "trm_max_iterations": Status.LIMIT,
    "trm_max_time": Status.LIMIT,
    "trm_stall": Status.INACCURATE,
}
_VERDICTS = {
    mosek.prosta.prim_infeas: Status.INFEASIBLE,
    mosek.prosta.dual_infeas: Status.UNBOUNDED,
    mosek.prosta.prim_infeas_or_unbounded: Status.UNBOUNDED,
}
_SEARCH_LIMITS = (
    "trm_max_time",
    "trm_mio_num_branches",
    "trm_mio_num_relaxs",
    "trm_num_max_num_int_solutions",
)
_DEFAULTS = {
    "MSK_IPAR_OPTIMIZER": "MSK_OPTIMIZER_INTPNT",
    "MSK_IPAR_INTPNT_BASIS": "MSK_BI_NEVER",
    "MSK_IPAR_NUM_THREADS": 1,
}
# MOSEK keeps one set of tolerances for conic programs and another for linear ones.
_TOLERANCES = [
    f"MSK_DPAR_INTPNT_{kind}_{measure}"
    for kind in ("CO_TOL", "TOL")
    for measure in ("PFEAS", "DFEAS", "REL_GAP")
] + ["MSK_DPAR_INTPNT_CO_TOL_MU_RED"]
_SMALLEST_TOL = 1e-14
_DEFAULT_MAX_ITER = 400
_NO_TIME_LIMIT = -1.0


class MosekBackend(Backend):
    """`task` is the `mosek.Task`: `b - Ax` in the cones, with the objective before `scale`."""

    name = "mosek"
    semidefinite = integers = searches_quadratic = True

    def _set_up(self, attempt: Attempt) -> None:
        self._linear = to_epigraph(self.program)
        self.task = self._new_task()
        self._configure(attempt)
        self._refusal = ""
        with self._noting_refusal():
            _put_program(self.task, self._linear)

    def _new_task(self) -> Any:
        task = mosek.Task()
        if self.settings.verbose:
            task.set_Stream(mosek.streamtype.log, sys.stdout.write)
        return task

    def _update(self, changes: dict[str, Floats]) -> None:
        # A new P may change the epigraph's shape, and a refusal leaves the task half written.
        if "P" in changes or self._refusal:
            self._set_up(self._attempt)
            return
        self._linear = to_epigraph(self.program)
        with self._noting_refusal():
            _put_values(self.task, self._linear, changes)

    @contextmanager
    def _noting_refusal(self) -> Iterator[None]:
        """Values too large for MOSEK fail their own solve, and not the rest of a batch."""
        try:
            yield
        except mosek.Error as error:
            self._refusal = f"MOSEK refused the program: {error.msg.strip()}"

    def _native_program(self) -> ConicProgram:
        # An epigraph cone pins Px + c + A'z only to the square root of the tolerance, so a right
        # answer would fail the check in the quadratic form.
        return replace(self._linear, scale=self.program.scale, offset=self.program.offset)

    def _restore(self, answer: Answer) -> tuple[Floats, Floats]:
        return from_epigraph(self.program, answer.x, answer.z)

    def _run(self, attempt: Attempt) -> Answer:
        if attempt != self._attempt:
            self._configure(attempt)
        task = self.task
        rows, columns = self._linear.A.shape
        x, z = np.full(columns, np.nan), np.full(rows, np.nan)
        if self._refusal:
            return Answer(Status.FAILED, x, z, 0, self._refusal)
        try:
            stop = _name(task.optimize())
        except mosek.Error as error:
            _require_licence(error)
            return Answer(Status.FAILED, x, z, 0, str(error))

        claim = mosek.solsta.unknown
        if task.solutiondef(_INTERIOR):
            claim = task.getsolsta(_INTERIOR)
            x = np.array(task.getxx(_INTERIOR), dtype=np.float64)
            if rows:
                z[self._linear.cones.lower_order] = task.getaccdotys(_INTERIOR)
        status = _CLAIMS.get(claim, _STOPS.get(stop, Status.FAILED))
        iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
        return Answer(status, x, z, iterations, f"{_name(claim)} ({stop})")

    def _branch(self, program: ConicProgram, goal: Goal) -> Found:
        task, seconds = self._new_task(), goal.seconds or math.inf
        native = {
            "MSK_IPAR_NUM_THREADS": int(self.settings.threads),
            "MSK_DPAR_MIO_TOL_REL_GAP": float(goal.gap),
            "MSK_DPAR_MIO_TOL_ABS_GAP": 0.0,
            "MSK_DPAR_MIO_TOL_FEAS": goal.feasibility,
            "MSK_DPAR_MIO_TOL_ABS_RELAX_INT": goal.feasibility,
            "MSK_IPAR_MIO_MAX_NUM_BRANCHES": int(goal.nodes or -1),
            "MSK_DPAR_MIO_MAX_TIME": seconds if seconds < math.inf else _NO_TIME_LIMIT,
        }
        _put_parameters(task, {**native, **self.settings.options})
        try:
            _put_program(task, to_epigraph(program))
            task.putcfix(program.offset / program.scale)
            with deferring_sigint(goal.stop) as interrupted:
                task.set_Progress(lambda caller: int(interrupted()))
                stop = _name(task.optimize())
        except mosek.Error as error:
            _require_licence(error)
            return Found(Status.FAILED, None, -math.inf, 0, str(error))
        return _found(task, program, stop)

    def _configure(self, attempt: Attempt) -> None:
        seconds = attempt.time_limit or math.inf
        values = {
            **_DEFAULTS,
            **dict.fromkeys(_TOLERANCES, max(attempt.tol, _SMALLEST_TOL)),
            "MSK_IPAR_INTPNT_MAX_ITERATIONS": attempt.max_iter or _DEFAULT_MAX_ITER,
            "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds if seconds < math.inf else _NO_TIME_LIMIT,
            **self.settings.options,
        }
        _put_parameters(self.task, values)
        self._attempt = attempt


def _put_parameters(task: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        try:
            # Booleans and MOSEK's enums are integers that print as words it cannot read.
            task.putparam(name, str(int(value) if isinstance(value, int) else value))
        except mosek.Error as error:
            raise SettingsError(
                f"MOSEK option {name}={value!r}: {error.msg.strip()} "
                "Options are written like MSK_IPAR_NUM_THREADS=1."
            ) from error


def _require_licence(error: Any) -> None:
    if any(word in _name(error.errno) for word in ("license", "flexlm")):
        raise SolverUnavailableError(
            "MOSEK has no usable licence: put yours in ~/mosek/mosek.lic, set "
            f"MOSEKLM_LICENSE_FILE, or choose another solver. MOSEK says: {error.msg}"
        ) from error


def _found(task: Any, program: ConicProgram, stop: str) -> Found:
    """What a search has left in the task."""
    claim, verdict = mosek.solsta.unknown, mosek.prosta.unknown
    if task.solutiondef(_INTEGER):
        claim, verdict = task.getsolsta(_INTEGER), task.getprosta(_INTEGER)
    optimal, x, bound = claim == mosek.solsta.integer_optimal, None, -math.inf
    if optimal or claim == mosek.solsta.prim_feas:
        x = np.array(task.getxx(_INTEGER), dtype=np.float64)[: program.c.size]
    if task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
        bound = task.getdouinf(mosek.dinfitem.mio_obj_bound)
    elif optimal:  # presolve has settled it
        bound = task.getprimalobj(_INTEGER)
    ended = Status.LIMIT if stop in _SEARCH_LIMITS else Status.FAILED
    status = Status.OPTIMAL if optimal else _VERDICTS.get(verdict, ended)
    nodes = task.getintinf(mosek.iinfitem.mio_num_branch)
    return Found(status, x, program.scale * bound, nodes, f"{_name(claim)} ({stop})")


def _name(constant: Any) -> str:
    return str(constant).rpartition(".")[2]


def _put_program(task: Any, program: ConicProgram) -> None:
    rows, columns = program.A.shape
    cones = program.cones
    task.putobjsense(mosek.objsense.minimize)
    task.appendvars(columns)
    task.putvarboundsliceconst(0, columns, mosek.boundkey.fr, -np.inf, np.inf)
    if program.integer is not None:
        whole = np.flatnonzero(program.integer).tolist()
        task.putvartypelist(whole, [mosek.variabletype.type_int] * len(whole))
    task.appendafes(rows)
    _put_values(task, program, program.values())

    domains = [task.appendrzerodomain(cones.zero)] if cones.zero else []
    domains += [task.appendrplusdomain(cones.nonneg)] if cones.nonneg else []
    by_size = {
        size: task.appendquadraticconedomain(size) if size > 1 else task.appendrplusdomain(1)
        for size in set(cones.soc)
    }
    domains += [by_size[size] for size in cones.soc]
    domains += [task.appendsvecpsdconedomain(size) for size in cones.psd_sizes.tolist()]
    if domains:
        task.appendaccs(domains, cones.lower_order.copy(), None)


def _put_values(task: Any, program: ConicProgram, names: Container[str]) -> None:
    # MOSEK's bindings want writable arrays, and the program's may be read-only.
    if "c" in names:
        task.putcslice(0, program.c.size, program.c.copy())
    if "b" in names and program.b.size:
        task.putafegslice(0, program.b.size, program.b.copy())
    if "A" in names and program.A.nnz:
        entries = program.A.tocoo()
        task.putafefentrylist(
            entries.row.astype(np.int64), entries.col.astype(np.int32), -entries.data
        )
