"""One HiGHS instance: its options, its model, and a run within limits that Ctrl-C can end."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.backend import Attempt
from coneopf_backends.errors import SettingsError
from coneopf_backends.matrices import Csc
from coneopf_backends.search import Goal
from coneopf_backends.settings import Settings
from coneopf_backends.sigint import deferring_sigint, receives_sigint
from coneopf_backends.spelling import unknown_name

_DEFAULTS = {
    "threads": 1,
    # HiGHS would drop entries under 1e-9, refuse those over 1e15, and take 1e20 for infinite.
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
    "infinite_cost": math.inf,
}
_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
_TIGHTEST_TOL = 1e-10
# Up to this size of x, the regularisation of a quadratic program stays within the tolerance.
FAR = 1e3
_METHODS = ("simplex", "ipm", "qp", "pdlp")
_NO_ITERATION_LIMIT = 2**31 - 1
# A smaller model is solved before Ctrl-C is missed, and is spared a callback in each iteration.
_WATCHED_NONZEROS = 5_000
_ERROR = highspy.HighsStatus.kError


class NativeHighs:
    def __init__(self, settings: Settings) -> None:
        # The subclass `Highs` adds a modelling layer, whose callbacks keep it from being freed.
        self.api = highspy._core._Highs()
        self._chosen = dict(settings.options)
        self._loaded = False
        defaults = {"output_flag": bool(settings.verbose), **_DEFAULTS}
        for name, value in (defaults | self._chosen).items():
            self._set(name, value)

    def _set(self, name: str, value: Any) -> None:
        if self.api.getOptionType(name)[0] == _ERROR:
            raise unknown_name("HiGHS option", name, dir(highspy.HighsOptions))
        value = value.item() if isinstance(value, np.generic) else value
        is_scalar = isinstance(value, bool | int | float | str)
        # HiGHS reads text as the option's own type, so 5 will do for 5.0.
        if not is_scalar or self.api.setOptionValue(name, str(value)) == _ERROR:
            raise SettingsError(f"HiGHS refused the value of its option {name}={value!r}")

    def load(
        self,
        c: Floats,
        rows: Any,
        lower: Floats,
        upper: Floats,
        P: "Csc | None",
        integer: Bools | None = None,
        offset: float = 0.0,
    ) -> None:
        """`rows` is a CSR matrix, and the bounds are those of the columns, then of the rows."""
        n = c.size
        # The upper triangle by rows is the lower one by columns.
        Q = sparse.csr_array((n, n) if P is None else P, copy=True)
        Q.eliminate_zeros()
        status = self.api.passModel(
            *(n, rows.shape[0], rows.nnz, Q.nnz),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.HessianFormat.kTriangular),
            int(highspy.ObjSense.kMinimize),
            offset,
            *(c, lower[:n], upper[:n], lower[n:], upper[n:]),
            *(rows.indptr, rows.indices, rows.data, Q.indptr, Q.indices, Q.data),
            np.zeros(n, np.int32) if integer is None else integer.astype(np.int32),
        )
        self._loaded = status != _ERROR

    def run(self, attempt: Attempt) -> tuple[str, int]:
        """The name of HiGHS's model status, and the iterations taken."""
        if not self._loaded:
            return "ModelError", 0
        limit = int(attempt.max_iter or _NO_ITERATION_LIMIT)
        native = {
            **dict.fromkeys(_TOLERANCES, max(attempt.tol, _TIGHTEST_TOL)),
            **{f"{method}_iteration_limit": limit for method in _METHODS},
            "qp_regularization_value": attempt.tol / FAR,
        }
        self._run(native, attempt.time_limit)
        info = self.api.getInfo()
        counts = (getattr(info, f"{method}_iteration_count") for method in _METHODS)
        return self._status(), sum(max(count, 0) for count in counts)

    def search(self, goal: Goal, threads: int) -> str:
        """Branch and bound. Returns the name of HiGHS's model status."""
        if not self._loaded:
            return "ModelError"
        if goal.start is not None:
            columns = np.arange(goal.start.size, dtype=np.int32)
            self.api.setSolution(columns.size, columns, goal.start)
        native = {
            "mip_rel_gap": float(goal.gap),
            "mip_abs_gap": 0.0,
            "mip_feasibility_tolerance": goal.feasibility,
            "mip_max_nodes": int(goal.nodes or _NO_ITERATION_LIMIT),
            "threads": int(threads),
        }
        self._run(native, goal.seconds, goal.stop)
        return self._status()

    def _run(self, native: dict[str, Any], limit: float | None, stop: Bools | None = None) -> None:
        for name, value in native.items():
            if name not in self._chosen:
                self.api.setOptionValue(name, value)
        # HiGHS holds the limit against the time of all the instance's runs.
        seconds = float(self._chosen.get("time_limit", limit or math.inf))
        self.api.setOptionValue("time_limit", self.api.getRunTime() + seconds)
        with self._interruptible(stop):
            if self.api.run() == _ERROR and self._status() == "Notset":
                # The calling thread's scheduler was started with another number of threads.
                self.api.resetGlobalScheduler(True)
                self.api.run()

    def _status(self) -> str:
        return str(self.api.getModelStatus().name.removeprefix("k"))

    @contextmanager
    def _interruptible(self, stop: Bools | None) -> Iterator[None]:
        """A search comes with `stop`, and can take long however small it is."""
        if stop is None and not (self.api.getNumNz() >= _WATCHED_NONZEROS and receives_sigint()):
            yield
            return
        with deferring_sigint(stop) as interrupted:

            def poll(kind: int, message: str, report: Any, reply: Any, data: Any) -> None:
                reply.user_interrupt = interrupted()

            self.api.setCallback(poll, None)
            for name, kind in highspy.cb.HighsCallbackType.__members__.items():
                if name.endswith("Interrupt" if stop is None else "MipInterrupt"):
                    self.api.startCallback(kind)
            try:
                yield
            finally:
                self.api.setCallback(None, None)
