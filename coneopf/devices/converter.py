"""What VSC stations and STATCOMs share: a converter behind a series impedance r + jx."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from coneopf.compiler.affine import Affine
from coneopf.compiler.block import Block
from coneopf.devices.series import Terminal
from coneopf.errors import InputError
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, limits, rating

COLUMNS = (
    rating("rating", "MVA"),
    Column("r", "pu", 0.0, minimum=0.0),
    Column("x", "pu", 0.0),
    # The switching loss at 1 per unit of DC voltage, which it follows squared.
    Column("g_dc", "MW", 0.0, minimum=0.0),
    # Limits at the converter's own AC terminal.
    *limits("qmin", "qmax", "MVAr"),
    Column("vmin", "pu", 0.0, minimum=0.0, limit="lower"),
    Column("vmax", "pu", np.inf, minimum=0.0, limit="upper"),
    # The modulation index, and the line-to-line and pole-to-pole base voltages that it needs.
    Column("m_min", "pu", 0.0, minimum=0.0, limit="lower"),
    Column("m_max", "pu", np.inf, minimum=0.0, limit="upper"),
    Column("ac_kv", "kV", 0.0, minimum=0.0),
    Column("dc_kv", "kV", 0.0, minimum=0.0),
)
RANGES = (("qmin", "qmax"), ("vmin", "vmax"), ("m_min", "m_max"))


def rules(converter: TableView) -> Iterator[tuple[Array, str]]:
    modulated = (converter.m_min > 0) | (converter.m_max < np.inf)
    yield (
        modulated & ((converter.ac_kv == 0) | (converter.dc_kv == 0)),
        "limits on the modulation index need the base voltages ac_kv and dc_kv",
    )


def _full_modulation(converter: TableView) -> Array:
    """The squared ratio of AC to DC voltage, in per unit, at a modulation index of 1."""
    ratio: Array = 3 / 8 * (converter.dc_kv / converter.ac_kv) ** 2
    return ratio


def terminal(block: Block, name: str, p: Affine, w_dc: Affine, on: Array) -> Terminal:
    """The converter's voltage and reactive output beside its active output p, with their limits."""
    converter, ac = block.table(name), on & block.options.ac
    w = block.variable(f"{name}.w", ac, sets=f"{name}.vm")
    q = block.variable(f"{name}.q_conv", ac, "MVAr")
    block.within(f"{name}.w", w, "vmin", "vmax", ac)
    block.within(f"{name}.q_conv", q, "qmin", "qmax", ac)
    block.circle(f"{name}.rating", [p, q], on)
    full = w_dc * _full_modulation(converter)
    if block.needs(f"{name}.m_min", limited := ac & (converter.m_min > 0)):
        block.nonneg(f"{name}.m_min", w - full * converter.m_min**2, limited)
    if block.needs(f"{name}.m_max", limited := ac & (converter.m_max < np.inf)):
        block.nonneg(f"{name}.m_max", full * converter.m_max**2 - w, limited)
    return Terminal(w, p, q)


def modulation(converter: TableView, w: Array, w_dc: Array) -> Array:
    """nan without base voltages."""
    return cast(Array, np.sqrt(w / (w_dc * _full_modulation(converter))))


def require_ac(block: Block, table: str) -> None:
    """Refuse the dc formulation for a device that works through reactive power.

    Stamps call this, so that it also sees rows that a scenario or an update switches on.
    """
    if not block.options.ac:
        for row in np.nonzero(block.table(table).in_service())[-1][:1]:
            raise InputError(
                f"{block.network.label(table, row)}: the dc formulation cannot represent it; "
                f'use loop or soc, or set "{table}.status" to 0'
            )
