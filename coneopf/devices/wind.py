"""Wind farms, must-take or curtailable, with a cost and a reactive range."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.devices import dfig
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.network.schema import NAME, STATUS, Column, Schema, flag, limits, reference

SCHEMA = Schema(
    "wind",
    (
        reference("bus", "bus"),
        Column("rating", "MW", minimum=0.0),
        Column("available", "MW", default_from="rating", minimum=0.0, limit="upper"),
        flag("curtailable", True),
        Column("cost", "$/MWh", 0.0),
        *limits("qmin", "qmax", "MVAr", (0.0, 0.0)),
        # Widens the reactive range, both ways, by this many MVAr for each MW available.
        Column("q_ratio", "", 0.0, minimum=0.0),
        *dfig.COLUMNS,
        STATUS,
        NAME,
    ),
    ranges=(("qmin", "qmax"),),
    rules=lambda wind: [
        (
            wind.available > wind.rating * (1 + 1e-9),
            "wind.available ({available:g}) is above the rating ({rating:g})",
        ),
        dfig.rule(wind),
    ],
)


def stamp(block: Block) -> None:
    wind, base = block.table("wind"), block.base_mva
    on, bus, available = wind.in_service(), wind.rows_of("bus"), wind.available / base
    reactive = on & block.options.ac
    p = block.variable("wind.p", on, "MW")
    q = block.variable("wind.q", reactive, "MVAr")
    block.supply(P_BALANCE, bus, p)
    block.inject(Q_BALANCE, bus, q)
    block.between("wind.p", np.where(wind.curtailable > 0, 0.0, available), p, available, on)
    # A DFIG's capability curve takes the place of the reactive range.
    extra, machine = wind.q_ratio * available, wind.dfig > 0
    block.between(
        "wind.q", wind.qmin / base - extra, q, wind.qmax / base + extra, reactive & ~machine
    )
    dfig.capability(block, p, q, reactive & machine)
    block.define("wind.curtailed", available - p, on, "MW")
    if block.options.objective == "cost":
        block.cost(p * (wind.cost * base))


DEVICE = Device("wind", stamp, SCHEMA)
