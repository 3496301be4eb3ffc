"""Generators on DC buses."""

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.devices.costs import convexity, cost_columns, polynomial_cost
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.network.schema import NAME, STATUS, Schema, limits, reference

SCHEMA = Schema(
    "dc_gen",
    (
        reference("bus", "dc_bus"),
        *limits("pmin", "pmax", "MW", (0.0, None)),
        *cost_columns(),
        STATUS,
        NAME,
    ),
    ranges=(("pmin", "pmax"),),
    rules=lambda gen: [convexity(gen, "dc_gen")],
)


def stamp(block: Block) -> None:
    gen = block.table("dc_gen")
    on = gen.in_service()
    pg = block.variable("dc_gen.pg", on, "MW")
    block.within("dc_gen.pg", pg, "pmin", "pmax", on)
    block.supply(DC_BALANCE, gen.rows_of("bus"), pg)
    polynomial_cost(block, "dc_gen", pg, on)


DEVICE = Device("dc_gen", stamp, SCHEMA)
