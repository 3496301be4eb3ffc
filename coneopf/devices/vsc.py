"""VSC stations. From the converter: a reactor r + jx, a filter, and a transformer to the AC bus.

Power is positive from the DC grid into the AC grid.

Under dc the losses are loss0, g_dc, loss_p, and loss_i times abs(p). `rating` and `imax` then limit
abs(p), the reactive limits and set-points and `s_set` are ignored, and q, q_conv and vm read 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Injection, Output
from coneopf.compiler.point import Point
from coneopf.devices import converter, droop, vsc_controls
from coneopf.devices.bus import P_BALANCE, Q_BALANCE, magnitude
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.devices.series import Terminal, beyond, limit_current, series_current, size
from coneopf.network.inputs import TableView
from coneopf.network.schema import NAME, STATUS, Array, Column, Schema, limits, rating, reference

LOSSES = (
    Column("loss0", "MW", 0.0, minimum=0.0),
    Column("loss_p", "", 0.0, minimum=0.0, maximum=1.0),  # times abs(active power)
    Column("loss_i", "pu", 0.0, minimum=0.0),  # times the current
    Column("loss_i2", "pu", 0.0, minimum=0.0),  # times its square
)


def _rules(vsc: TableView) -> Iterator[tuple[Array, str]]:
    yield from converter.rules(vsc)
    yield from vsc_controls.rules(vsc)
    yield (vsc.loss_i > 0) & (vsc.vmax == np.inf), "vsc.loss_i needs a finite vmax"
    yield vsc.tap == 0, "vsc.tap is 0; it is 1 without a transformer"


SCHEMA = Schema(
    "vsc",
    (
        reference("bus", "bus"),
        reference("dc_bus", "dc_bus"),
        *converter.COLUMNS,
        *limits("pmin", "pmax", "MW"),
        rating("imax", "MVA"),
        Column("b_filter", "pu", 0.0),
        Column("r_transformer", "pu", 0.0, minimum=0.0),
        Column("x_transformer", "pu", 0.0),
        Column("tap", "", 1.0, minimum=0.0),
        *LOSSES,
        *vsc_controls.COLUMNS,
        droop.COLUMN,
        STATUS,
        NAME,
    ),
    ranges=(*converter.RANGES, ("pmin", "pmax")),
    rules=_rules,
)


def _two_currents(vsc: TableView) -> Array:
    """Without a filter, one current flows through both the reactor and the transformer."""
    return np.asarray((vsc.b_filter != 0) & ((vsc.r_transformer != 0) | (vsc.x_transformer != 0)))


def _inner_weight(vsc: TableView) -> Array:
    """The size of all that the converter's own current flows through."""
    shared = size(vsc.r_transformer, vsc.x_transformer) * ~_two_currents(vsc)
    weight: Array = size(vsc.r, vsc.x) + vsc.loss_i2 + shared
    return weight


def _highest_voltage(block: Block) -> Value:
    return block.table("vsc").vmax if block.options.ac else 1.0


def stamp(block: Block) -> None:
    vsc, base = block.table("vsc"), block.base_mva
    on, bus, dc_bus = vsc.in_service(), vsc.rows_of("bus"), vsc.rows_of("dc_bus")
    ac, w_bus, w_dc = on & block.options.ac, block["bus.w"][bus], block["dc_bus.w"][dc_bus]
    p = block.variable("vsc.p_conv", on, "MW")
    block.within("vsc.p_conv", p, "pmin", "pmax", on)
    inner = converter.terminal(block, "vsc", p, w_dc, on)

    split, weight = ac & _two_currents(vsc), _inner_weight(vsc)
    l = series_current(block, "vsc.l", inner, weight, ac & ((weight > 1e-12) | (vsc.imax > 0)))
    if block.options.ac:
        limit_current(block, "vsc.imax", l, on)
    else:
        block.circle("vsc.imax", [p], on)
    w, p_filter, q = beyond(inner, l, vsc.r, vsc.x)
    filtered = Terminal(w, p_filter, q + w * vsc.b_filter)
    z_transformer = size(vsc.r_transformer, vsc.x_transformer)
    l_outer = (
        series_current(block, "vsc.l_transformer", filtered, z_transformer, split) + l * ~split
    )
    outer = beyond(filtered, l_outer, vsc.r_transformer, vsc.x_transformer)
    block.zero("vsc.voltage_drop", outer.w - w_bus / vsc.tap**2, ac)

    loss = l * vsc.loss_i2 + _linear_losses(block, inner, on) + vsc.loss0 * on / base
    p_dc = block.define("vsc.p_dc", p + loss + w_dc * (vsc.g_dc * on / base), on, "MW")
    block.inject(P_BALANCE, bus, block.define("vsc.p", outer.p, on, "MW"))
    block.inject(Q_BALANCE, bus, block.define("vsc.q", outer.q, on, "MVAr"))
    block.inject(DC_BALANCE, dc_bus, -p_dc)
    block.loss("vsc.p_loss", p_dc - outer.p, on)
    vsc_controls.hold(block, Terminal(w_bus, outer.p, outer.q), w_dc, on)
    vsc_controls.hold_apparent_power(block, inner, on)


def _linear_losses(block: Block, inner: Terminal, on: Array) -> Affine:
    """Both follow a magnitude, so neither direction of flow can create energy."""
    vsc = block.table("vsc")
    power = block.norm_cone("vsc.abs_p", [inner.p], on & (vsc.loss_p > 0), vsc.loss_p)
    flow, lossy = [inner.p, inner.q], on & (vsc.loss_i > 0)
    highest = _highest_voltage(block)
    current = block.norm_over_root("vsc.abs_s", flow, inner.w, highest, lossy, vsc.loss_i)
    return power * vsc.loss_p + current * vsc.loss_i


class Converter(NamedTuple):
    """In per unit: the voltage and output at its AC terminal, and its intake from the DC grid."""

    vm: Array
    p: Array
    q: Array
    p_dc: Array


def behind_station(vsc: TableView, vm: Array, s: Array, w_dc: Array, base_mva: float) -> Converter:
    """The converter that delivers the complex power s into an AC bus at the voltage vm."""
    v: Array = vm / vsc.tap
    current: Array = s.conj() / v
    v = v + (vsc.r_transformer + 1j * vsc.x_transformer) * current
    current = current + 1j * vsc.b_filter * v
    v = v + (vsc.r + 1j * vsc.x) * current
    power, idle = v * current.conj(), vsc.loss0 + vsc.g_dc * w_dc
    loss = (
        vsc.loss_p * abs(power.real) + vsc.loss_i * abs(current) + vsc.loss_i2 * abs(current) ** 2
    )
    return Converter(abs(v), power.real, power.imag, power.real + loss + idle / base_mva)


def _work_back(point: Point) -> Converter:
    vsc, s = point.table("vsc"), point.pu("vsc.p") + 1j * point.pu("vsc.q")
    vm = point["bus.vm"][..., vsc.rows_of("bus")]
    w_dc = point.pu("dc_bus.w")[..., vsc.rows_of("dc_bus")]
    found = behind_station(vsc, vm, s, w_dc, point.base_mva)
    return Converter(*(np.where(vsc.in_service(), part, 0.0) for part in found))


def _exact(point: Point) -> Iterator[Injection]:
    vsc = point.table("vsc")
    yield P_BALANCE, vsc.rows_of("bus"), point.pu("vsc.p")
    yield Q_BALANCE, vsc.rows_of("bus"), point.pu("vsc.q")
    yield DC_BALANCE, vsc.rows_of("dc_bus"), -_work_back(point).p_dc


def _fictitious(point: Point, reactive: bool) -> Array:
    vsc, gap = point.table("vsc"), point.cone_gap
    outer_gap = np.where(vsc.b_filter != 0, gap("vsc.l_transformer"), gap("vsc.l"))
    if reactive:
        return np.asarray(point.base_mva * (vsc.x * gap("vsc.l") + vsc.x_transformer * outer_gap))
    series = (vsc.r + vsc.loss_i2) * gap("vsc.l") + vsc.r_transformer * outer_gap
    highest = _highest_voltage(point.block)
    current_gap = np.where(highest > 0, gap("vsc.abs_s") / highest, 0.0)
    linear = vsc.loss_p * gap("vsc.abs_p") + vsc.loss_i * current_gap
    return np.asarray(point.base_mva * (series + linear))


def _cone_gap(point: Point) -> Array:
    """A current that flows through no impedance and causes no loss is left out."""
    matters = _inner_weight(point.table("vsc")) > 1e-12
    return np.asarray(
        np.maximum(point.cone_gap("vsc.l") * matters, point.cone_gap("vsc.l_transformer"))
    )


def _q_mismatch(point: Point) -> Array:
    """The larger of the errors in the converter's reactive power and in a held apparent power."""
    error = point.pu("vsc.q_conv") - _work_back(point).q
    missing = point.cone_gap(vsc_controls.HELD_SIZE)
    return np.asarray(np.where(missing > np.abs(error), missing, error) * point.base_mva)


def _modulation(point: Point) -> Array:
    w_dc = point.pu("dc_bus.w")[..., point.table("vsc").rows_of("dc_bus")]
    return converter.modulation(point.table("vsc"), point.pu("vsc.w"), w_dc)


DEVICE = Device(
    "vsc",
    stamp,
    SCHEMA,
    {
        "vsc.vm": Output("pu", lambda point: magnitude(point, "vsc.w")),
        "vsc.m": Output("", _modulation),
        "vsc.cone_gap": Output("pu", _cone_gap),
        "vsc.p_fictitious": Output("MW", lambda point: _fictitious(point, reactive=False)),
        "vsc.q_fictitious": Output("MVAr", lambda point: _fictitious(point, reactive=True)),
        "vsc.q_mismatch": Output("MVAr", _q_mismatch),
    },
    _exact,
    vsc_controls.verify,
    {"vsc.p_conv": droop.ROLE},
    droop.consequences,
)
