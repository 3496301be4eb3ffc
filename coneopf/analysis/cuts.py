"""Gradients of the optimal value, and certified cuts below it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coneopf.analysis.bound import boxes, program_box, without_rows
from coneopf.analysis.dependence import moved_rows
from coneopf.compiler.point import Point
from coneopf.compose.axis import positions
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.network.samples import changeable
from coneopf.network.schema import Array
from coneopf.results.cut import Cut, plane_terms
from coneopf.results.problem_result import ProblemResult
from coneopf.results.states import over_outages, shaped
from coneopf.solve import policy
from coneopf.solve.solver import Solver
from coneopf_backends import ConicProgram, ProgramBatch
from coneopf_backends.bound import lower_bounds
from coneopf_backends.box import Box, propagate
from coneopf_backends.matrices import owners

# Covers the rounding in the slope and in moving the bound to the origin.
_ROUNDING = 1e-12
_REACH = 1e3  # per unit


def require_gradient(problem: Problem, name: str) -> None:
    if changeable(name).kind != "number":
        raise InputError(f"{name} is not continuous, so it has no gradient")
    if problem.outages and name in problem.outages.without_gradient:
        raise InputError(
            f"{name} has no gradient here: the response to an outage is taken as fixed"
        )


def state_gradients(problem: Problem, point: Point, name: str) -> Array:
    """Of each sample's optimum, with a row for each of its scenarios and periods."""
    require_gradient(problem, name)
    try:
        slope = point.gradient(name)
    except TypeError as error:
        raise InputError(f"the gradient by {name} is not available: {error}") from error
    if problem.outages and name in problem.outages.slopes:
        slope = slope + problem.outages.slopes[name](point)
    slope = np.where(np.isnan(point.x[..., :1]), np.nan, np.atleast_2d(slope))
    slope, weights = over_outages(problem, slope, name), problem.weights[:, None]
    by_sample = slope.reshape(len(slope) // len(weights), len(weights), slope.shape[1])
    return np.asarray(np.where(weights > 0, by_sample, 0.0) * weights)


def gradient(solved: ProblemResult, name: str) -> Array:
    """One entry for each row, and for each scenario and period if the column varies."""
    problem = solved.problem
    slope = state_gradients(problem, solved.point, name)[0]
    if name in problem.intact.block.inputs.varying:
        return shaped(problem, slope)
    return np.asarray(slope.sum(axis=0))


def for_cuts(problem: Problem, columns: Sequence[str]) -> Problem:
    """The problem itself, or its relaxation without the rows that are derived from these limits.

    With those rows the optimum is not convex in the limits, so the cut is the relaxation's.
    """
    for name in set(columns).intersection(problem.outages.rests_on if problem.outages else ()):
        raise InputError(f"no cut in {name}: the response to an outage rests on its value")
    parts = problem.assembly.block.parts.values()
    moving = tuple(name for name in columns if any(name in part.rests_on for part in parts))
    return problem.with_options(moving=moving) if moving else problem


def cut(solved: ProblemResult, columns: Sequence[str]) -> Cut:
    problem, value = for_cuts(solved.problem, columns), np.asarray(solved.result.objective)
    local = moved_rows(problem.assembly.block, columns)
    if problem is not solved.problem and np.isfinite(solved.result.z).all():
        solved = policy.solve_alone(problem, Solver())
    problem, result = solved.problem, solved.result
    program = problem.program
    if not np.isfinite(result.z).all():
        raise InputError(f"a cut needs duals, and this solve ended as {result.status}")
    if problem.probability is not None and not problem.probability.all():
        raise InputError("a cut needs every scenario to have a probability above 0")
    moved = np.zeros(len(program.b), dtype=bool)
    moved[positions(problem.joins, "rows", np.flatnonzero(local.rows))] = True
    batch = ProgramBatch.single(program)
    box = propagate(without_rows(batch, moved), program_box(problem, local))
    bound, z = _bounds(batch, result.z[None], moved, box)
    repaired = ProblemResult.of(problem, replace(result, z=z[0]))
    slope = {name: gradient(repaired, name) for name in columns}
    at = {
        name: problem.intact.block.inputs.column(name).reshape(s.shape) for name, s in slope.items()
    }
    terms = np.concatenate([plane_terms(slope[name], at[name]).ravel() for name in columns])
    return Cut(value, slope, _intercept(bound[0], terms))


def sample_cuts(
    problem: Problem, point: Point, columns: Sequence[str], solver: Solver
) -> tuple[Array, dict[str, Array]]:
    """The intercept and slopes of each sample in a batch without axes or outages."""
    if (relaxed := for_cuts(problem, columns)) is not problem:
        problem, result = relaxed, solver.solve_batch(relaxed.batch)
        point = problem.point(result.x, result.z)
    moved = moved_rows(point.block, columns)
    bounds, z = np.empty(len(point.z)), np.empty(point.z.shape)
    for samples, batch, box in boxes(problem.assembly, moved):
        bounds[samples], z[samples] = _bounds(batch, point.z[samples], moved.rows, box)
    repaired = Point(point.block, point.x, z, point.scale)
    slope = {name: state_gradients(problem, repaired, name)[:, 0] for name in columns}
    terms = np.hstack(
        [plane_terms(slope[name], point.block.inputs.column(name)) for name in columns]
    )
    return _intercept(bounds, terms), slope


def _bounds(batch: ProgramBatch, z: Array, moved: Array, box: Box) -> tuple[Array, Array]:
    """Each sample's bound, and the duals that prove it."""
    reach = _within_reach(batch.program, moved, box)
    # Repairs of other columns disturb one that only moved limits hold, which is then covered again.
    for _ in range(1 if np.array_equal(reach, box) else 2):
        z = np.array(
            [_with_residual_on_limits(batch[k], own, moved, box) for k, own in enumerate(z)]
        )
        bounds, z = lower_bounds(batch, z, reach, moved)
    return bounds, z


def _alone_in_row(program: ConicProgram) -> Array:
    A = program.A
    single = np.bincount(A.indices[A.data != 0], minlength=A.shape[0]) == 1
    single[program.cones.linear :] = False
    return np.asarray(single)


def _within_reach(program: ConicProgram, moved: Array, box: Box) -> Box:
    """The box, closed far out on the sides that only a moved limit holds.

    That limit's dual leaves nothing but rounding to be charged there.
    """
    A, closed = program.A, Box(box.low.copy(), box.high.copy())
    limits = (_alone_in_row(program) & moved)[A.indices] & (A.data != 0)
    for side, sign in zip(closed, (-1, 1), strict=True):
        held = owners(A.indptr)[limits & ((sign * A.data > 0) | (A.indices < program.cones.zero))]
        side[held] = np.where(np.isinf(side[held]), sign * _REACH, side[held])
    return closed


def _with_residual_on_limits(program: ConicProgram, z: Array, moved: Array, box: Box) -> Array:
    """Let a moved limit on one variable take up its dual residual, since the box cannot."""
    A, cones = program.A, program.cones
    column = owners(A.indptr)
    single = _alone_in_row(program)
    z = np.where(single & ~moved, 0.0, z)
    z[cones.zero :] = np.where(single, np.maximum(z, 0.0), z)[cones.zero :]
    linear = program.P.diagonal()[column] == 0
    at = np.flatnonzero((single & moved)[A.indices] & (A.data != 0) & linear)
    residual, size = program.c + A.T @ z, np.abs(program.c) + abs(A).T @ np.abs(z)
    short = -residual[column[at]] / A.data[at] + _ROUNDING * size[column[at]] / np.abs(A.data[at])
    # An equation's dual may go either way, and turns the residual to the box's finite side.
    margin = np.where(np.isfinite(box.low), _ROUNDING, -_ROUNDING) * size
    exact = (margin - residual)[column[at]] / A.data[at]
    z[A.indices[at]] += np.where(A.indices[at] < cones.zero, exact, np.maximum(short, 0.0))
    return z


def _intercept(bound: Array, terms: Array) -> Array:
    return np.asarray(bound - terms.sum(axis=-1) - _ROUNDING * np.abs(terms).sum(axis=-1))
