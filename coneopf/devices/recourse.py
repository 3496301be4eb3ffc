"""Priced ways out of an imbalance: shedding load and spilling surplus power."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.compiler.layout import Kind
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.dc_bus import DC_BALANCE


def stamp(block: Block) -> None:
    shed_cost, spill_cost = block.options.shed_cost, block.options.spill_cost
    spill_cost = shed_cost if spill_cost is None else spill_cost
    for table, balance in (("bus", P_BALANCE), ("dc_bus", DC_BALANCE)):
        if len(block.table(table)):
            if shed_cost is not None and shed_cost < np.inf:
                _shed(block, table, balance, float(shed_cost))
            if spill_cost is not None and spill_cost < np.inf:
                _spill(block, table, balance, float(spill_cost))


def _shed(block: Block, table: str, balance: str, price: float) -> None:
    """Load is shed at its own power factor."""
    bus = block.table(table)
    loaded, rows = bus.in_service() & (bus.pd > 0), np.arange(len(bus))
    shed = block.variable(f"{table}.shed", loaded, "MW")
    block.between(f"{table}.shed", 0.0, shed, bus.pd / block.base_mva, loaded)
    block.inject(balance, rows, shed)
    if balance == P_BALANCE:
        block.inject(Q_BALANCE, rows, shed * np.where(loaded, bus.qd / bus.pd, 0.0))
    block.cost(shed * (price * block.base_mva), Kind.PENALTY)


def _spill(block: Block, table: str, balance: str, price: float) -> None:
    bus = block.table(table)
    supplied = np.zeros(len(bus), dtype=bool)
    for name, rows in (source for part in block.parts.values() for source in part.sources):
        if name == balance:
            supplied[rows] = True
    supplied = bus.in_service() & (supplied | (bus.pd < 0))
    spill = block.variable(f"{table}.spill", supplied, "MW")
    block.between(f"{table}.spill", 0.0, spill, np.inf, supplied)
    block.inject(balance, np.arange(len(bus)), -spill)
    block.cost(spill * (price * block.base_mva), Kind.PENALTY)


DEVICE = Device("recourse", stamp)
