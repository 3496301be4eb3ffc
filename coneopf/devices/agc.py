"""Automatic generation control: after an outage, generators share their island's mismatch."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device
from coneopf.devices.islands import references
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array


def weights(gen: TableView) -> Array:
    """`gen.agc` where it is set, and else the capacity; 0 out of service."""
    capacity = np.where(gen.pmax < np.inf, np.maximum(gen.pmax, 0.0), 0.0)
    return np.where(gen.in_service(), np.where(np.isnan(gen.agc), capacity, gen.agc), 0.0)


def stamp(block: Block) -> None:
    gen, intact = block.table("gen"), block.first.inputs()
    if not block.options.copies.outages or not len(gen):
        return
    on, weight = gen.in_service(), weights(intact["gen"])
    island = references(intact["branch"])[gen.rows_of("bus")]
    total = np.bincount(island, weight, len(block.first.bus))
    schedule = block.variable("gen.schedule", intact["gen"].in_service(), sets="gen.schedule")
    mismatch = block.variable("bus.regulation", (total > 0) & block.after_outage(len(total)))
    share = np.divide(weight, total[island], out=np.zeros(len(gen)), where=weight > 0)
    block.zero("gen.agc", schedule + mismatch[island] * share - block["gen.pg"], on)


DEVICE = Device("agc", stamp)
