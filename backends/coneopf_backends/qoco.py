"""QOCO: an interior-point solver for quadratic objectives. It gives no certificates."""

import numpy as np
import qoco
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.errors import SettingsError
from coneopf_backends.result import Status

_STATUSES = {
    "QOCO_SOLVED": Status.OPTIMAL,
    "QOCO_SOLVED_INACCURATE": Status.OPTIMAL,
    "QOCO_MAX_ITER": Status.LIMIT,
}


class QocoBackend(Backend):
    name = "qoco"

    def _set_up(self, attempt: Attempt) -> None:
        if (attempt.time_limit or np.inf) < np.inf:
            raise SettingsError("QOCO has no time limit; use max_iter")
        self._build(attempt)

    def _build(self, attempt: Attempt) -> None:
        program, cones, options = self.program, self.program.cones, self.settings.options
        solver = qoco.QOCO()
        for name in options:  # QOCO would ignore it
            if not hasattr(solver.ext.QOCOSettings, name):
                raise SettingsError(f"QOCO has no option {name!r}")
        native = {"abstol": attempt.tol, "reltol": attempt.tol, "verbose": self.settings.verbose}
        if attempt.max_iter:
            native["max_iters"] = int(attempt.max_iter)
        rows, zero = sparse.csc_matrix(program.A), cones.zero
        try:
            solver.setup(
                n=program.c.size,
                m=cones.rows - zero,
                p=zero,
                P=sparse.csc_matrix(program.P) if program.P.nnz else None,
                c=program.c,
                A=rows[:zero] if zero else None,
                b=program.b[:zero],
                G=rows[zero:] if cones.rows > zero else None,
                h=program.b[zero:],
                l=cones.nonneg,
                nsoc=len(cones.soc),
                q=cones.soc_sizes,
                **{**native, **options},
            )
        except (TypeError, ValueError) as error:
            raise SettingsError(f"QOCO refused the options {options}: {error}") from error
        self._solver, self._attempt = solver, attempt

    def _update(self, changes: dict[str, Floats]) -> None:
        self._build(self._first_attempt)

    def _run(self, attempt: Attempt) -> Answer:
        if attempt != self._attempt:
            self._build(attempt)
        found = self._solver.solve()
        status = _STATUSES.get(found.status, Status.FAILED)
        z = np.concatenate([found.y, found.z])
        return Answer(status, np.array(found.x), z, found.iters, found.status)
