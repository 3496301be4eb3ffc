"""SCS: a first-order solver that starts from its previous answer."""

import math
from typing import Any

import numpy as np
import scs
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.errors import SettingsError
from coneopf_backends.matrices import canonical
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import Status
from coneopf_backends.settings import Settings
from coneopf_backends.sigint import restoring_sigint

_STATUSES = {
    scs.SOLVED: Status.OPTIMAL,
    scs.INFEASIBLE: Status.INFEASIBLE,
    scs.UNBOUNDED: Status.UNBOUNDED,
    # SCS's "inaccurate" statuses are its best guess on reaching a limit.
    scs.SOLVED_INACCURATE: Status.LIMIT,
    scs.INFEASIBLE_INACCURATE: Status.LIMIT,
    scs.UNBOUNDED_INACCURATE: Status.LIMIT,
}
_DEFAULT_MAX_ITER = 100_000
_NO_TIME_LIMIT = 0.0
# Newer releases pick the multithreaded MKL unless told otherwise.
_DEFAULTS = {"linear_solver": "qdldl"} if hasattr(scs, "LinearSolver") else {}
_CAN_UPDATE_SETTINGS = hasattr(scs, "SOLVE_SETTINGS")


class ScsBackend(Backend):
    name = "scs"
    default_tol = 1e-6
    semidefinite = True

    def __init__(self, program: ConicProgram, settings: Settings | None = None) -> None:
        self._warm_start: dict[str, Floats] = {}
        self._converged = True
        super().__init__(program, settings)

    def _set_up(self, attempt: Attempt) -> None:
        program, cones = self.program, self.program.cones
        self._attempt = attempt
        # Older releases warn about a csc_array, and do not say which option they refuse.
        P = sparse.csc_matrix(program.P) if program.P.nnz else None
        data = {"P": P, "c": program.c, "A": sparse.csc_matrix(program.A), "b": program.b}
        native_cones = {"z": int(cones.zero), "l": int(cones.nonneg), "q": cones.soc_sizes.tolist()}
        if cones.psd:
            order = cones.lower_order
            data |= {"A": sparse.csc_matrix(canonical(program.A[order])), "b": program.b[order]}
            native_cones["s"] = [int(side) for side in cones.psd]
        if cones.rows == 0:  # SCS needs a row, so it gets 0 <= 1
            data |= {"A": sparse.csc_matrix((1, program.c.size)), "b": np.ones(1)}
            native_cones["l"] = 1
        native = {**_DEFAULTS, **self._settings_for(attempt), **self.settings.options}
        try:
            with restoring_sigint():
                self._solver = scs.SCS(data, native_cones, **native)
        except (TypeError, ValueError, OverflowError, ImportError) as error:
            raise SettingsError(
                f"SCS refused the options {self.settings.options}: {error}"
            ) from error

    def _update(self, changes: dict[str, Floats]) -> None:
        if not self._converged:  # its iterate and its adapted scaling would mislead the next solve
            self._warm_start = {}
        if "P" in changes or "A" in changes or not self._converged:
            self._set_up(self._attempt)
        else:
            if "b" in changes:
                changes = changes | {"b": changes["b"][self.program.cones.lower_order]}
            self._solver.update(**changes)

    def _run(self, attempt: Attempt) -> Answer:
        if attempt != self._attempt:
            self._change_settings(attempt)
        with restoring_sigint():
            solution = self._solver.solve(warm_start=bool(self._warm_start), **self._warm_start)
        info = solution["info"]
        if info["status_val"] == scs.SIGINT:  # SCS takes the signal for itself
            raise KeyboardInterrupt
        self._converged = info["status_val"] == scs.SOLVED
        # A certificate is no place to start from; the last real iterate is kept instead.
        if info["status_val"] in (scs.SOLVED, scs.SOLVED_INACCURATE):
            self._warm_start = {name: solution[name].copy() for name in ("x", "y", "s")}
        status = _STATUSES.get(info["status_val"], Status.FAILED)
        z = np.empty(self.program.b.size)
        z[self.program.cones.lower_order] = solution["y"][: z.size]
        return Answer(status, solution["x"], z, info["iter"], info["status"])

    def _change_settings(self, attempt: Attempt) -> None:
        if _CAN_UPDATE_SETTINGS:
            self._solver.update(**self._settings_for(attempt))
            self._attempt = attempt
        else:
            self._set_up(attempt)

    def _settings_for(self, attempt: Attempt) -> dict[str, Any]:
        """The native settings that the user's options leave to us."""
        seconds = float(attempt.time_limit or math.inf)
        native = {
            "eps_abs": attempt.tol,
            "eps_rel": attempt.tol,
            "eps_infeas": min(attempt.tol / 10, 1e-7),
            "max_iters": int(attempt.max_iter or _DEFAULT_MAX_ITER),
            "time_limit_secs": seconds if seconds < math.inf else _NO_TIME_LIMIT,
            "verbose": bool(self.settings.verbose),
        }
        return {name: value for name, value in native.items() if name not in self.settings.options}
