"""A start for an exact program, from a point of another formulation or with other outages."""

from dataclasses import replace

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compose.axis import positions
from coneopf.compose.joint import JointProblem
from coneopf.compose.outages import BASE_CASE
from coneopf.compose.problem import Problem
from coneopf.devices.loops import THETA, angles_from_reference
from coneopf.network.schema import Array
from coneopf.results.problem_result import JointResult
from coneopf_backends import ConicProgram
from coneopf_backends.flat_start import flat_start


def started(program: ConicProgram, x: Array) -> ConicProgram:
    """The program with x as its start. Where x is nan, the start is flat."""
    return replace(program, start=np.where(np.isfinite(x), x, flat_start(program)))


def joint_start(joint: JointProblem, last: JointResult) -> Array:
    """For the columns of `joint.program`, from an answer to the same models."""
    pairs = zip(joint.members, last.members, strict=True)
    known = np.concatenate([sample_starts(problem, seen.point)[0] for problem, seen in pairs])
    x = np.append(known, np.full(len(joint.program.c) - len(known), np.nan))
    if joint.additions:
        own = last.result.x[last.joint.columns(len(last.members) - 1).stop :]
        if len(known) + len(own) == len(x):  # or else a formulation lacked one of their results
            x[len(known) :] = own
    return x


def sample_starts(problem: Problem, point: Point) -> Array:
    """A row for each of `problem.samples`, with nan for what the point does not have."""
    local, variants = copy_starts(problem.block, point), problem.block.options.copies.variants
    for screened in problem.outages.screened if problem.outages and variants else ():
        new = {*(screened.block.options.copies.variants or ())}
        new -= {*(point.block.options.copies.variants or ()), str(BASE_CASE)}
        wanted = np.resize([variant in new for variant in variants or ()], len(local))
        found = copy_starts(problem.block, screened)
        local = np.where(wanted[:, None] & np.isfinite(found), found, local)
    columns = positions(problem.joins, "columns", np.arange(local.shape[1]))
    local = local.reshape(-1, *columns.shape)
    x = np.full((len(local), len(problem.samples.program.c)), np.nan)
    sample, copy, column = np.nonzero(np.isfinite(local))
    x[sample, columns[copy, column]] = local[sample, copy, column]
    return x


def copy_starts(block: Block, point: Point) -> Array:
    """A row for each copy of the block. An outage that the point lacks takes its base case."""
    layout, seen = block.layout, point.block.options.copies
    place = {variant: k for k, variant in enumerate(seen.variants or ())}
    variants = [place.get(variant, 0) for variant in block.options.copies.variants or [""]]
    states = np.arange(block.samples // len(variants))[:, None]
    source = (states * seen.per_state + variants).ravel()
    x = np.full((block.samples, layout.columns), np.nan)
    for name, group in layout.groups.items():
        wanted = group.kind == Kind.VARIABLE and group.count and name not in layout.stand_ins
        if wanted and (values := _values(point, name)) is not None:
            by_copy = np.broadcast_to(values, (point.block.samples, len(group.kept)))
            x[:, group.index[group.kept]] = by_copy[source][:, group.kept]
    return x


def _values(point: Point, name: str) -> Array | None:
    named = point.block.named
    for known in (name, name.removesuffix(".schedule")):
        if known in named:
            return np.where(named[known].where, point.pu(known), np.nan)
    if name in point.relations:  # a variable only where the relation is held
        relation = point.relations[name]
        return np.asarray(relation.kind.value(relation.usable_sides()))
    return angles_from_reference(point) if name == THETA else None
