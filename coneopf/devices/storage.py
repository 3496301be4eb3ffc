"""Storage. Its power p is positive when it discharges."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compiler.device import Carry, Device, Output
from coneopf.compiler.handover import Handover
from coneopf.compiler.point import Point
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.magnitude import absolute
from coneopf.devices.reserve import OFFER_COLUMNS
from coneopf.network.inputs import TableView
from coneopf.network.schema import (
    NAME,
    STATUS,
    Array,
    Column,
    Schema,
    limits,
    rating,
    reference,
    set_point,
)


def _rules(store: TableView) -> Iterator[tuple[Array, str]]:
    yield (store.eta_charge == 0) | (store.eta_discharge == 0), "an efficiency must be above 0"
    yield store.initial > store.emax, "storage.initial ({initial:g}) is above emax ({emax:g})"
    yield store.final > store.emax, "storage.final ({final:g}) is above emax ({emax:g})"
    yield store.final < store.emin, "storage.final ({final:g}) is below emin ({emin:g})"


SCHEMA = Schema(
    "storage",
    (
        reference("bus", "bus"),
        *limits("pmin", "pmax", "MW", (None, None)),
        *limits("emin", "emax", "MWh", (0.0, None)),
        Column("eta_charge", "", 1.0, minimum=0.0, maximum=1.0),
        Column("eta_discharge", "", 1.0, minimum=0.0, maximum=1.0),
        # The energy before the first period. Without it, that equals the energy after the last.
        set_point("initial", "MWh", minimum=0.0),
        # The energy after the last period, which is otherwise free.
        set_point("final", "MWh", minimum=0.0),
        STATUS,
        # The converter between the store and its bus.
        *limits("qmin", "qmax", "MVAr", (0.0, 0.0)),
        rating("rating", "MVA"),
        Column("r", "pu", 0.0, minimum=0.0),
        Column("loss0", "MW", 0.0, minimum=0.0),
        *OFFER_COLUMNS,
        # For how long it must be able to deliver the reserve that it holds.
        Column("reserve_hours", "h", 1.0, minimum=0.0),
        NAME,
    ),
    ranges=(("pmin", "pmax"), ("emin", "emax"), ("qmin", "qmax")),
    rules=_rules,
)


def _loss_share(store: TableView) -> Array:
    share: Array = (1 / store.eta_discharge - store.eta_charge) / 2
    return share


def stamp(block: Block) -> None:
    store, clock = block.table("storage"), block.clock("storage")
    on, always = store.in_service(), np.ones(len(store), dtype=bool)
    p = block.variable("storage.p", on, "MW")
    block.within("storage.p", p, "pmin", "pmax", on)
    delivered = _converter(block, p, on)
    # It keeps its energy while it is out of service.
    energy = block.variable("storage.energy", always, "MWh")
    block.within("storage.energy", energy, "emin", "emax", always)

    # discharge / eta_discharge - charge * eta_charge, in terms of p and abs(p)
    size = absolute(block, "storage", p, on, _loss_share(store))
    drawn = p * ((1 / store.eta_discharge + store.eta_charge) / 2) + size * _loss_share(store)
    given = clock.is_first & ~np.isnan(store.initial)
    before = block.earlier("storage.energy", ~given) + np.where(
        given, store.initial / block.base_mva, 0.0
    )
    block.zero("storage.state", before - drawn * clock.hours - energy, always)
    block.equal_where_set("storage.final", energy, store.final / block.base_mva, clock.is_last)
    block.loss("storage.p_loss", drawn - delivered, on)


def _converter(block: Block, p: Affine, on: Array) -> Affine:
    """Inject what is left of p after the converter's losses, and return it."""
    store, ac = block.table("storage"), on & block.options.ac
    bus, q = store.rows_of("bus"), constant(np.zeros(len(store)))
    if block.needs("storage.q_conv", reactive := ac & ((store.qmin != 0) | (store.qmax != 0))):
        q = block.variable("storage.q_conv", reactive, sets="storage.q")
        block.within("storage.q_conv", q, "qmin", "qmax", reactive)
        block.inject(Q_BALANCE, bus, q)
    p = p - store.loss0 * on / block.base_mva
    if block.needs("storage.l", lossy := ac & (store.r > 0)):
        l = block.variable("storage.l", lossy)
        p = p - l * store.r
        block.loss_cone("storage.l", l, block["bus.w"][bus], [p, q], lossy, store.r)
    block.circle("storage.rating", [p, q], on)
    block.inject(P_BALANCE, bus, p)
    block.define("storage.q", q, on, "MVAr")
    return block.define("storage.p_bus", p, on, "MW")


def _simultaneous(point: Point) -> Array:
    """The power that it both charges and discharges at once, which only wastes energy."""
    return np.maximum(point.cone_gap("storage.abs_p"), 0.0) * point.base_mva / 2


def _wasted(point: Point) -> Array:
    store = point.table("storage")
    cycled = 2 * _simultaneous(point) * _loss_share(store)
    return np.asarray(cycled + point.absorbed("storage.l", store.r))


def _power(point: Point, sign: float) -> Array:
    return np.maximum(sign * point["storage.p"], 0.0) + _simultaneous(point)


def _carry(window: Handover) -> Iterator[Carry]:
    """A cyclic store ends every later window as it ended the first, which is as it began."""
    low, high = window.planned("storage.emin"), window.planned("storage.emax")
    energy = window.planned("storage.energy").clip(low, high)
    yield "storage.initial", True, energy[len(window.hours) - 1]
    cyclic = np.isnan(window["storage.initial"][0]) & np.isnan(window.planned("storage.final")[-1])
    yield "storage.final", cyclic, energy[-1]


DEVICE = Device(
    "storage",
    stamp,
    SCHEMA,
    {
        "storage.charge": Output("MW", lambda point: _power(point, -1.0)),
        "storage.discharge": Output("MW", lambda point: _power(point, 1.0)),
        "storage.simultaneous": Output("MW", _simultaneous),
        "storage.p_fictitious": Output("MW", _wasted),
        "storage.p_mismatch": Output("MW", _wasted),
    },
    carry=_carry,
)
