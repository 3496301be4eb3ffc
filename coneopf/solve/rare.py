"""Solves unlikely scenarios again, since a joint solve can hardly see their costs."""

from dataclasses import replace

import numpy as np

from coneopf.compose.problem import Problem, ProblemResult
from coneopf.compose.subprogram import Subprogram
from coneopf.display import counted
from coneopf.network.schema import Array
from coneopf.solve.solver import Solver
from coneopf_backends import ConicProgram, Settings, Status
from coneopf_backends.matrices import owners
from coneopf_backends.pricing import natural_unit

# A scenario's error is that of the joint solve, divided by its weight relative to the mean.
RARE = 0.05
# A scenario that pulls on the first stage harder than this, relative to the prices, shapes it.
NOTICED = 1e-5


def with_rare_scenarios_solved(
    solved: ProblemResult, solver: Solver, held: Array | None = None
) -> ProblemResult:
    """Give each rare scenario its own optimum at the first stage that was found.

    `held` marks further columns of the program that must stay as they are.
    """
    problem, result, tiling = solved.problem, solved.result, solved.problem.tiling
    if tiling is None or not solved.has_point or not (tiling.weights < RARE).any():
        return solved
    x, z = tiling.split(result.x, result.z)
    columns = tiling.columns.positions(len(x))
    again, unsolved = Solver(solver.name, Settings(solver.settings.tol)), 0
    price = min(1.0, natural_unit(tiling.program, result.x)[1])
    for scenario in np.flatnonzero(tiling.weights < RARE).tolist():
        free = ~problem.shared if held is None else ~(problem.shared | held[columns[scenario]])
        weight = tiling.weights[scenario] / price
        unsolved += not _solve_alone(problem, scenario, free, weight, x, z, again)
    whole = result.x.copy()
    whole[columns] = x
    solved = replace(solved, result=replace(result, x=whole), point=problem.point(x, z))
    if not unsolved:
        return solved
    message = f"{result.message}, but {counted(unsolved, 'rare scenario')} could not be solved"
    return solved.noting(message, status=Status.INACCURATE)


def _solve_alone(
    problem: Problem, scenario: int, free: Array, weight: float, x: Array, z: Array, solver: Solver
) -> bool:
    """Overwrite the scenario's row of x, and of z unless its duals shape the first stage."""
    program = problem.batch[scenario]
    A, rows = program.A, np.zeros(len(program.b), dtype=bool)
    if not free.any():
        return True
    rows[A.indices[free[owners(A.indptr)]]] = True
    rows = program.cones.whole(rows)
    alone = Subprogram.of(replace(problem.batch, program=program), rows, free).program
    b = _sides(alone, (program.b - A @ (x[scenario] * ~free))[rows], x[scenario, free])
    found = solver.solve(replace(alone, b=b))
    if found.status is not Status.OPTIMAL:
        return False
    x[scenario, free] = found.x
    # On the edge of its feasible set a lone scenario has many duals, and the joint ones are right.
    change = np.zeros(len(rows))
    change[rows] = found.z - z[scenario, rows]
    pull = weight * np.abs(np.asarray(A.T @ change))[~free].max(initial=0.0)
    if not pull > NOTICED:
        z[scenario, rows] = found.z
    return True


def _sides(alone: ConicProgram, b: Array, x: Array) -> Array:
    """b, moved by the joint solve's own small errors so that x is exactly feasible."""
    cones, slack = alone.cones, b - alone.A @ x
    b[: cones.zero] -= slack[: cones.zero]
    b[cones.heads] += np.maximum(-cones.margins(slack), 0.0)
    return b
