"""Between a whole block and its two stages."""

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.methods.benders.recourse import Costs
from coneopf.methods.benders.split import Split
from coneopf.network.schema import Array
from coneopf.results.problem_result import Method, ProblemResult
from coneopf.solve.solver import Solver
from coneopf_backends import ConicResult, Residuals, Status


def mean_first_stage(problem: Problem, split: Split) -> Array | None:
    """The best first stage for the mean scenario; None if that has no solution."""
    mean = split.batch.with_table(problem.mean(split.batch.table)[None])[0]
    result = Solver().solve(mean)
    return result.x[split.shared] if np.isfinite(result.objective) else None


def assemble(
    problem: Problem, split: Split, first: Array, costs: Costs | None, duals: Array | None
) -> ProblemResult:
    """Every scenario's x and z. The result's own vectors are empty, as nothing was tiled."""
    count, (m, n) = len(split.batch), split.batch.program.A.shape
    if costs is None:
        x, z = (np.broadcast_to(np.nan, (count, size)) for size in (n, m))
        residuals = Residuals(np.nan, np.nan, np.nan)
    else:
        x, z = np.empty((count, n)), np.empty((count, m))
        x[:, split.shared], x[:, ~split.shared] = first, costs.y
        z[:, split.common], z[:, ~split.common] = duals, costs.z
        residuals = Residuals(*costs.residuals.max(axis=0).tolist())
    nothing = np.zeros(0)
    result = ConicResult(
        Status.FAILED, nothing, nothing, np.nan, residuals, 0, "benders", 0.0, 0.0, ""
    )
    return ProblemResult(problem, result, problem.scenario_point(x, z), Method.BENDERS)
