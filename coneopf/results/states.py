"""Results by scenario and period, from a point that also holds each state's outages."""

import numpy as np

from coneopf.compiler.point import Point
from coneopf.compiler.pullback import priced_column
from coneopf.compose.problem import Problem
from coneopf.network.schema import Array


def by_state(problem: Problem, point: Point, name: str) -> Array:
    """The base case's values. A price also counts what securing one more unit costs."""
    values, copies = point[name], point.block.options.copies
    if priced := priced_column(name):
        return over_outages(problem, values, priced)
    return values[:: copies.per_state] if copies.variants else values


def over_outages(problem: Problem, slopes: Array, column: str = "") -> Array:
    """Add up each state's derivatives by a column, but for outages that replace its value."""
    copies = problem.block.options.copies
    if not (problem.outages and copies.variants):
        return slopes
    slopes = np.where(problem.outages.replaced.get(column, False), 0.0, slopes)
    slopes = slopes.reshape(len(slopes) // copies.per_state, copies.per_state, slopes.shape[1])
    return np.asarray(slopes[:, 0] + np.nansum(slopes[:, 1:], axis=1))


def shaped(problem: Problem, values: Array) -> Array:
    """A row for each state as (scenarios, periods, rows), with those axes that the problem has."""
    return values.reshape(*problem.shape, values.shape[-1]) if values.ndim == 2 else values
