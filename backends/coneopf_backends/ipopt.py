"""IPOPT, as CasADi ships it: a local solver that takes relations. It gives no certificates.

An infeasible or unbounded program therefore ends `failed`. Every solve begins at the program's
`start` or at a flat profile, so an answer does not depend on earlier ones. MUMPS is not re-entrant,
so the solves of one process take turns.

IPOPT refuses more equations than unknowns, as arise when every set-point is fixed. Each equation is
then given a little room.
"""

import re
import threading
from time import perf_counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.errors import SettingsError
from coneopf_backends.flat_start import flat_start
from coneopf_backends.matrices import owners
from coneopf_backends.norms import Norms
from coneopf_backends.program import ConicProgram
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, measure
from coneopf_backends.result import Status
from coneopf_backends.smooth import SmoothForm, flat, parameters_of

_SOLVED = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
)
_LIMITS = ("Maximum_Iterations_Exceeded", "Maximum_CpuTime_Exceeded", "Maximum_WallTime_Exceeded")
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")
# Without a limit of the caller's, a search that takes longer is given up.
_MOST_ITERATIONS = 500
# Bounds give way by this share of the tolerance, so that there is always an interior.
_GIVE = 1e-3
# Equations that outnumber the unknowns give way by this share.
_ROOM = 1e-2
# Neither MUMPS nor CasADi's expression graphs may be used by two threads at once.
_lock = threading.RLock()


class IpoptBackend(Backend):
    name = "ipopt"
    exact = True

    def _set_up(self, attempt: Attempt) -> None:
        with _lock:
            self._form = SmoothForm(self.program)
            self._build(attempt)

    def _build(self, attempt: Attempt) -> None:
        options, tol = self.settings.options, attempt.tol
        native: dict[str, Any] = {
            "tol": tol,
            "constr_viol_tol": tol,
            "compl_inf_tol": tol / 100,  # the gap is the sum over all rows
            "bound_relax_factor": _GIVE * tol,
            "mu_strategy": "adaptive",
            "expect_infeasible_problem": "yes",  # gives up several times sooner
            "max_iter": int(attempt.max_iter or _MOST_ITERATIONS),
            "print_level": 5 if self.settings.verbose else 0,
            "sb": "yes",
            "option_file_name": "",
        }
        if (attempt.time_limit or np.inf) < np.inf:
            native["max_wall_time"] = attempt.time_limit
        quiet = {"print_time": False, "show_eval_warnings": False}
        bare = {"no_nlp_grad": True, "calc_lam_p": False}
        settings = {**self._form.derivatives, **quiet, **bare, "ipopt": {**native, **options}}
        try:
            self._solver = ca.nlpsol("program", "ipopt", self._form.problem, settings)
        except (RuntimeError, NotImplementedError) as error:
            reason = re.sub(r"^\S+:\d+: ", "", str(error).strip().splitlines()[-1])
            raise SettingsError(f"IPOPT refused the options {options}: {reason}") from error
        self._attempt = attempt

    def _update(self, changes: dict[str, Floats]) -> None:
        """The data are parameters of each solve."""

    def update(self, program: ConicProgram) -> None:
        super().update(program)
        self._updated = False  # IPOPT scales anew in every solve

    def _run(self, attempt: Attempt) -> Answer:
        """It solves again until the way that each norm is stated fits the answer."""
        program, form = self.program, self._form
        x = flat_start(program) if program.start is None else program.start
        norms = Norms(program, form.heads, form.norms, np.isin(form.heads, form.copied))
        with _lock:
            began, left, iterations = perf_counter(), attempt, 0
            while True:
                answer = self._search(left, x, norms)
                iterations += answer.iterations
                answer = answer._replace(iterations=iterations)
                if answer.status is Status.OPTIMAL:
                    x = answer.x
                    if not norms.revise(x, answer.z, attempt.tol):
                        return self._unless_astray(answer)
                elif not (answer.status is Status.FAILED and norms.unpin()):
                    return answer
                max_iter = attempt.max_iter and attempt.max_iter - iterations
                seconds = attempt.time_limit and attempt.time_limit - (perf_counter() - began)
                if any(rest is not None and rest <= 0 for rest in (max_iter, seconds)):
                    return answer._replace(status=Status.LIMIT, message="a norm is still slack")
                left = Attempt(attempt.tol, max_iter, seconds)

    def _unless_astray(self, answer: Answer) -> Answer:
        """IPOPT does not see the cones and relations that are constant."""
        if measure(self.program, answer.x, answer.z)[0].primal <= self.tol**0.5:
            return answer
        return answer._replace(status=Status.FAILED, message="no point was found: a row is missed")

    def _search(self, attempt: Attempt, x: Floats, norms: Norms) -> Answer:
        if attempt != self._attempt:
            self._build(attempt)
        program, form = self.program, self._form
        bounds, pinned = _Bounds.of(program), np.isin(form.copied, form.heads[norms.pinned])
        if bounds.contradiction(program) > ACCEPTED_TOL_MULTIPLE * self.tol:
            message = "no point was found: bounds cross, or a row without variables does not hold"
            return Answer(Status.FAILED, x, np.zeros(program.b.size), 0, message)
        below, above = self._row_ranges(bounds.entries, norms)
        if (below == above).sum() > (bounds.low < bounds.high).sum() + (~pinned).sum():
            # IPOPT refuses more equations than unknowns, as when every set-point is fixed.
            room = np.where(below == above, _ROOM * attempt.tol, 0.0)
            below, above = below - room, above + room
        # The row of a pinned norm has no limits, but must still be well scaled.
        parameters = parameters_of(program, np.where(norms.pinned, 1.0, 2 * _GIVE * attempt.tol))
        found = self._solver(
            x0=np.concatenate([x, (program.b - program.A @ x)[form.copied]]),
            p=parameters,
            lbx=np.concatenate([np.minimum(bounds.low, bounds.high), np.zeros(len(pinned))]),
            ubx=np.concatenate([bounds.high, np.where(pinned, 0.0, np.inf)]),
            lbg=below,
            ubg=above,
        )
        stats = self._solver.stats()
        message = stats["return_status"]
        if message in _INTERRUPTED:
            raise KeyboardInterrupt
        if message == "Invalid_Option":
            raise SettingsError(f"IPOPT cannot run with the options {self.settings.options}")
        v = flat(found["x"])
        x, z = v[: x.size], form.duals(v, parameters, flat(found["lam_g"]))
        bounds.charge(program, z, flat(found["lam_x"])[: x.size])
        limited = attempt.max_iter or self.settings.options or message != _LIMITS[0]
        if message in _SOLVED:
            status = Status.OPTIMAL
        elif message in _LIMITS and limited:
            status = Status.LIMIT
        else:
            status, message = Status.FAILED, f"no point was found: IPOPT ended with {message}"
        return Answer(status, x, z, max(stats.get("iter_count", 0), 0), message)

    def _row_ranges(self, entries: Ints, norms: Norms) -> tuple[Floats, Floats]:
        """Rows that are bounds at these values, or constant, are let go: the check sees to them."""
        form, cones = self._form, self.program.cones
        below, above = np.zeros(form.rows), np.zeros(form.rows)
        free = entries[form.linear] < 2
        below[: len(free)][free] = -np.inf
        above[: len(free)][free | (form.linear >= cones.zero)] = np.inf
        first_cone = form.rows - len(form.heads)
        below[first_cone:][~norms.held], above[first_cone:][norms.pinned] = -np.inf, np.inf
        constant = ~cones.whole(entries > 0)[form.leaders]
        below[constant], above[constant] = -np.inf, np.inf
        return below, above


class _Bounds(NamedTuple):
    """What the linear rows with one nonzero entry say. IPOPT's iterates never leave such bounds."""

    low: Floats
    high: Floats
    # For each variable, the entry of A that gives its bound, or -1.
    low_entry: Ints
    high_entry: Ints
    # The number of nonzero entries in each row.
    entries: Ints

    @staticmethod
    def of(program: ConicProgram) -> "_Bounds":
        A, cones = program.A, program.cones
        row, column = A.indices, owners(A.indptr)
        entries = np.bincount(row[A.data != 0], minlength=cones.rows)
        alone = (entries[row] == 1) & (A.data != 0) & (row < cones.linear)
        limits, sources = np.full((2, A.shape[1]), np.inf), np.full((2, A.shape[1]), -1)
        for limit, source, sign in zip(limits, sources, (-1.0, 1.0), strict=True):
            at = np.flatnonzero(alone & ((sign * A.data > 0) | (row < cones.zero)))
            value = sign * program.b[row[at]] / A.data[at]
            np.minimum.at(limit, column[at], value)
            tightest = at[value == limit[column[at]]]
            source[column[tightest]] = tightest
        return _Bounds(-limits[0], limits[1], sources[0], sources[1], entries)

    def contradiction(self, program: ConicProgram) -> float:
        """By how much bounds cross, or linear rows without variables are missed."""
        b, cones = np.where(self.entries == 0, program.b, 0.0), program.cones
        crossing = np.maximum(self.low - self.high, 0.0) / np.maximum(1.0, np.abs(self.high))
        misses = crossing, np.abs(b[: cones.zero]), -b[cones.zero : cones.linear]
        return float(np.concatenate(misses).max())

    def charge(self, program: ConicProgram, z: Floats, multipliers: Floats) -> None:
        """Give each variable's multiplier to the row of the bound that it presses on."""
        entry = np.where(multipliers > 0, self.high_entry, self.low_entry)
        at, A = entry[entry >= 0], program.A
        z[A.indices[at]] = multipliers[entry >= 0] / A.data[at]
