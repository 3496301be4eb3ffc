"""Clarabel: an interior-point solver that updates any value in place."""

from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.errors import SettingsError
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.result import ConicResult, Status
from coneopf_backends.settings import Settings
from coneopf_backends.spelling import unknown_name

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.LIMIT,
    "MaxTime": Status.LIMIT,
}
_DEFAULTS = {
    # These three can change the pattern, after which Clarabel refuses updates.
    "presolve_enable": False,
    "input_sparse_dropzeros": False,
    "chordal_decomposition_enable": False,
    # Network matrices have too little fill for the supernodal method to pay.
    "direct_solve_method": "qdldl",
    "max_threads": 1,
}
_WITH_MATRICES = {
    # Each matrix cone is a dense block, on which the supernodal method does pay.
    "direct_solve_method": "faer",
    # Near an optimum of low rank, the default of 1e-8 lets the factorisation break down.
    "static_regularization_constant": 1e-7,
}
# A solve with matrices that stalls within these residuals still has duals that bound the optimum.
_USABLE_RESIDUAL = 1e-3
# How much of a solve's time limit may be lost to what earlier solves left on Clarabel's clock.
_NEGLIGIBLE_SHARE = 0.01


class ClarabelBackend(Backend):
    name = "clarabel"
    semidefinite = True

    def _set_up(self, attempt: Attempt) -> None:
        program = self.program
        self._attempt, self._seconds_on_clock = attempt, 0.0
        self._native_settings = self._settings_for(attempt)
        data = (_lists(program.P), program.c.tolist(), _lists(program.A), program.b.tolist())
        try:
            self._solver = clarabel.DefaultSolver(
                *data, _native_cones(program.cones), self._native_settings
            )
        except Exception as error:  # Clarabel raises nothing narrower, and the data is valid
            raise SettingsError(f"Clarabel refused its settings: {error}") from error

    def _update(self, changes: dict[str, Floats]) -> None:
        if self._solver.is_data_update_allowed():
            self._solver.update(
                **{"q" if name == "c" else name: new.tolist() for name, new in changes.items()}
            )
        else:  # the user's options switched presolve or dropzeros back on
            self._set_up(self._attempt)

    def _run(self, attempt: Attempt) -> Answer:
        if attempt != self._attempt:
            self._attempt = attempt
            self._native_settings = self._settings_for(attempt)
            self._solver.update(settings=self._native_settings)
        if self._seconds_on_clock > _NEGLIGIBLE_SHARE * self._native_settings.time_limit:
            self._set_up(attempt)  # only a new solver resets all the timers that the limit counts
        solution = self._solver.solve()
        self._seconds_on_clock = solution.solve_time
        message = str(solution.status)
        status = _STATUSES.get(message, Status.FAILED)
        # Clarabel reports a limit as AlmostSolved if its reduced tolerances are met by then.
        if status is Status.INACCURATE and (
            solution.iterations >= self._native_settings.max_iter
            or solution.solve_time >= self._native_settings.time_limit
        ):
            status = Status.LIMIT
        usable = max(solution.r_prim, solution.r_dual) <= _USABLE_RESIDUAL
        if status is Status.FAILED and self.program.cones.psd and usable:
            status = Status.INACCURATE
        x = np.fromiter(solution.x, np.float64, self.program.c.size)
        z = np.fromiter(solution.z, np.float64, self.program.b.size)
        return Answer(status, x, z, solution.iterations, message)

    def _settings_for(self, attempt: Attempt) -> Any:
        native = clarabel.DefaultSettings()
        values: dict[str, Any] = {
            **_DEFAULTS,
            **(_WITH_MATRICES if self.program.cones.psd else {}),
            **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), attempt.tol),
            "tol_infeas_rel": min(attempt.tol, native.tol_infeas_rel),
            "max_iter": attempt.max_iter or native.max_iter,
            "time_limit": attempt.time_limit or native.time_limit,
            "verbose": bool(self.settings.verbose),
            **self.settings.options,
        }
        for name, value in values.items():
            try:
                setattr(native, name, value)
            except AttributeError:
                raise unknown_name("Clarabel option", name, dir(native)) from None
            except (TypeError, ValueError, OverflowError) as error:
                raise SettingsError(f"Clarabel option {name}={value!r}: {error}") from error
        return native


def _lists(matrix: Any) -> SimpleNamespace:
    """Clarabel copies its input item by item, which is several times faster from lists."""
    return SimpleNamespace(
        shape=matrix.shape,
        data=matrix.data.tolist(),
        indices=matrix.indices.tolist(),
        indptr=matrix.indptr.tolist(),
        has_canonical_format=True,
    )


def _native_cones(cones: Cones) -> list[Any]:
    by_size = {size: clarabel.SecondOrderConeT(size) for size in set(cones.soc)}
    linear = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
    matrices = [clarabel.PSDTriangleConeT(side) for side in cones.psd]
    return linear + [by_size[size] for size in cones.soc] + matrices


def solve_by_clarabel(program: ConicProgram, settings: Settings) -> ConicResult:
    """Solve for another back end, whose options and limits mean nothing here."""
    own = Settings(settings.tol, verbose=settings.verbose, tighten=settings.tighten)
    return ClarabelBackend(program, own).solve()
