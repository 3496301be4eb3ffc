"""Purchases from the pool, at a price that may differ by scenario and period."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.devices.bus import P_BALANCE
from coneopf.network.schema import NAME, STATUS, Column, Schema, limits, reference

# A negative pmin allows sales at the same price.
SCHEMA = Schema(
    "pool",
    (
        reference("bus", "bus"),
        Column("price", "$/MWh"),
        *limits("pmin", "pmax", "MW", (0.0, np.inf)),
        STATUS,
        NAME,
    ),
    ranges=(("pmin", "pmax"),),
)


def stamp(block: Block) -> None:
    pool = block.table("pool")
    p = block.variable("pool.p", on := pool.in_service(), "MW")
    block.within("pool.p", p, "pmin", "pmax", on)
    block.inject(P_BALANCE, pool.rows_of("bus"), p)
    if block.options.objective == "cost":
        block.cost(p * (pool.price * block.base_mva))


DEVICE = Device("pool", stamp, SCHEMA)
