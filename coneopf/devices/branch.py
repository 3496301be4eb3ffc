"""Lines and transformers: a tap and phase shift at the from end, then a pi section."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Injection, Output, Role
from coneopf.compiler.point import Point
from coneopf.devices import branch_bounds, branch_limits, islands, phase_shifter, tap_changer
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.loops import LOOP, angle_across, bus_angle_difference
from coneopf.devices.pi_section import end_powers, turns
from coneopf.devices.series import Terminal, beyond, limit_current, series_current, size
from coneopf.network.inputs import TableView
from coneopf.network.schema import NAME, STATUS, Array, Column, Schema, limits, rating, reference


def _rules(branch: TableView) -> Iterator[tuple[Array, str]]:
    yield branch.from_bus == branch.to_bus, "both ends are on the same bus"
    yield from tap_changer.rules(branch)
    yield from phase_shifter.rules(branch)


SCHEMA = Schema(
    "branch",
    (
        reference("from_bus", "bus"),
        reference("to_bus", "bus"),
        Column("r", "pu", 0.0),
        Column("x", "pu"),
        Column("b", "pu", 0.0),
        rating("rate_a", "MVA"),
        Column("rate_b", "MVA", 0.0, modelled=False),
        Column("rate_c", "MVA", 0.0, modelled=False),
        Column("tap", "", 1.0, minimum=0.0),
        Column("shift", "deg", 0.0),
        *tap_changer.COLUMNS,
        STATUS,
        *limits("angmin", "angmax", "deg", (-360.0, 360.0)),
        *phase_shifter.COLUMNS,
        NAME,
    ),
    ranges=(("angmin", "angmax"), ("tap_min", "tap_max"), ("shift_min", "shift_max")),
    rules=_rules,
)


def stamp(block: Block) -> None:
    branch = block.table("branch")
    on, f, t = branch.in_service(), branch.rows_of("from_bus"), branch.rows_of("to_bus")
    r, x, tap = branch.r, branch.x, tap_changer.ratio(branch)
    shift = phase_shifter.phase(block, on)

    if block.options.ac:
        w = block["bus.w"]
        ws, wt, charging = tap_changer.behind_tap(block, w[f], tap, on), w[t], branch.b / 2
        p, q = block.variable("branch.p", on), block.variable("branch.q", on)
        sending = Terminal(ws, p, q)
        l = series_current(block, "branch.l", sending, size(r, x), on)
        w_end, p_end, q_end = beyond(sending, l, r, x)
        block.zero("branch.voltage_drop", w_end - wt, on)
        # A bus's voltage outlives the branch, so charging needs the branch's own status.
        q_from, q_to = q - ws * (charging * on), -q_end - wt * (charging * on)
        p_to, p_loss, q_loss = -p_end, l * r, l * x
        # V_from conj(V_to) = tap e^(j shift) (real + j imag)
        real = block.define("branch.real", ws - p * r - q * x, on)
        imag = block.define("branch.imag", p * x - q * r, on)
        block.inject(Q_BALANCE, f, -q_from)
        block.inject(Q_BALANCE, t, -q_to)
        if block.options.ratings == "current":
            limit_current(block, "branch.rate_a", l, on)
        elif block.options.ratings == "receiving":
            block.circle("branch.rate_a", [p_end, q_end], on)
        else:
            block.circle("branch.rate_a", [p, q_from], on)
            block.circle("branch.rate_a", [p_end, q_to], on, "branch.rate_a.to")
    else:
        p = block.variable("branch.p", on)
        p_to = -p
        real, imag = constant(1 / tap), p * x
        q_from = q_to = p_loss = q_loss = constant(0.0)

    block.inject(P_BALANCE, f, -p)
    block.inject(P_BALANCE, t, -p_to)
    angle = block.angle(LOOP, bus_angle_difference(block) - shift, real, imag, on, tap) + shift
    block.define("branch.across", angle, on)
    if block.options.ac:
        branch_limits.ac_angles(block, on, real, imag, tap)
    else:
        branch_limits.dc_limits(block, on, p, angle)
    block.define("branch.p_from", p, on, "MW")
    block.define("branch.p_to", p_to, on, "MW")
    block.loss("branch.p_loss", p_loss, on)
    for name, flow in (("q_from", q_from), ("q_to", q_to), ("q_loss", q_loss)):
        block.define(f"branch.{name}", flow, on, "MVAr")


def _exact(point: Point) -> Iterator[Injection]:
    """Flows from the complex bus voltages and Ohm's law."""
    branch = point.table("branch")
    on, f, t = branch.in_service(), branch.rows_of("from_bus"), branch.rows_of("to_bus")
    v = point["bus.vm"] * np.exp(1j * np.deg2rad(point["bus.va"]))
    vs, vt, z = v[..., f] / turns(point), v[..., t], branch.r + 1j * branch.x
    # Without impedance the voltages say nothing of the current, so the modelled one stands.
    modelled = np.conj((point.pu("branch.p_from") + 1j * point.pu("branch.q_from")) / vs)
    current = np.where(z == 0, modelled - 0.5j * branch.b * vs, (vs - vt) / z)
    for rows, power in zip((f, t), end_powers(vs, vt, current, branch.b), strict=True):
        yield P_BALANCE, rows, np.where(on, -power.real, 0.0)
        yield Q_BALANCE, rows, np.where(on, -power.imag, 0.0)


DEVICE = Device(
    "branch",
    stamp,
    SCHEMA,
    {
        "branch.tap": Output("", tap_changer.chosen_ratio),
        "branch.shift": Output("deg", phase_shifter.chosen_shift),
        "branch.loading": Output("%", branch_limits.loading),
        "branch.angle": Output("deg", lambda point: np.rad2deg(angle_across(point))),
        "branch.cone_gap": Output("pu", lambda point: point.cone_gap("branch.l")),
        "branch.p_fictitious": Output(
            "MW", lambda point: point.absorbed("branch.l", point.table("branch").r)
        ),
        "branch.q_fictitious": Output(
            "MVAr", lambda point: point.absorbed("branch.l", point.table("branch").x)
        ),
    },
    _exact,
    roles={phase_shifter.PHASE: Role("held")},
    consequences=islands.beyond_bridge,
    bounds=branch_bounds.bounds,
)
