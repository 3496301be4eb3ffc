"""The buses of DC grids, with their loads. A grid is whatever DC lines connect."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output
from coneopf.devices.bus import magnitude, price
from coneopf.devices.islands import dc_references
from coneopf.errors import InputError
from coneopf.network.inputs import TableView
from coneopf.network.network import Network
from coneopf.network.schema import ID, NAME, SCHEMAS, STATUS, Array, Column, Schema, voltage_limits

DC_BALANCE = "dc_bus.balance"


def _rules(bus: TableView) -> Iterator[tuple[Array, str]]:
    yield (
        (bus.outage_rate > 0) & (bus.pd > 0),
        "its load would not count as shed while it is out; give outage_rate to what feeds it",
    )


SCHEMA = Schema(
    "dc_bus",
    (
        ID,
        Column("pd", "MW", 0.0),
        *voltage_limits("vmin", "vmax"),
        Column("base_kv", "kV", 0.0, modelled=False),
        STATUS,
        NAME,
    ),
    ranges=(("vmin", "vmax"),),
    rules=_rules,
)


def stamp(block: Block) -> None:
    bus = block.table("dc_bus")
    on = bus.in_service()
    w = block.variable("dc_bus.w", on, sets="dc_bus.vm")
    block.within("dc_bus.w", w, "vmin", "vmax", on)
    block.balance(DC_BALANCE, on, "dc_bus.pd")
    block.inject(DC_BALANCE, np.arange(len(bus)), constant(-bus.pd * on / block.base_mva))


def grids(network: Network) -> Array:
    """For each DC bus, the first bus of its grid."""
    return dc_references(network.inputs()["dc_branch"])


def _verify(block: Block) -> None:
    network, options = block.network, block.options
    if options.shed_cost is not None and options.shed_cost < np.inf:
        return
    inputs, grid = network.inputs(), grids(network)
    load = np.bincount(grid, network.dc_bus.pd * inputs["dc_bus"].in_service(), len(grid))
    for name, schema in SCHEMAS.items():
        attached = [column for column, table in schema.references.items() if table == "dc_bus"]
        if len(attached) == 1:
            load[grid[inputs[name].rows_of(attached[0])[inputs[name].in_service()]]] = 0.0
    for first in np.flatnonzero(load > 0)[:1]:
        raise InputError(
            f"the DC grid of {network.label('dc_bus', first)} has {load[first]:g} MW of load, "
            "but no converter or DC generator in service"
        )


DEVICE = Device(
    "dc_bus",
    stamp,
    SCHEMA,
    {
        "dc_bus.vm": Output("pu", lambda point: magnitude(point, "dc_bus.w")),
        "dc_bus.lmp": Output("$/MWh", lambda point: price(point, DC_BALANCE, "dc_bus.pd")),
        "dc_bus.p_mismatch": Output("MW", lambda point: point.mismatch(DC_BALANCE)),
    },
    verify=_verify,
)
