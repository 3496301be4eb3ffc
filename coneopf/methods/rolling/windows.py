"""Cuts a horizon into windows, and states each as a problem that starts where the last ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.device import stamped_devices
from coneopf.compiler.handover import Handover
from coneopf.compiler.point import result_units
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.network.samples import changeable
from coneopf.network.schema import Array, schema_of, split_name
from coneopf.results.problem_result import ProblemResult
from coneopf.results.states import by_state


class Span(NamedTuple):
    """Periods from 0: those from `start` up to `stop` are kept, and those up to `end` solved."""

    start: int
    stop: int
    end: int


class Carried(NamedTuple):
    """Where an input column takes carried values. Both have the shape (scenarios, rows)."""

    where: Array
    values: Array


State = Mapping[str, Carried]


def spans(periods: int, window: int, lookahead: int) -> list[Span]:
    return [
        Span(start, min(start + window, periods), min(start + window + lookahead, periods))
        for start in range(0, periods, window)
    ]


def by_period(problem: Problem, values: Array) -> Array:
    """A row for each state, or one for all, as (scenarios, periods, rows)."""
    periods, rows = problem.block.options.copies.periods, values.shape[-1]
    scenarios = problem.axes.get("scenario", 1)
    return np.broadcast_to(values, (scenarios * periods, rows)).reshape(scenarios, periods, rows)


def window_problem(horizon: Problem, span: Span, state: State, last: Problem | None) -> Problem:
    """The last window's problem with new data, unless the periods' lengths are not the same."""
    block, periods = horizon.block, slice(span.start, span.end)
    names = dict.fromkeys([*block.inputs.varying, *state])
    grids = {name: by_period(horizon, block.inputs.column(name))[:, periods] for name in names}
    for name, (where, values) in state.items():
        grids[name] = np.where(where[:, None], values[:, None], grids[name])
    varying = {name: np.concatenate(grid) for name, grid in grids.items()}
    hours = (block.options.copies.hours or ())[periods]
    if last and last.block.options.copies.hours == hours:
        return last.changed(block.network, varying, ())
    options = replace(block.options, copies=replace(block.options.copies, hours=hours, window=True))
    return replace(horizon, assembly=Assembly.of(block.network, options, varying), periods=None)


def carried_on(solved: ProblemResult, kept: int, state: State) -> State:
    """What the devices carry out of the kept periods, on top of what was carried before."""
    problem = solved.problem.intact
    block, results = problem.block, result_units(problem.block)

    def planned(name: str) -> Array:
        table, column = split_name(name)
        if name not in results and column in schema_of(table).by_name:
            return by_period(problem, block.inputs.column(name)).swapaxes(0, 1)
        return by_period(problem, by_state(solved.problem, solved.point, name)).swapaxes(0, 1)

    def in_service(table: str) -> Array:
        return by_period(problem, block.inputs[table].in_service()).swapaxes(0, 1)[:kept]

    hours = np.array(block.options.copies.hours)[:kept, None, None]
    window, after = Handover(planned, in_service, hours), dict(state)
    for device in stamped_devices(block):
        for name, where, values in device.carry(window) if device.carry else ():
            changeable(name)
            shape = problem.axes.get("scenario", 1), len(block.network[name])
            try:
                where, values = np.broadcast_to(where, shape), np.broadcast_to(values, shape)
            except ValueError:
                raise InputError(
                    f"the device {device.name} must carry {name} with shape {shape}: "
                    "(scenarios, rows)"
                ) from None
            if where.any():
                old = after.get(name, Carried(np.zeros(shape, dtype=bool), np.zeros(shape)))
                after[name] = Carried(old.where | where, np.where(where, values, old.values))
    return after
