"""Limits on how fast generators change their output from one period to the next."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.compiler.copies import when
from coneopf.compiler.device import Carry
from coneopf.compiler.handover import Handover
from coneopf.devices import commitment
from coneopf.devices.gen_limits import transition_limit
from coneopf.errors import InputError
from coneopf.network.schema import Array, Column, set_point

COLUMNS = (
    Column("ramp_up", "MW/h", np.inf, minimum=0.0, limit="upper"),
    Column("ramp_down", "MW/h", np.inf, minimum=0.0, limit="upper"),
    # The output just before the first period, which is otherwise free.
    set_point("p_initial", "MW"),
)


def limit_ramps(block: Block, pg: Affine, on: Array) -> None:
    """A period's length is the time to reach its output. A change of status is not limited."""
    gen, clock = block.table("gen"), block.clock("gen")
    limited = on & ((gen.ramp_up < np.inf) | (gen.ramp_down < np.inf))
    if not block.needs("gen.ramp_up", limited):
        return
    from_initial = limited & clock.is_first & ~np.isnan(gen.p_initial)
    if commitment.has_commitment(block):  # a start has its own limit
        from_initial = from_initial & ~((gen.committable > 0) & (commitment.initial_hours(gen) < 0))
    from_earlier = limited & ~clock.is_first & clock.earlier(on)
    initial = np.where(from_initial, gen.p_initial / block.base_mva, 0.0)
    change = (pg - block.earlier("gen.pg", from_earlier) - initial) / clock.hours
    for column, sign in (("ramp_up", 1.0), ("ramp_down", -1.0)):
        where = (from_initial | from_earlier) & (gen[column] < np.inf)
        rate: Value = gen[column] / block.base_mva
        if commitment.is_decided(block):
            rate, can_bind = _with_transitions(block, rate, sign, initial)
            where = where & can_bind
        allowed = block.give(f"gen.{column}", where) + rate
        block.nonneg(f"gen.{column}", allowed - change * sign, where)


def carry(window: Handover) -> Iterator[Carry]:
    """A generator that comes back into service may do so at any output."""
    pg = window["gen.pg"][-1].clip(window["gen.pmin"][-1], window["gen.pmax"][-1])
    pg = np.where(window["gen.on"][-1] > 0.5, pg, 0.0)
    yield "gen.p_initial", True, np.where(window.in_service("gen")[-1], pg, np.nan)


def _with_transitions(
    block: Block, rate: Value, sign: float, initial: Value
) -> tuple[Affine, Array]:
    """The hourly change allowed to a unit that may start or stop, and where it can bind.

    These are the two-period rows of Damci-Kurt and others, as Knueven et al. give them.
    """
    gen, clock, switched = block.table("gen"), block.clock("gen"), commitment.switched(block)
    on, start, stop = commitment.state(block)
    pmin, pmax = gen.pmin / block.base_mva, gen.pmax / block.base_mva

    def before(limit: Value) -> Value:
        return np.where(clock.is_first, initial, clock.shifted(limit, 1))

    if sign > 0:
        starting, stopping = transition_limit(block, "ramp_startup"), -before(pmin)
        widest = pmax - before(pmin)
    else:
        starting, stopping = -pmin, before(transition_limit(block, "ramp_shutdown"))
        widest = before(pmax) - pmin
    jump = start * np.where(switched, starting, 0.0) + stop * np.where(switched, stopping, 0.0)
    can_bind = ~switched | (rate * clock.hours < widest) | block.options.elastic
    return (on - start) * rate + jump / clock.hours, can_bind


def require_reachable(block: Block) -> None:
    """Refuse a generator whose own ramps cannot keep it between its own limits."""
    gen, copies = block.table("gen"), block.options.copies
    if (gen.ramp_up == np.inf).all() and (gen.ramp_down == np.inf).all():
        return
    must_run = gen.in_service() & (gen.committable == 0)
    columns = (gen.pmin, gen.pmax, gen.ramp_up, gen.ramp_down, gen.p_initial, must_run)
    pmin, pmax, up, down, initial, on = (
        np.broadcast_to(c, (block.samples, len(gen))).reshape(-1, copies.periods, len(gen))
        for c in columns
    )
    floor, ceiling = pmin.max(axis=1), pmax.min(axis=1)
    low = high = initial[:, 0]  # nan stands for any output
    for period, hours in enumerate(copies.hours or (1.0,)):
        low = np.where(
            on[:, period], np.fmax(low - down[:, period] * hours, pmin[:, period]), np.nan
        )
        high = np.where(
            on[:, period], np.fmin(high + up[:, period] * hours, pmax[:, period]), np.nan
        )
        for scenario, row in np.argwhere(low > high + 1e-9)[:1]:
            place = when(*copies.locate(scenario * copies.periods + period)) or "period 1"
            raise InputError(
                f"{place}: {block.network.label('gen', row)} cannot ramp to within its limits of "
                f"{pmin[scenario, period, row]:g} to {pmax[scenario, period, row]:g} MW; "
                f"it falls {low[scenario, row] - high[scenario, row]:g} MW short"
            )
        # Once every generator can reach an output that suits all periods, it may stay there.
        if (np.fmax(low, floor) <= np.fmin(high, ceiling)).all():
            return
