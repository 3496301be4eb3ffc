"""Solutions from vectors that were found elsewhere."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from coneopf.api.solution import Solution
from coneopf.compose.problem import Problem, ProblemResult
from coneopf.errors import InputError
from coneopf_backends import ConicResult, Status
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, measure


def solution_from(problem: Problem, x: ArrayLike, z: ArrayLike, tol: float) -> Solution:
    program = problem.program
    primal, dual = np.array(x, dtype=np.float64), np.array(z, dtype=np.float64)
    for name, vector, like in (("x", primal, program.c), ("z", dual, program.b)):
        if vector.shape != like.shape or not np.isfinite(vector).all():
            raise InputError(f"{name} must hold {len(like)} finite numbers in a flat array")
    residuals, objective = measure(program, primal, dual)
    passed = residuals.within(ACCEPTED_TOL_MULTIPLE * tol)
    status = Status.OPTIMAL if passed else Status.INACCURATE
    message = f"the largest residual is {max(residuals):.1e}"
    result = ConicResult(status, primal, dual, objective, residuals, 0, "external", 0, 0, message)
    return Solution(problem.answered_by(result))


def part_of_larger(problem: Problem, result: ConicResult) -> ProblemResult:
    """The model's share of a larger answer, whose duals bound nothing about the model alone."""
    has_point = result.status in (Status.OPTIMAL, Status.INACCURATE)
    objective = problem.program.objective(result.x) if has_point else np.nan
    solved = problem.answered_by(replace(result, objective=objective, ray=None))
    return replace(solved, bound=-np.inf)
