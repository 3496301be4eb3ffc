"""ECOS: an interior-point solver for linear objectives, which sets up anew for every solve.

`P` becomes epigraph cones, so with quadratic costs the duals are right only to about the square
root of `tol`. The set-up counts as solve time.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import ecos
import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.epigraph import from_epigraph, to_epigraph
from coneopf_backends.errors import SettingsError
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import Status
from coneopf_backends.sigint import restoring_sigint

_CLAIMS = {0: Status.OPTIMAL, 1: Status.INFEASIBLE, 2: Status.UNBOUNDED}
_CLOSE_TO = 10  # added to a claim that holds only at reduced accuracy
_STATUSES = {**_CLAIMS, **{flag + _CLOSE_TO: claim for flag, claim in _CLAIMS.items()}}
_STATUSES[-1] = Status.LIMIT
_INTERRUPTED = -4
_TOLERANCES = ("feastol", "abstol", "reltol")
_OPTIONS = {*_TOLERANCES, *(f"{name}_inacc" for name in _TOLERANCES), "max_iters", "verbose"}


class EcosBackend(Backend):
    name = "ecos"

    def _set_up(self, attempt: Attempt) -> None:
        if (attempt.time_limit or np.inf) < np.inf:
            raise SettingsError("ECOS has no time limit; use max_iter")
        for name, value in self.settings.options.items():
            if name not in _OPTIONS:
                raise SettingsError(f"ECOS has no option {name!r}")
            if not isinstance(value, int | float):
                raise SettingsError(f"the ECOS option {name} must be a number, not {value!r}")
        self._linear = to_epigraph(self.program)

    def _update(self, changes: dict[str, Floats]) -> None:
        self._linear = to_epigraph(self.program)

    def update(self, program: ConicProgram) -> None:
        super().update(program)
        self._linear = replace(self._linear, scale=program.scale, offset=program.offset)

    def _native_program(self) -> ConicProgram:
        return self._linear

    def _restore(self, answer: Answer) -> tuple[Floats, Floats]:
        return from_epigraph(self.program, answer.x, answer.z)

    def _run(self, attempt: Attempt) -> Answer:
        program, cones = self._linear, self._linear.cones
        native: dict[str, Any] = dict.fromkeys(_TOLERANCES, attempt.tol)
        native["verbose"] = bool(self.settings.verbose)
        if attempt.max_iter:
            native["max_iters"] = int(attempt.max_iter)
        # ECOS scales its input in place, so it gets copies.
        rows, b, zero = sparse.csc_matrix(program.A, copy=True), program.b.copy(), cones.zero
        G, h, dims = rows[zero:], b[zero:], {"l": int(cones.nonneg), "q": cones.soc_sizes.tolist()}
        if not h.size:  # ECOS needs an inequality, so it gets 0 <= 1
            G, h, dims = sparse.csc_matrix((1, program.c.size)), np.ones(1), {"l": 1, "q": []}
        G = _with_entry(G)
        if zero:
            native |= {"A": _with_entry(rows[:zero]), "b": b[:zero]}
        native |= self.settings.options
        try:
            with restoring_sigint():
                found = ecos.solve(program.c.copy(), G, h, dims, **native)
        except (TypeError, ValueError) as error:
            raise SettingsError(f"ECOS refused its input: {error}") from error
        except RuntimeError as error:
            x, z = np.full(program.c.size, np.nan), np.full(b.size, np.nan)
            return Answer(Status.FAILED, x, z, 0, str(error))
        info = found["info"]
        if info["exitFlag"] == _INTERRUPTED:
            raise KeyboardInterrupt
        status = _STATUSES.get(info["exitFlag"], Status.FAILED)
        z = np.concatenate([found["y"], found["z"]])[: b.size]
        return Answer(status, found["x"], z, info["iter"], info["infostring"])


def _with_entry(matrix: sparse.csc_matrix[np.float64]) -> sparse.csc_matrix[np.float64]:
    """ECOS cannot set up a matrix that stores nothing."""
    if matrix.nnz:
        return matrix
    return sparse.csc_matrix((np.zeros(1), ([0], [0])), shape=matrix.shape)
