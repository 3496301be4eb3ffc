"""Generators and dispatchable loads, with polynomial costs."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine
from coneopf.compiler.block import Block
from coneopf.compiler.device import Device, Role
from coneopf.devices import commitment, gen_limits, ramps
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.costs import convexity, cost_columns, polynomial_cost
from coneopf.devices.reserve import OFFER_COLUMNS
from coneopf.errors import InputError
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


def _rules(gen: TableView) -> Iterator[tuple[Array, str]]:
    yield convexity(gen, "gen")
    yield convexity(gen, "gen", "q")
    yield gen.pc1 > gen.pc2, "gen.pc1 ({pc1:g}) is above pc2 ({pc2:g})"
    yield from commitment.rules(gen)


SCHEMA = Schema(
    "gen",
    (
        reference("bus", "bus"),
        *limits("pmin", "pmax", "MW", (0.0, None)),
        *limits("qmin", "qmax", "MVAr"),
        STATUS,
        rating("smax", "MVA"),
        *ramps.COLUMNS,
        # Its weight in sharing a mismatch after an outage; pmax if it is not set.
        set_point("agc", "", minimum=0.0),
        *OFFER_COLUMNS,
        *cost_columns(),
        *cost_columns("q", "MVAr"),
        *(Column(name, "MW", 0.0) for name in ("pc1", "pc2")),
        *(Column(name, "MVAr", 0.0) for name in ("qc1min", "qc1max", "qc2min", "qc2max")),
        Column("pg", "MW", 0.0, modelled=False),
        Column("qg", "MVAr", 0.0, modelled=False),
        Column("vg", "pu", 1.0, modelled=False),
        Column("mbase", "MVA", 0.0, modelled=False),
        *commitment.COLUMNS,
        NAME,
        *(Column(name, default="", kind="text", modelled=False) for name in ("type", "fuel")),
    ),
    ranges=(("pmin", "pmax"), ("qmin", "qmax")),
    rules=_rules,
    switched_on=lambda gen: (gen.status > 0) & (gen.commitment != 0),
)


def stamp(block: Block) -> None:
    gen = block.table("gen")
    on, bus = gen.in_service(), gen.rows_of("bus")
    reactive = on & block.options.ac
    pg = block.variable("gen.pg", on, "MW")
    qg = block.variable("gen.qg", reactive, "MVAr")
    block.supply(P_BALANCE, bus, pg)
    block.inject(Q_BALANCE, bus, qg)
    gen_limits.limit_outputs(block, pg, qg)
    block.circle("gen.smax", [pg, qg], on)
    ramps.limit_ramps(block, pg, on)
    _constant_power_factor(block, gen, reactive, pg, qg)
    _capability_slopes(block, gen, reactive, pg, qg)

    priced = gen.given("c2", "c1", "c0") or len(block.table("cost_point"))
    if block.options.objective == "cost" and not priced:
        raise InputError(
            f"{block.network.source or block.network.name} has no generator costs; "
            'set "gen.c1", or choose the objective "loss"'
        )
    running = commitment.running(block)
    polynomial_cost(block, "gen", pg, running * on)
    polynomial_cost(block, "gen", qg, running * reactive, "q")


def _constant_power_factor(block: Block, gen: TableView, on: Array, pg: Affine, qg: Affine) -> None:
    """A dispatchable load draws reactive power in step with active, up to its one nonzero limit."""
    load = on & (gen.pmax == 0) & (gen.pmin < 0)
    if block.needs("gen.power_factor", load):
        q_full = gen.qmin + gen.qmax
        load = load & ((gen.qmin == 0) != (gen.qmax == 0)) & np.isfinite(q_full + gen.pmin)
        block.zero("gen.power_factor", qg - pg * (q_full / gen.pmin), load)


def _capability_slopes(block: Block, gen: TableView, on: Array, pg: Affine, qg: Affine) -> None:
    """MATPOWER's reactive limits through (pc1, qc1) and (pc2, qc2). Four zeros are no curve."""
    curved = on & (gen.pc1 < gen.pc2)
    if block.needs("gen.slope_min", curved):
        base, running = block.base_mva, commitment.running(block)
        stated = (gen.qc1min != 0) | (gen.qc1max != 0) | (gen.qc2min != 0) | (gen.qc2max != 0)
        along = (pg * base - running * gen.pc1) / (gen.pc2 - gen.pc1)
        for side, sign in (("min", 1.0), ("max", -1.0)):
            q1, q2 = gen[f"qc1{side}"] / base, gen[f"qc2{side}"] / base
            inside = (qg - running * q1 - along * (q2 - q1)) * sign
            # A flat side that only repeats qmin or qmax would take a share of its shadow price.
            tighter = gen[f"qc1{side}"] * sign > gen[f"q{side}"] * sign
            block.nonneg(f"gen.slope_{side}", inside, curved & stated & ((q1 != q2) | tighter))


def agc_weights(gen: TableView) -> Array:
    """`gen.agc` where it is set, and else the capacity; 0 out of service."""
    capacity = np.where(gen.pmax < np.inf, np.maximum(gen.pmax, 0.0), 0.0)
    return np.where(gen.in_service(), np.where(np.isnan(gen.agc), capacity, gen.agc), 0.0)


DEVICE = Device(
    "gen",
    stamp,
    SCHEMA,
    carry=ramps.carry,
    verify=ramps.require_reachable,
    roles={
        "gen.pg": Role(
            "agc",
            weight=lambda before, after: agc_weights(before),
            switch=gen_limits.response_range,
        )
    },
)
