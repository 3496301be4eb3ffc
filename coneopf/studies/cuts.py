"""Gradients of the optimal value, and certified cuts below it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compiler.positions import leading, row_map
from coneopf.compiler.problem import Problem, Solved
from coneopf.errors import InputError
from coneopf.network.samples import changeable
from coneopf.network.schema import Array
from coneopf.results.cut import Cut, plane_terms
from coneopf.studies.bound import boxes, program_box, without_rows
from coneopf.studies.dependence import moved_rows
from coneopf_backends import ConicProgram, ProgramBatch
from coneopf_backends.bound import lower_bounds
from coneopf_backends.box import Box, propagate
from coneopf_backends.matrices import owners

# Covers the rounding in the slope and in moving the bound to the origin.
_ROUNDING = 1e-12


def sample_gradients(point: Point, name: str) -> Array:
    if changeable(name).kind != "number":
        raise InputError(f"{name} is not continuous, so it has no gradient")
    try:
        slope = point.gradient(name)
    except TypeError as error:
        raise InputError(f"the gradient by {name} is not available: {error}") from error
    return np.where(np.isnan(point.x[..., :1]), np.nan, slope)


def gradient(solved: Solved, name: str) -> Array:
    """One entry for each row, and for each scenario and period if the column varies."""
    problem, slope = solved.problem, sample_gradients(solved.point, name)
    if (weights := problem.weights) is None:
        return slope
    slope = np.where(weights[:, None] > 0, slope, 0.0) * weights[:, None]
    if name in problem.assembly.block.inputs.varying:
        return slope.reshape(*leading(problem), -1)
    return np.asarray(slope.sum(axis=0))


def cut(solved: Solved, columns: Sequence[str]) -> Cut:
    problem, result = solved.problem, solved.result
    block, program = problem.assembly.block, problem.program
    local = moved_rows(block, columns)
    if not np.isfinite(result.z).all():
        raise InputError(f"a cut needs duals, and this solve ended as {result.status}")
    if not np.all(solved.counted):
        raise InputError("a cut needs every scenario to have a probability above 0")
    moved = np.zeros(len(program.b), dtype=bool)
    moved[row_map(problem, np.flatnonzero(local.rows))] = True
    batch = ProgramBatch.single(program)
    box = propagate(without_rows(batch, moved), program_box(problem, local))
    bound, z = lower_bounds(batch, _covered(program, result.z, moved, box)[None], box, moved)
    repaired = problem.answered_by(replace(result, z=z[0]))
    slope = {name: gradient(repaired, name) for name in columns}
    at = {
        name: solved.point.block.inputs.column(name).reshape(s.shape) for name, s in slope.items()
    }
    terms = np.concatenate([plane_terms(slope[name], at[name]).ravel() for name in columns])
    return Cut(np.asarray(result.objective), slope, _intercept(bound[0], terms))


def sample_cuts(
    problem: Problem, point: Point, columns: Sequence[str]
) -> tuple[Array, dict[str, Array]]:
    """The intercept and slopes of each sample in a batch."""
    moved = moved_rows(point.block, columns)
    bounds, z = np.empty(len(point.z)), np.empty(point.z.shape)
    for samples, batch, box in boxes(problem.assembly, moved):
        duals = np.array(
            [_covered(batch[k], point.z[s], moved.rows, box) for k, s in enumerate(samples)]
        )
        bounds[samples], z[samples] = lower_bounds(batch, duals, box, moved.rows)
    repaired = Point(point.block, point.x, z, point.scale)
    slope = {name: sample_gradients(repaired, name) for name in columns}
    terms = np.hstack(
        [plane_terms(slope[name], point.block.inputs.column(name)) for name in columns]
    )
    return _intercept(bounds, terms), slope


def _covered(program: ConicProgram, z: Array, moved: Array, box: Box) -> Array:
    """Let a moved limit on one variable take up its dual residual, since the box cannot."""
    A, cones = program.A, program.cones
    column = owners(A.indptr)
    single = np.bincount(A.indices[A.data != 0], minlength=len(z)) == 1
    single[cones.linear :] = False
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
