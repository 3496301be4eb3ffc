"""DC lines. A bipolar line with loop resistance r acts as a monopolar line with r/4.

Under dc a line is lossless, with w_to = w_from - 2 R p, where R = r / poles^2.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import constant
from coneopf.compiler.block import Block
from coneopf.compiler.bounds import VariableBounds
from coneopf.compiler.device import Device, Injection, Output, Role
from coneopf.compiler.point import Point
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.devices.pi_section import percent_of, rated_flow
from coneopf.devices.series import Terminal, beyond, limit_current, series_bounds, series_current
from coneopf.network.inputs import TableView
from coneopf.network.schema import NAME, STATUS, Array, Column, Schema, rating, reference

SCHEMA = Schema(
    "dc_branch",
    (
        reference("from_bus", "dc_bus"),
        reference("to_bus", "dc_bus"),
        Column("r", "pu", minimum=0.0),
        Column("poles", default=1, kind="integer", minimum=1, maximum=2),
        rating("rate_a", "MW"),
        STATUS,
        NAME,
    ),
    rules=lambda line: [(line.from_bus == line.to_bus, "both ends are on the same bus")],
)


def resistance(line: TableView) -> Array:
    equivalent: Array = line.r / line.poles**2
    return equivalent


def stamp(block: Block) -> None:
    line, options, w = block.table("dc_branch"), block.options, block["dc_bus.w"]
    on, f, t = line.in_service(), line.rows_of("from_bus"), line.rows_of("to_bus")
    r, p = resistance(line), block.variable("dc_branch.p_from", on, "MW")
    sending = Terminal(w[f], p, constant(0.0))
    by_current = options.ac and options.ratings == "current"
    l = series_current(block, "dc_branch.l", sending, r, on & options.ac & ((r > 0) | by_current))
    arriving = beyond(sending, l, r, 0.0)
    block.zero("dc_branch.voltage_drop", arriving.w - w[t], on)
    block.inject(DC_BALANCE, f, -p)
    block.inject(DC_BALANCE, t, arriving.p)
    block.define("dc_branch.p_to", -arriving.p, on, "MW")
    block.loss("dc_branch.p_loss", l * r, on)

    if by_current:
        limit_current(block, "dc_branch.rate_a", l, on)
        return
    # Losses are never negative, so each direction is limited at just one end.
    rate, rated, unit = block.rating("dc_branch.rate_a", on)
    limit = block.give("dc_branch.rate_a", rated) + rate
    forward = arriving.p if options.ratings == "receiving" else p
    block.nonneg("dc_branch.forward", (limit - forward) * unit, rated, lazy=True)
    block.nonneg("dc_branch.backward", (limit + arriving.p) * unit, rated, lazy=True)


def _loading(point: Point) -> Array:
    options, p_to = point.block.options, point.pu("dc_branch.p_to")
    current = np.sqrt(np.maximum(point.pu("dc_branch.l"), 0.0)) if options.ac else p_to
    flow = rated_flow(options.ratings, point.pu("dc_branch.p_from"), p_to, current, p_to)
    return percent_of(point.table("dc_branch").rate_a, flow * point.base_mva)


def _fictitious(point: Point) -> Array:
    return point.absorbed("dc_branch.l", resistance(point.table("dc_branch")))


def _cone_gap(point: Point) -> Array:
    """Without resistance the current serves only the rating, and its slack is harmless."""
    return np.where(point.table("dc_branch").r > 0, point.cone_gap("dc_branch.l"), 0.0)


def _exact(point: Point) -> Iterator[Injection]:
    line = point.table("dc_branch")
    f, t, r = line.rows_of("from_bus"), line.rows_of("to_bus"), resistance(line)
    vf, vt = point["dc_bus.vm"][..., f], point["dc_bus.vm"][..., t]
    current = np.where(r > 0, (vf - vt) / r, point.pu("dc_branch.p_from") / vf)
    current = np.where(line.in_service(), current, 0.0)
    yield DC_BALANCE, f, -vf * current
    yield DC_BALANCE, t, vt * current


def _bounds(block: Block) -> Iterator[VariableBounds]:
    r = resistance(block.table("dc_branch"))
    return series_bounds(block, "dc_branch", "dc_bus", ["dc_branch.p_from"], r)


DEVICE = Device(
    "dc_branch",
    stamp,
    SCHEMA,
    {
        "dc_branch.loading": Output("%", _loading),
        "dc_branch.cone_gap": Output("pu", _cone_gap),
        "dc_branch.p_fictitious": Output("MW", _fictitious),
    },
    _exact,
    roles={"dc_branch.p_from": Role("free")},
    bounds=_bounds,
)
