"""Line-commutated HVDC links, from a rectifier (r) to an inverter (i).

The link is not convex. These rows relax it, and `sol.recover()` makes it exact. In per unit of the
highest DC voltage: u = Vd^2, l = Id^2, e = Vd0^2, t = tap^2, and X = bridges times rc.

The limits on the firing angles are exact in these squares. The current and Q become cones, Q is
bounded by eight tangents and a chord, and McCormick's envelope surrounds the product of t and the
squared AC voltage.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from coneopf.compiler.affine import Affine, Value
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Injection, Output, Role
from coneopf.compiler.point import Point
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.converter import require_ac
from coneopf.devices.product import times_voltage
from coneopf.network.inputs import TableView
from coneopf.network.schema import NAME, STATUS, Array, Column, Schema, limits, reference

BUSES = {"r": "from_bus", "i": "to_bus"}
CUTS = 8
# The mean DC voltage of a six-pulse bridge, for each volt between AC lines.
BRIDGE = 3 * np.sqrt(2) / np.pi


def _rules(lcc: TableView) -> Iterator[tuple[Array, str]]:
    for column in ("pmax", "vd_max", "tap_max"):
        yield lcc[column] == np.inf, f"lcc.{column} must be finite"
    for column in ("r", "ac_kv", "vd_min", "tap_min"):
        yield lcc[column] <= 0, f"lcc.{column} must be above 0"
    yield lcc.pmin < 0, "an LCC link carries power one way: lcc.pmin must be at least 0"
    yield (
        (lcc.alpha_min < 0) | (lcc.alpha_max >= np.pi / 2),
        "firing angles lie from 0 to pi/2 radians",
    )


SCHEMA = Schema(
    "lcc",
    (
        reference("from_bus", "bus"),
        reference("to_bus", "bus"),
        *limits("pmin", "pmax", "MW", (0.0, None)),
        *limits("vd_min", "vd_max", "kV", (None, None)),
        Column("ac_kv", "kV"),
        Column("r", "ohm"),  # of the whole DC circuit
        Column("rc", "ohm", 0.0, minimum=0.0),  # of one bridge
        Column("bridges", default=1, kind="integer", minimum=1),
        *limits("alpha_min", "alpha_max", "rad", (0.08, 0.35)),
        *limits("tap_min", "tap_max", "", (None, None)),
        # At each end: filters, in MVAr at 1 per unit, and the range of adjustable compensation.
        *(Column(f"filter_{end}", "MVAr", 0.0) for end in BUSES),
        *(
            column
            for end in BUSES
            for column in limits(f"qmin_{end}", f"qmax_{end}", "MVAr", (0.0, 0.0))
        ),
        STATUS,
        NAME,
    ),
    ranges=(
        *((f"{name}min", f"{name}max") for name in ("p", "vd_", "alpha_", "tap_")),
        *((f"qmin_{end}", f"qmax_{end}") for end in BUSES),
    ),
    rules=_rules,
)


class _PerUnit(NamedTuple):
    kv: Array
    R: Value
    X: Value
    kappa: Value  # e = kappa t w
    u_min: Value
    u_max: Value


def _per_unit(block: Block) -> _PerUnit:
    lcc, kv = block.table("lcc"), block.first.lcc.vd_max
    ohm = block.base_mva / kv**2
    kappa = (BRIDGE * lcc.bridges * lcc.ac_kv / kv) ** 2
    return _PerUnit(
        kv,
        lcc.r * ohm,
        lcc.bridges * lcc.rc * ohm,
        kappa,
        (lcc.vd_min / kv) ** 2,
        (lcc.vd_max / kv) ** 2,
    )


def stamp(block: Block) -> None:
    lcc, pu = block.table("lcc"), _per_unit(block)
    require_ac(block, "lcc")
    on = lcc.in_service()
    p, l, u = (
        block.variable("lcc.p_r", on, "MW"),
        block.variable("lcc.l", on),
        block.variable("lcc.u", on),
    )
    block.within("lcc.p_r", p, "pmin", "pmax", on)
    block.loss_cone("lcc.l", l, u, [p], on, pu.R)
    block.tighten("lcc.current", p * (lcc.pmax / block.base_mva / pu.u_min) - l, on)
    p_i = block.define("lcc.p_i", p - l * pu.R, on, "MW")
    block.nonneg("lcc.p_i.min", p_i, on)
    _converter(block, "r", p, u, l, on)
    _converter(block, "i", p_i, u - (p + p_i) * pu.R, l, on)
    block.inject(P_BALANCE, lcc.rows_of("from_bus"), -p)
    block.inject(P_BALANCE, lcc.rows_of("to_bus"), p_i)
    block.loss("lcc.p_loss", l * pu.R, on)


def _converter(block: Block, end: str, p: Affine, u: Affine, l: Affine, on: Array) -> None:
    lcc, pu, base = block.table("lcc"), _per_unit(block), block.base_mva
    buses, X = lcc.rows_of(BUSES[end]), pu.X
    block.between(f"lcc.u_{end}", pu.u_min, u, pu.u_max, on)
    block.variable(f"lcc.t_{end}", on, sets=f"lcc.tap_{end}")
    e = times_voltage(block, f"lcc.t_{end}", lcc.tap_min**2, lcc.tap_max**2, buses, on) * pu.kappa
    fired = u + p * (2 * X) + l * X**2  # (Vd0 cos(alpha))^2
    block.nonneg(f"lcc.alpha_max_{end}", fired - e * np.cos(lcc.alpha_max) ** 2, on)
    block.nonneg(f"lcc.alpha_min_{end}", e * np.cos(lcc.alpha_min) ** 2 - fired, on)

    # Both cones are tight at an exact point. The first is the stronger, the second is smooth at
    # zero current, so it is the one that recovery pulls on.
    q = block.variable(f"lcc.q_{end}", on, "MVAr")
    block.tighten_cone(f"lcc.q_{end}.cone", (e - u) * 10.0, l / 10.0, [q], on)
    block.loss_cone(f"lcc.apparent_{end}", l, e, [p, q], on, X + pu.R)
    if block.options.held:  # the equation has two roots; in a relaxation the tangents choose
        block.nonneg(f"lcc.q_{end}.min", q, on)

    # q = u g(p/u) with g convex: tangents for the least firing angle, a chord for the greatest.
    y_max = lcc.pmax / base / pu.u_min
    for k in range(CUTS):
        y = y_max * (k / (CUTS - 1))
        slope = _tan_phi(y, X, lcc.alpha_min)
        bend = y * X * (1 + X * y) / np.cos(lcc.alpha_min) ** 2 / slope
        block.tighten(f"lcc.q_{end}.tangent{k}", q - p * (slope + bend) + u * (y * bend), on)
    block.tighten(f"lcc.q_{end}.chord", p * _tan_phi(y_max, X, lcc.alpha_max) - q, on)

    extra = block.variable(f"lcc.compensation_{end}", on, "MVAr")
    block.within(f"lcc.compensation_{end}", extra, f"qmin_{end}", f"qmax_{end}", on)
    filters = block["bus.w"][buses] * (lcc[f"filter_{end}"] * on / base)
    block.inject(Q_BALANCE, buses, block.define(f"lcc.support_{end}", extra + filters, on) - q)


def _tan_phi(y: Value, X: Value, alpha: Value) -> Value:
    return np.sqrt((1 + X * y) ** 2 / np.cos(alpha) ** 2 - 1 + 1e-18)


class _End(NamedTuple):
    """By the exact equations, from the rectifier's power and DC voltage, the tap and the AC bus."""

    current: Array
    vd: Array
    vd0: Array
    alpha: Array
    phi: Array


def _exact_end(point: Point, end: str) -> _End:
    lcc, pu = point.table("lcc"), _per_unit(point.block)
    rectifier = np.sqrt(point.pu("lcc.u"))
    current = point.pu("lcc.p_r") / rectifier
    vd = rectifier - pu.R * current * (end == "i")
    vd0 = np.sqrt(
        pu.kappa * point.pu(f"lcc.t_{end}") * point.pu("bus.w")[..., lcc.rows_of(BUSES[end])]
    )
    alpha, phi = (np.arccos(np.minimum(v / vd0, 1.0)) for v in (vd + pu.X * current, vd))
    return _End(*(np.where(lcc.in_service(), v, 0.0) for v in (current, vd, vd0, alpha, phi)))


def _exact(point: Point) -> Iterator[Injection]:
    for end, sign in (("r", -1.0), ("i", 1.0)):
        exact, buses = _exact_end(point, end), point.table("lcc").rows_of(BUSES[end])
        p = exact.vd * exact.current
        yield P_BALANCE, buses, sign * p
        yield Q_BALANCE, buses, point.pu(f"lcc.support_{end}") - p * np.tan(exact.phi)


def _tap_mismatch(point: Point) -> Array:
    """The error in Vd0^2, as power at 1 per unit of current. An idle link shows it nowhere else."""
    if "lcc.t_r.product" not in point.block.named:  # no link is in service
        return np.zeros_like(point.pu("lcc.p_r"))
    kappa = _per_unit(point.block).kappa
    errors = [
        kappa * point.pu(f"lcc.t_{end}.product") - _exact_end(point, end).vd0 ** 2 for end in BUSES
    ]
    return np.asarray(np.abs(errors).max(axis=0) * point.base_mva)


def _result(end: str, name: str, point: Point) -> Array:
    kv = _per_unit(point.block).kv
    if name == "tap":
        return np.sqrt(point.pu(f"lcc.t_{end}"))
    if name == "vac":
        lcc = point.table("lcc")
        return point["bus.vm"][..., lcc.rows_of(BUSES[end])] * lcc.ac_kv
    unit = {"vd": kv, "current": point.base_mva / kv}.get(name, 1.0)
    return cast(Array, getattr(_exact_end(point, end), name) * unit)


_UNITS = {"alpha": "rad", "phi": "rad", "vd": "kV", "vac": "kV", "tap": ""}

DEVICE = Device(
    "lcc",
    stamp,
    SCHEMA,
    {
        **{
            f"lcc.{name}_{end}": Output(unit, partial(_result, end, name))
            for name, unit in _UNITS.items()
            for end in BUSES
        },
        "lcc.current": Output("kA", partial(_result, "r", "current")),
        "lcc.cone_gap": Output("pu", lambda point: point.cone_gap("lcc.l")),
        "lcc.p_fictitious": Output(
            "MW", lambda point: point.absorbed("lcc.l", _per_unit(point.block).R)
        ),
        "lcc.q_mismatch": Output("MVAr", _tap_mismatch),
    },
    _exact,
    roles={"lcc.p_r": Role("held", corrective="lcc.p_r")},
)
