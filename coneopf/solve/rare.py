"""Solves unlikely scenarios again, since a joint solve can hardly see their costs.

Such a scenario keeps the joint prices only if it shapes the first stage, which makes them as large
as it is unlikely.
"""

from dataclasses import replace

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem
from coneopf.compose.subprogram import Subprogram, rows_holding
from coneopf.display import counted
from coneopf.network.schema import Array
from coneopf.results.problem_result import JointResult
from coneopf.solve.solver import Solver
from coneopf_backends import BatchResult, ConicProgram, Settings, Status
from coneopf_backends.batch import repeated
from coneopf_backends.pricing import natural_unit

# A scenario's error is that of the joint solve, divided by its weight relative to the mean.
RARE = 0.05
# A scenario that pulls on the first stage harder than this, relative to the prices, shapes it.
NOTICED = 1e-5


def with_rare_scenarios_solved(solved: JointResult, solver: Solver) -> JointResult:
    """Give each rare scenario its own optimum at the first stage that was found."""
    joint, members, unsolved = solved.joint, list(solved.members), 0
    if not (solved.has_point and any(map(has_rare_scenarios, joint.members))):
        return solved
    x = solved.result.x.copy()
    held = joint.columns_in_use() if joint.additions else np.zeros(len(x), dtype=bool)
    for k, member in enumerate(members):
        if has_rare_scenarios(member.problem):
            columns, z = joint.columns(k), member.result.z[None]
            point, left = solve_rare_scenarios(
                member.problem, x[None, columns], z, solver, held[columns]
            )
            point = Point(member.point.block, point.x, point.z, point.scale)
            members[k] = replace(member, result=replace(member.result, x=x[columns]), point=point)
            unsolved += int(left[0])
    solved = JointResult(joint, replace(solved.result, x=x), tuple(members))
    if not unsolved:
        return solved
    message = (
        f"{solved.result.message}, but {counted(unsolved, 'rare scenario')} could not be solved"
    )
    return solved.noting(message, status=Status.INACCURATE)


def has_rare_scenarios(problem: Problem) -> bool:
    return bool((axis := problem.across_scenarios) and (axis.weights < RARE).any())


def sample_point(problem: Problem, result: BatchResult, solver: Solver) -> Point:
    """The point of a batch. A sample with a rare scenario that fails becomes `inaccurate`."""
    if not has_rare_scenarios(problem):
        return problem.point(result.x, result.z)
    point, unsolved = solve_rare_scenarios(problem, result.x, result.z, solver)
    result.status[unsolved > 0] = repeated(Status.INACCURATE, 1)
    return point


def solve_rare_scenarios(
    problem: Problem, whole_x: Array, whole_z: Array, solver: Solver, held: Array | None = None
) -> tuple[Point, Array]:
    """Overwrite each sample's x, but for `held` columns. Also returns how many failed in each."""
    axis, unsolved = problem.across_scenarios, np.zeros(len(whole_x), dtype=np.int64)
    assert axis
    (x, z), count = axis.split(whole_x, whole_z), len(axis.weights)
    columns, settings = axis.columns.positions(count), solver.settings
    again = Solver(solver.name, Settings(settings.tol))
    if problem.batch.program.integer_among(~problem.shared) is not None:
        again.settings = Settings(settings.tol, time_limit=settings.time_limit, gap=settings.gap)
    elif problem.has_integers:
        again.name = "clarabel"
    for sample in np.flatnonzero(np.isfinite(whole_x).all(axis=1)).tolist():
        price = min(1.0, natural_unit(axis.batch[sample], whole_x[sample])[1])
        for scenario in np.flatnonzero(axis.weights < RARE).tolist():
            free = ~problem.shared if held is None else ~(problem.shared | held[columns[scenario]])
            weight, copy = axis.weights[scenario] / price, sample * count + scenario
            unsolved[sample] += not _solve_alone(problem, copy, free, weight, x, z, again)
            whole_x[sample, columns[scenario]] = x[copy]
    return problem.scenario_point(x, z), unsolved


def _solve_alone(
    problem: Problem, scenario: int, free: Array, weight: float, x: Array, z: Array, solver: Solver
) -> bool:
    """Overwrite the scenario's row of x, and of z unless its duals shape the first stage."""
    program = problem.batch[scenario]
    if not free.any():
        return True
    A, rows = program.A, rows_holding(program, free)
    alone = Subprogram.of(replace(problem.batch, program=program), rows, free).program
    b = _sides(alone, (program.b - A @ (x[scenario] * ~free))[rows], x[scenario, free])
    found = solver.solve(
        replace(alone, b=b, start=x[scenario, free] if alone.cones.kinds else None)
    )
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
    convex = np.append(np.ones(cones.nonneg), cones.tags == 0)
    b[cones.heads] += np.maximum(-cones.margins(slack), 0.0) * convex
    for kind, rows in cones.relations():
        b[rows[0]] += kind.residual(list(slack[rows]))
    return b
