"""AC buses: squared voltage, load, shunts, and the balances that other devices inject into.

A constant-current load sees a voltage v that is relaxed to v^2 <= w, above the chord between vmin
and vmax. A relaxed point may therefore draw too little. Under dc it draws its power at 1 pu. Like a
shunt, it is not shed, scaled by a load factor or lost in a load outage.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Injection, Output
from coneopf.compiler.point import Point
from coneopf.network.inputs import TableView
from coneopf.network.schema import ID, NAME, Array, Column, Schema, voltage_limits

REFERENCE, ISOLATED = 3, 4
P_BALANCE, Q_BALANCE = "bus.p_balance", "bus.q_balance"


def _rules(bus: TableView) -> Iterator[tuple[Array, str]]:
    yield bus.vmax == 0, "bus.vmax is 0; give the bus type 4 to switch it off"


SCHEMA = Schema(
    "bus",
    (
        ID,
        Column("type", default=1, kind="integer", minimum=1, maximum=ISOLATED),
        Column("pd", "MW", 0.0),
        Column("qd", "MVAr", 0.0),
        Column("gs", "MW", 0.0),
        Column("bs", "MVAr", 0.0),
        Column("pd_current", "MW", 0.0),
        Column("qd_current", "MVAr", 0.0),
        *voltage_limits("vmin", "vmax"),
        Column("va", "deg", 0.0),
        Column("vm", "pu", 1.0, modelled=False),
        Column("base_kv", "kV", 0.0, modelled=False),
        Column("area", default=1, kind="integer", modelled=False),
        Column("zone", default=1, kind="integer", modelled=False),
        NAME,
        # Longitude and latitude, or a place in any plane.
        *(Column(axis, default=np.nan, modelled=False, optional=True) for axis in ("x", "y")),
    ),
    ranges=(("vmin", "vmax"),),
    rules=_rules,
    switched_on=lambda bus: bus.type != ISOLATED,
)


def stamp(block: Block) -> None:
    bus = block.table("bus")
    on, rows = bus.in_service(), np.arange(len(bus))
    if block.options.ac:
        w = block.variable("bus.w", on, sets="bus.vm")
        block.within("bus.w", w, "vmin", "vmax", on)
    else:
        w = block.define("bus.w", constant(1.0), on)
    block.balance(P_BALANCE, on, "bus.pd")
    block.balance(Q_BALANCE, on & block.options.ac, "bus.qd")
    to_pu = on / block.base_mva
    pd = bus.pd if block.options.ac else bus.pd + bus.pd_current
    block.inject(P_BALANCE, rows, w * (-bus.gs * to_pu) - pd * to_pu)
    block.inject(Q_BALANCE, rows, w * (bus.bs * to_pu) - bus.qd * to_pu)
    drawing = on & ((bus.pd_current != 0) | (bus.qd_current != 0))
    if block.options.ac and block.needs("bus.v", drawing):
        v = _voltage(block, drawing)
        block.inject(P_BALANCE, rows, v * (-bus.pd_current * to_pu))
        block.inject(Q_BALANCE, rows, v * (-bus.qd_current * to_pu))


def _voltage(block: Block, where: Array) -> Affine:
    """The root of w, for constant-current loads, relaxed to lie between it and its chord."""
    bus, w, v = block.table("bus"), block["bus.w"], block.variable("bus.v", where)
    # A gap in w leaves v short by about half as much.
    weight = np.sqrt(bus.pd_current**2 + bus.qd_current**2) / (2 * block.base_mva)
    block.loss_cone("bus.v", w, constant(1.0), [v], where, weight)
    block.nonneg("bus.v.min", v, where)
    # Where the limits may move, the chord between them does not hold.
    moves = [block.may_move(f"bus.{limit}") for limit in ("vmin", "vmax")]
    bounded = where & (bus.vmax < np.inf) & (not (block.options.elastic or any(moves)))
    if block.needs("bus.v.chord", bounded):
        chord = (w + bus.vmin * bus.vmax) / (bus.vmin + bus.vmax)
        block.tighten("bus.v.chord", v - chord, bounded)
    return v


def _exact(point: Point) -> Iterator[Injection]:
    bus, w, vm = point.table("bus"), point.pu("bus.w"), magnitude(point, "bus.w")
    rows, to_pu = np.arange(len(bus)), bus.in_service() / point.base_mva
    yield P_BALANCE, rows, -(bus.pd + bus.pd_current * vm + bus.gs * w) * to_pu
    yield Q_BALANCE, rows, -(bus.qd + bus.qd_current * vm - bus.bs * w) * to_pu


def _fictitious(column: str, point: Point) -> Array:
    """What a constant-current load draws beyond its exact power."""
    vm = magnitude(point, "bus.w")
    if "bus.v" not in point.block.named:
        return np.zeros_like(vm)
    drawn = point.table("bus")[column] * (point.pu("bus.v") - vm)
    return np.where(point.block.named["bus.v"].where, drawn, 0.0)


def magnitude(point: Point, w: str) -> Array:
    return np.sqrt(np.maximum(point.pu(w), 0.0))


def price(point: Point, balance: str, load: str) -> Array:
    """The cost of one more MW or MVAr of load; a bus that is out of service has none."""
    table = load.partition(".")[0]
    # Load may enter other rows than its balance: more load is also more to shed, or to lose.
    elsewhere = any(load in part.reads for name, part in point.block.parts.items() if name != table)
    marginal = point.gradient(load) if elsewhere else point.dual(balance) / point.base_mva
    return np.where(point.table(table).in_service(), marginal, np.nan)


DEVICE = Device(
    "bus",
    stamp,
    SCHEMA,
    {
        "bus.vm": Output("pu", lambda point: magnitude(point, "bus.w")),
        "bus.lmp": Output("$/MWh", lambda point: price(point, P_BALANCE, "bus.pd")),
        "bus.lmp_q": Output("$/MVArh", lambda point: price(point, Q_BALANCE, "bus.qd")),
        "bus.p_mismatch": Output("MW", lambda point: point.mismatch(P_BALANCE)),
        "bus.q_mismatch": Output("MVAr", lambda point: point.mismatch(Q_BALANCE)),
        "bus.p_fictitious": Output("MW", partial(_fictitious, "pd_current")),
        "bus.q_fictitious": Output("MVAr", partial(_fictitious, "qd_current")),
    },
    _exact,
)
