"""Static var compensators: a susceptance between two limits. The model is exact."""

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output
from coneopf.compiler.point import Point
from coneopf.devices.bus import Q_BALANCE
from coneopf.devices.converter import require_ac
from coneopf.network.schema import NAME, STATUS, Array, Schema, limits, reference

# Like bus.bs, a susceptance is the MVAr that it injects at 1 per unit of voltage.
SCHEMA = Schema(
    "svc",
    (reference("bus", "bus"), *limits("bmin", "bmax", "MVAr", (None, None)), STATUS, NAME),
    ranges=(("bmin", "bmax"),),
)


def stamp(block: Block) -> None:
    require_ac(block, "svc")
    svc, base = block.table("svc"), block.base_mva
    on, bus = svc.in_service(), svc.rows_of("bus")
    q, w = block.variable("svc.q", on, "MVAr"), block["bus.w"][bus]
    block.nonneg("svc.bmin", q - w * (svc.bmin / base), on & (svc.bmin > -np.inf))
    block.nonneg("svc.bmax", w * (svc.bmax / base) - q, on & (svc.bmax < np.inf))
    block.inject(Q_BALANCE, bus, q)


def _susceptance(point: Point) -> Array:
    svc = point.table("svc")
    w = point.pu("bus.w")[..., svc.rows_of("bus")]
    return np.where(svc.in_service(), point["svc.q"] / w, 0.0)


DEVICE = Device("svc", stamp, SCHEMA, {"svc.b": Output("MVAr", _susceptance)})
