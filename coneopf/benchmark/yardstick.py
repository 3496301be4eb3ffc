"""Judges an answer from the program's data, whatever the solver says of it."""

import math
from typing import Any

from coneopf_backends import ConicProgram, ConicResult, Residuals, Status
from coneopf_backends.certificates import CERTIFICATE_TOL, infeasibility_error, unboundedness_error
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, measure
from coneopf_backends.settings import DEFAULT_GAP


def judge(program: ConicProgram, result: ConicResult, tol: float) -> dict[str, Any]:
    """The status, success, objective and residuals, as fields of a `Run`."""
    if result.ray is not None:
        check = infeasibility_error if result.status is Status.INFEASIBLE else unboundedness_error
        proven = bool(check(program, result.ray) <= CERTIFICATE_TOL)
        return {"status": result.status if proven else Status.FAILED, "success": proven}
    residuals, objective = measure(program, result.x, result.z)
    success = bool(residuals.within(accepted := ACCEPTED_TOL_MULTIPLE * tol))
    if program.integer is not None and program.has_integers:
        # The point is judged from the data, but only the search knows a bound.
        gap = (objective - result.bound) / (abs(objective) or 1.0)
        residuals = Residuals(residuals.primal, math.nan, gap)
        whole = bool((result.x == result.x.round())[program.integer].all())
        success = whole and residuals.primal <= accepted and gap <= DEFAULT_GAP
    otherwise = Status.INACCURATE if result.status is Status.OPTIMAL else result.status
    figures = {"objective": objective, **residuals._asdict()}
    return {
        "status": Status.OPTIMAL if success else otherwise,
        "success": success,
        **{name: value for name, value in figures.items() if math.isfinite(value)},
    }
