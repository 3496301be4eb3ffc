"""SCIP: branch and cut with cones and quadratic costs. It has no duals, so Clarabel finds those."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt
from coneopf_backends.clarabel import ClarabelBackend, solve_by_clarabel
from coneopf_backends.epigraph import factorise
from coneopf_backends.errors import SettingsError
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.ranges import Ranges
from coneopf_backends.result import ConicResult, Status
from coneopf_backends.search import Found, Goal
from coneopf_backends.settings import Settings
from coneopf_backends.sigint import deferring_sigint
from coneopf_backends.spelling import unknown_name

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
}
# Its linear solver follows this tolerance, and complains of one that is much tighter.
_TIGHTEST_FEASIBILITY = 1e-8
_EVENTS = pyscipopt.SCIP_EVENTTYPE
_POLLED = (_EVENTS.PRESOLVEROUND, _EVENTS.NODEFOCUSED, _EVENTS.LPEVENT, _EVENTS.ROWADDEDLP)
# The nonlinear solver in its heuristics is not re-entrant.
_turn = threading.Lock()


class ScipBackend(ClarabelBackend):
    """A program without integer columns leaves nothing to search, and goes to Clarabel whole."""

    name = "scip"
    semidefinite = False
    integers = searches_quadratic = True

    def __init__(self, program: ConicProgram, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._options = dict(settings.options)
        _configure(pyscipopt.Model(), self._options)
        super().__init__(program, replace(settings, options={}))

    def _set_up(self, attempt: Attempt) -> None:
        if not self.program.has_integers:
            super()._set_up(attempt)

    def _update(self, changes: dict[str, Floats]) -> None:
        if not self.program.has_integers:
            super()._update(changes)

    def _run(self, attempt: Attempt) -> Answer:
        answer = super()._run(attempt)
        message = f"{answer.message}, by Clarabel, as there are no integers for SCIP"
        return answer._replace(solver="clarabel", message=message)

    def _solve_continuous(self, program: ConicProgram) -> ConicResult:
        return solve_by_clarabel(program, self.settings)

    def _branch(self, program: ConicProgram, goal: Goal) -> Found:
        model = pyscipopt.Model()
        model.hideOutput(not self.settings.verbose)
        native = {
            "limits/gap": float(goal.gap),
            "limits/totalnodes": int(goal.nodes or -1),
            "limits/time": min(float(goal.seconds or math.inf), model.infinity()),
            "numerics/feastol": max(goal.feasibility, _TIGHTEST_FEASIBILITY),
            "misc/catchctrlc": False,
        }
        _configure(model, native | self._options)
        if (x := _state(model, program, goal.feasibility)) is None:
            return Found(Status.INFEASIBLE, None, math.inf, 0, "the bounds contradict each other")
        with _turn, deferring_sigint(goal.stop) as interrupted:
            model.includeEventhdlr(_Watch(interrupted), "stop", "ends the search on request")
            try:
                model.optimizeNogil()
            except Exception as error:  # PySCIPOpt raises nothing narrower
                return Found(Status.FAILED, None, -math.inf, 0, str(error))
        ending, bound = model.getStatus(), model.getDualbound()
        best = model.getBestSol() if model.getNSols() else None
        found = Found(
            _STATUSES.get(ending, Status.LIMIT if ending.endswith("limit") else Status.FAILED),
            None if best is None else np.array([best[column] for column in x]),
            program.scale * bound if abs(bound) < model.infinity() else -math.inf,
            model.getNTotalNodes(),
            ending,
        )
        model.freeProb()  # the model and its handler refer to each other, and would linger
        return found


class _Watch(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, interrupted: Callable[[], bool]) -> None:
        self._interrupted = interrupted

    def eventinit(self) -> None:
        for event in _POLLED:
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if self._interrupted():
            self.model.setParam("limits/time", 0.0)  # unlike an interrupt, any stage takes this


def _configure(model: Any, options: Mapping[str, Any]) -> None:
    known = model.getParams() if options else {}
    for name, value in options.items():
        if name not in known:
            raise unknown_name("SCIP option", name, known)
        try:
            model.setParam(name, value)
        except Exception as error:
            raise SettingsError(f"SCIP refused the value of its option {name}={value!r}") from error


def _state(model: Any, program: ConicProgram, feasibility: float) -> list[Any] | None:
    """Put the program into the model and return its columns, or None if its bounds cross."""
    cones, A, n = program.cones, sparse.csr_array(program.A), program.c.size
    linear = Cones(cones.zero, cones.nonneg, [])
    ranges = Ranges(
        replace(program, A=A[: cones.linear].tocsc(), b=program.b[: cones.linear], cones=linear)
    )
    if ranges.contradiction(feasibility) is not None:
        return None
    lower, upper = (
        [bound if math.isfinite(bound) else None for bound in side.tolist()]
        for side in (ranges.lower, ranges.upper)
    )
    assert program.integer is not None
    x = [
        model.addVar(vtype="I" if whole else "C", lb=low, ub=high, obj=price)
        for whole, low, high, price in zip(program.integer, lower, upper, program.c, strict=False)
    ]
    model.addObjoffset(program.offset / program.scale)
    for row, low, high in zip(_products(ranges.matrix, x), lower[n:], upper[n:], strict=True):
        if row.terms:
            model.addCons(pyscipopt.ExprCons(row, low, high))

    def named(value: Any, low: float | None = None) -> Any:
        """SCIP recognises a cone or a square by its form in single variables."""
        variable = model.addVar(lb=low)
        model.addCons(variable == value)
        return variable

    rows = _products(A[cones.linear :], x)
    slacks = [b - row for b, row in zip(program.b[cones.linear :].tolist(), rows, strict=True)]
    for head, size in zip((cones.soc_heads - cones.linear).tolist(), cones.soc, strict=True):
        limit, sides = named(slacks[head], 0.0), map(named, slacks[head + 1 : head + size])
        if size > 1:
            model.addCons(pyscipopt.quicksum(s * s for s in sides) <= limit * limit)
    if program.P.data.any():
        for side in map(named, _products(sparse.csr_array(factorise(program.P)[0]), x)):
            model.addCons(0.5 * side * side <= model.addVar(obj=1.0))
    return x


def _products(rows: "sparse.csr_array[np.float64]", x: list[Any]) -> list[Any]:
    """Each row times x."""
    values, columns, ends = rows.data.tolist(), rows.indices.tolist(), rows.indptr.tolist()
    return [
        pyscipopt.quicksum(values[k] * x[columns[k]] for k in range(start, end))
        for start, end in pairwise(ends)
    ]
