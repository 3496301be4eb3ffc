"""A two-terminal HVDC link with a linear loss: MATPOWER's `dcline`."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Injection, Output, Role
from coneopf.compiler.point import Point
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.costs import convexity, cost_columns, polynomial_cost
from coneopf.devices.magnitude import absolute
from coneopf.network.schema import NAME, STATUS, Array, Column, Schema, limits, reference

SCHEMA = Schema(
    "hvdc",
    (
        reference("from_bus", "bus"),
        reference("to_bus", "bus"),
        *limits("pmin", "pmax", "MW", (None, None)),
        *limits("qmin_from", "qmax_from", "MVAr", (0.0, 0.0)),
        *limits("qmin_to", "qmax_to", "MVAr", (0.0, 0.0)),
        Column("loss0", "MW", 0.0, minimum=0.0),
        Column("loss1", "", 0.0, minimum=0.0, maximum=1.0),
        *cost_columns(),
        STATUS,
        NAME,
    ),
    ranges=(("pmin", "pmax"), ("qmin_from", "qmax_from"), ("qmin_to", "qmax_to")),
    rules=lambda link: [convexity(link, "hvdc")],
)


def stamp(block: Block) -> None:
    link, base = block.table("hvdc"), block.base_mva
    on, reactive = link.in_service(), link.in_service() & block.options.ac
    p = block.variable("hvdc.p", on, "MW")
    block.within("hvdc.p", p, "pmin", "pmax", on)

    size = absolute(block, "hvdc", p, on, link.loss1)
    loss = block.loss("hvdc.p_loss", size * link.loss1 + link.loss0 * on / base, on)

    block.inject(P_BALANCE, link.rows_of("from_bus"), -p)
    block.inject(P_BALANCE, link.rows_of("to_bus"), block.define("hvdc.p_to", p - loss, on, "MW"))
    for end in ("from", "to"):
        q = block.variable(f"hvdc.q_{end}", reactive, "MVAr")
        block.within(f"hvdc.q_{end}", q, f"qmin_{end}", f"qmax_{end}", reactive)
        block.inject(Q_BALANCE, link.rows_of(f"{end}_bus"), q)
    polynomial_cost(block, "hvdc", p, on)


def _fictitious(point: Point) -> Array:
    link = point.table("hvdc")
    exact = (link.loss0 + link.loss1 * np.abs(point["hvdc.p"])) * link.in_service()
    return np.asarray(point["hvdc.p_loss"] - exact)


def _exact(point: Point) -> Iterator[Injection]:
    link = point.table("hvdc")
    f, t = link.rows_of("from_bus"), link.rows_of("to_bus")
    yield P_BALANCE, f, -point.pu("hvdc.p")
    yield P_BALANCE, t, point.pu("hvdc.p_to") + _fictitious(point) / point.base_mva
    yield Q_BALANCE, f, point.pu("hvdc.q_from")
    yield Q_BALANCE, t, point.pu("hvdc.q_to")


DEVICE = Device(
    "hvdc",
    stamp,
    SCHEMA,
    {"hvdc.p_fictitious": Output("MW", _fictitious)},
    _exact,
    roles={"hvdc.p": Role("held", corrective="hvdc.p")},
)
