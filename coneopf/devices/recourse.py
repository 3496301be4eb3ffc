"""Priced ways out of an imbalance: shedding load and spilling surplus power."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.compiler.layout import Kind
from coneopf.devices.bus import P_BALANCE, Q_BALANCE

SOURCES = ("gen", "wind")


def stamp(block: Block) -> None:
    options = block.options
    if options.shed_cost is None and options.spill_cost is None:
        return
    bus, base = block.table("bus"), block.base_mva
    on, rows = bus.in_service(), np.arange(len(bus))

    if options.shed_cost is not None and options.shed_cost < np.inf:
        loaded = on & (bus.pd > 0)
        shed = block.variable("bus.shed", loaded, "MW")
        block.between("bus.shed", 0.0, shed, bus.pd / base, loaded)
        block.inject(P_BALANCE, rows, shed)
        block.inject(Q_BALANCE, rows, shed * np.where(loaded, bus.qd / bus.pd, 0.0))
        block.cost(shed * float(options.shed_cost * base), Kind.PENALTY)

    spill_cost = options.shed_cost if options.spill_cost is None else options.spill_cost
    if spill_cost is not None and spill_cost < np.inf:
        supplied = np.zeros(len(bus), dtype=bool)
        for source in SOURCES:
            supplied[block.table(source).rows_of("bus")] = True
        supplied = on & (supplied | (bus.pd < 0))
        spill = block.variable("bus.spill", supplied, "MW")
        block.nonneg("bus.spill.min", spill, supplied)
        block.inject(P_BALANCE, rows, -spill)
        block.cost(spill * float(spill_cost * base), Kind.PENALTY)


DEVICE = Device("recourse", stamp)
