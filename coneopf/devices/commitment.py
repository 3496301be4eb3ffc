"""Unit commitment: which generators run, start and stop in each period.

The minimum up and down times are those of Rajan and Takriti, "Minimum Up/Down Polytopes of the
Unit Commitment Problem with Start-Up Costs". `gen_limits` and `ramps` tie the output to this state.

For each unit and period t, u is 1 while it runs, v at a start and w at a stop. Only u is an
integer. SU and SD are `ramp_startup` and `ramp_shutdown`, and h is the period's length.

    u[t] - u[t-1] = v[t] - w[t]
    sum of v over the last min_up hours   <= u[t]
    sum of w over the last min_down hours <= 1 - u[t]
    pmin u[t] <= pg[t] <= pmax u[t] - (pmax - SU) v[t] - (pmax - SD) w[t+1]
    pg[t] - pg[t-1] <= ramp_up h (u[t] - v[t]) + SU v[t] - pmin w[t]
    pg[t-1] - pg[t] <= ramp_down h (u[t] - v[t]) + SD w[t] - pmin v[t]

A unit that may run for a single period has two upper limits in place of that one. The constant
terms of costs, reactive limits and capability curves are multiplied by u. An infinite reactive
limit becomes the sum of the network's loads and generator limits.

A state lasts whole periods, until its minimum time has passed or the horizon ends. An outage cuts
`min_up` short, but `shutdown_cost` and `min_down` still apply. If `gen.on` is in the first stage, a
unit that is out of service in one scenario is off in all.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Carry, Device, Output, Role
from coneopf.compiler.handover import Handover
from coneopf.compiler.layout import stand_in
from coneopf.compiler.point import Point
from coneopf.errors import InputError
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, set_point

# The integer variable. The result "gen.on" also covers the units that are not committable.
COMMITTED = "gen.committed"
# Hours. Lengths such as 1/3 do not add up exactly.
ROUNDING = 1e-9
# A relaxed solve may leave a unit partly on. Less than this is off.
_OFF = 1e-5
_UNIT = "0/1"

COLUMNS = (
    Column("committable", default=0, kind="integer", minimum=0, maximum=1, fixed=True),
    # 1 holds it on and 0 holds it off. Otherwise the solve chooses.
    set_point("commitment", ""),
    *(Column(name, "$", 0.0) for name in ("startup_cost", "shutdown_cost")),
    *(Column(name, "h", 0.0, minimum=0.0) for name in ("min_up", "min_down")),
    # How long it has been on before the first period, or off if negative.
    set_point("initial_hours", "h"),
    # The most that it makes in its first period, and in its last.
    *(set_point(name, "MW", minimum=0.0) for name in ("ramp_startup", "ramp_shutdown")),
)


def rules(gen: TableView) -> Iterator[tuple[Array, str]]:
    yield (
        (gen.commitment != 0) & (np.abs(gen.commitment - 1) > 0),
        "gen.commitment must be 0, 1 or nan, not {commitment:g}",
    )
    if not (chosen := gen.committable > 0).any():
        return
    yield (
        chosen & ~np.isfinite(gen.pmax - gen.pmin),
        "a committable generator needs finite pmin and pmax",
    )
    yield (
        chosen & (gen.initial_hours == 0),
        "gen.initial_hours is 0; give the hours it has been on, or minus those it has been off",
    )
    yield (
        chosen & (gen.initial_hours < 0) & (np.abs(gen.p_initial) > 0),
        "gen.p_initial is {p_initial:g} MW, but initial_hours ({initial_hours:g}) says it is off",
    )
    for column, verb in (("ramp_startup", "start"), ("ramp_shutdown", "stop")):
        yield (
            chosen & (gen[column] < gen.pmin),
            f"gen.{column} ({{{column}:g}}) is below pmin ({{pmin:g}}), so it could never {verb}",
        )


class State(NamedTuple):
    """For each generator, 1 if it runs in this period, starts in it, or has just stopped."""

    on: Affine
    start: Affine
    stop: Affine


def has_commitment(block: Block) -> bool:
    return "gen.on" in block.named


def is_decided(block: Block) -> bool:
    """Whether the solve chooses what runs, and does not follow a schedule."""
    return block.layout.has(COMMITTED)


def switched(block: Block) -> Array:
    """A mask of the generators whose state is a variable."""
    return np.asarray((block.table("gen").committable > 0) & is_decided(block))


def state(block: Block) -> State:
    return State(block["gen.on"], block["gen.startup"], block["gen.shutdown"])


def running(block: Block) -> Affine:
    """For a generator in service, the factor on all that counts only while it runs."""
    return block["gen.on"] if is_decided(block) else constant(1.0)


def available(gen: TableView) -> Array:
    """Whether it could run, whatever `gen.commitment` says."""
    return np.asarray((gen.status > 0) & gen.beside("bus").in_service()[..., gen.rows_of("bus")])


def initial_hours(gen: TableView) -> Array:
    """`gen.initial_hours`, or else a long time in the state that `p_initial` shows, or nan."""
    return _hours_before(gen.initial_hours, gen.p_initial)


def _hours_before(given: Array, p_initial: Array) -> Array:
    shown = np.where(np.isnan(p_initial), np.nan, np.where(p_initial == 0, -np.inf, np.inf))
    return np.where(np.isnan(given), shown, given)


def shifted(block: Block, name: str, where: Array, lag: int) -> Affine:
    """A part of the state so many periods before, or 0 where that is not wanted."""
    if is_decided(block):
        return block.earlier(name, where, lag)
    return constant(block.clock("gen").shifted(block[name].constant, lag) * where)


def require(block: Block, name: str, expression: Affine, where: Array) -> None:
    """expression >= 0. A schedule needs the row only where it breaks it."""
    if not expression.terms:
        where = where & (expression.constant < 0)
    if block.needs(name, where):
        block.nonneg(name, expression, where)


def stamp(block: Block) -> None:
    gen, clock = block.table("gen"), block.clock("gen")
    if not (chosen := gen.committable > 0).any():
        return
    timed, in_service = chosen & clock.on_timeline, gen.in_service()
    decided = block.needs(COMMITTED, undecided := chosen & np.isnan(gen.commitment))
    if decided and block.options.held:
        unit = block.network.label("gen", int(np.atleast_2d(undecided).any(axis=0).argmax()))
        raise InputError(
            f'"ac" cannot choose whether {unit} runs (gen.committable); solve under "dc" and call '
            "recover(), or give the schedule in gen.commitment"
        )
    if decided:
        on = block.variable(COMMITTED, chosen, sets="gen.on", integer=True)
        block.between(
            COMMITTED, 1.0 * (in_service & (gen.commitment == 1)), on, 1.0 * in_service, timed
        )
    else:
        on = block.define(COMMITTED, constant(1.0 * (chosen & in_service)), chosen)
    block.define("gen.on", (on + 1.0 * ~chosen) * (1.0 * in_service), in_service, _UNIT)
    start, stop = _transitions(block, on, timed)
    block.define("gen.startup", start, timed, _UNIT)
    block.define("gen.shutdown", stop, timed, _UNIT)
    before = initial_hours(gen)
    _minimum_time(block, "min_up", on, "gen.start", before, timed, available(gen))
    _minimum_time(block, "min_down", 1.0 - on, "gen.stop", -before, timed, timed)
    if block.options.objective == "cost":  # a period's cost is hourly
        block.cost((start * gen.startup_cost + stop * gen.shutdown_cost) / clock.hours)


def _transitions(block: Block, on: Affine, timed: Array) -> tuple[Affine, Affine]:
    """on - on before = start - stop. From an unknown state, the first period has neither."""
    clock, before = block.clock("gen"), initial_hours(block.table("gen"))
    change = on - 1.0 * (clock.is_first & (before > 0))
    if clock.copies.periods > 1:
        change = change - shifted(block, COMMITTED, timed & ~clock.is_first, 1)
    known = timed & ~(clock.is_first & np.isnan(before))
    if not is_decided(block):
        start, stop = (constant(1.0 * (known & (change.constant == step))) for step in (1, -1))
        return block.define("gen.start", start, timed), block.define("gen.stop", stop, timed)
    start, stop = block.variable("gen.start", timed), block.variable("gen.stop", timed)
    block.zero("gen.transition", change * (1.0 * known) - start + stop, timed)
    block.between("gen.start", 0.0, start, np.where(known, 1.0, 0.0), timed)
    block.between("gen.stop", 0.0, stop, np.where(known, 1.0, 0.0), timed)
    return start, stop


def _minimum_time(
    block: Block, column: str, held: Affine, entry: str, hours: Array, timed: Array, able: Array
) -> None:
    """A unit is in a state if it entered it less than the minimum time ago.

    It had been in it for `hours` before the first period. The duty ends once it is not `able`.
    """
    clock, least = block.clock("gen"), block.table("gen")[column] - ROUNDING
    unbroken = timed & able
    initial = timed & (hours > 0) & (hours + clock.elapsed < least) & clock.so_far(able)
    entered = block[entry] + 1.0 * initial
    for lag in range(1, clock.copies.periods):
        recent = (clock.period >= lag) & (clock.elapsed - clock.shifted(clock.elapsed, lag) < least)
        unbroken = unbroken & recent & clock.shifted(able, lag)
        if not block.needs(stand_in(entry, lag), unbroken):
            break
        entered = entered + shifted(block, entry, unbroken, lag)
    require(block, f"gen.{column}", held - entered, timed)


def schedule(point: Point) -> Array:
    """`gen.commitment` as it would hold what runs at this point."""
    gen, chosen = point.table("gen"), point.pu(COMMITTED) > _OFF
    return np.where(gen.committable > 0, 1.0 * chosen, gen.commitment)


def as_scheduled(point: Point) -> Point:
    """The point with the units that are off out of service, for studies of the network alone."""
    if not is_decided(point.block):
        return point
    block = copy(point.block)
    block.inputs = block.network.inputs({**block.inputs.varying, "gen.commitment": schedule(point)})
    return Point(block, point.x, point.z, point.scale)


def _carry(window: Handover) -> Iterator[Carry]:
    """How long each unit has been as it now is. An unknown initial state counts as a long time."""
    if not (chosen := window["gen.committable"][0] > 0).any():
        return
    hours = _hours_before(window["gen.initial_hours"][0], window["gen.p_initial"][0])
    for on, length in zip(window["gen.on"] > 0.5, window.hours, strict=True):
        sign = np.where(on, 1.0, -1.0)
        hours = sign * (length + np.where(np.isnan(hours), np.inf, np.maximum(sign * hours, 0.0)))
    yield "gen.initial_hours", chosen, hours


def _without_commitment(name: str) -> Output:
    """With no committable unit these results can be asked for, but are not listed."""

    def compute(point: Point) -> Array:
        return np.asarray(1.0 * (point.table("gen").in_service() & (name == "gen.on")))

    return Output(_UNIT, compute, listed=False)


DEVICE = Device(
    "commitment",
    stamp,
    outputs={name: _without_commitment(name) for name in ("gen.on", "gen.startup", "gen.shutdown")},
    carry=_carry,
    roles={COMMITTED: Role("held")},
)
