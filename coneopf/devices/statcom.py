"""STATCOMs: a converter with no DC connection, which draws its losses from the AC bus."""

from functools import partial

import numpy as np

from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Output
from coneopf.compiler.point import Point
from coneopf.devices import converter
from coneopf.devices.bus import P_BALANCE, Q_BALANCE, magnitude
from coneopf.devices.series import beyond, series_current, size
from coneopf.network.schema import NAME, STATUS, Array, Schema, reference, voltage_limits

SCHEMA = Schema(
    "statcom",
    (
        reference("bus", "bus"),
        *converter.COLUMNS,
        *voltage_limits("vdc_min", "vdc_max"),
        STATUS,
        NAME,
    ),
    ranges=(*converter.RANGES, ("vdc_min", "vdc_max")),
    rules=converter.rules,
)


def stamp(block: Block) -> None:
    converter.require_ac(block, "statcom")
    unit, base = block.table("statcom"), block.base_mva
    on, bus = unit.in_service(), unit.rows_of("bus")
    w_dc = block.variable("statcom.w_dc", on)
    block.within("statcom.w_dc", w_dc, "vdc_min", "vdc_max", on)
    inner = converter.terminal(block, "statcom", w_dc * (-unit.g_dc / base), w_dc, on)
    coupled = on & ((unit.r != 0) | (unit.x != 0))
    l = series_current(block, "statcom.l", inner, size(unit.r, unit.x), coupled)
    outer = beyond(inner, l, unit.r, unit.x)
    block.zero("statcom.voltage_drop", outer.w - block["bus.w"][bus], on)
    block.inject(P_BALANCE, bus, outer.p)
    block.inject(Q_BALANCE, bus, block.define("statcom.q", outer.q, on, "MVAr"))
    block.loss("statcom.p_loss", -outer.p, on)


def _mismatch(point: Point) -> Array:
    """The converter's modelled output less what its bus voltage and injection call for, in MVA."""
    unit = point.table("statcom")
    delivered = 1j * point["statcom.q"] - point["statcom.p_loss"]
    squared = abs(delivered) ** 2 / point.pu("bus.w")[..., unit.rows_of("bus")] / point.base_mva
    modelled = 1j * point["statcom.q_conv"] - unit.g_dc * point.pu("statcom.w_dc")
    return np.where(unit.in_service(), modelled - delivered - (unit.r + 1j * unit.x) * squared, 0)


def _fictitious(column: str, point: Point) -> Array:
    return point.absorbed("statcom.l", point.table("statcom")[column])


def _modulation(point: Point) -> Array:
    return converter.modulation(
        point.table("statcom"), point.pu("statcom.w"), point.pu("statcom.w_dc")
    )


DEVICE = Device(
    "statcom",
    stamp,
    SCHEMA,
    {
        "statcom.vm": Output("pu", lambda point: magnitude(point, "statcom.w")),
        "statcom.m": Output("", _modulation),
        "statcom.cone_gap": Output("pu", lambda point: point.cone_gap("statcom.l")),
        "statcom.p_fictitious": Output("MW", partial(_fictitious, "r")),
        "statcom.q_fictitious": Output("MVAr", partial(_fictitious, "x")),
        "statcom.p_mismatch": Output("MW", lambda point: _mismatch(point).real),
        "statcom.q_mismatch": Output("MVAr", lambda point: _mismatch(point).imag),
    },
)
