"""Set-points that VSC stations hold. Each is free unless it is given.

A held voltage must lie within its bus's limits, and one bus cannot be held at two voltages.
Conflicts between stations are looked for only in the network given to `compile`. In a scenario,
update or sample they show at most as an infeasible status.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, take
from coneopf.compiler.block import Block
from coneopf.devices.dc_bus import grids
from coneopf.devices.series import Terminal
from coneopf.errors import InputError
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, set_point

# Powers are into the AC bus. Holding vdc_set makes the station a DC slack.
COLUMNS = (
    set_point("p_set", "MW"),
    set_point("q_set", "MVAr"),
    set_point("vac_set", "pu", minimum=0.0),
    set_point("vdc_set", "pu", minimum=0.0),
    # The apparent power at the converter's own terminal.
    set_point("s_set", "MVA", minimum=0.0),
)
HELD_SIZE = "vsc.held_s"
_HELD_VOLTAGES = {"vac_set": "bus", "vdc_set": "dc_bus"}


def hold(block: Block, at_bus: Terminal, w_dc: Affine, on: Array) -> None:
    vsc, base, ac = block.table("vsc"), block.base_mva, on & block.options.ac
    block.equal_where_set("vsc.p_set", at_bus.p, vsc.p_set / base, on)
    block.equal_where_set("vsc.q_set", at_bus.q, vsc.q_set / base, ac)
    block.equal_where_set("vsc.vac_set", at_bus.w, vsc.vac_set**2, ac)
    block.equal_where_set("vsc.vdc_set", w_dc, vsc.vdc_set**2, on)


def hold_apparent_power(block: Block, inner: Terminal, on: Array) -> None:
    """The circle is relaxed to its disc. What is missing counts as power, hence the weight of 1."""
    vsc = block.table("vsc")
    held = on & block.options.ac & ~np.isnan(vsc.s_set)
    size = block.norm_cone(HELD_SIZE, [inner.p, inner.q], held, np.ones(len(vsc)))
    block.equal_where_set("vsc.s_set", size, vsc.s_set / block.base_mva, held)


def rules(vsc: TableView) -> Iterator[tuple[Array, str]]:
    for power, voltage in (("p_set", "vdc_set"), ("q_set", "vac_set")):
        yield (
            ~np.isnan(vsc[power]) & ~np.isnan(vsc[voltage]),
            f"contradictory controls: a station can hold {power} or {voltage}, not both",
        )
    for column, table in _HELD_VOLTAGES.items():
        bus, rows = vsc.beside(table), vsc.rows_of(table)
        yield (
            (vsc[column] < take(bus.vmin, rows)) | (vsc[column] > take(bus.vmax, rows)),
            f"vsc.{column} ({{{column}:g}}) is outside the voltage limits of its {table}",
        )


def verify(block: Block) -> None:
    network = block.network
    inputs = network.inputs()
    vsc, gen = inputs["vsc"], inputs["dc_gen"]
    on = vsc.in_service()
    for column, table in _HELD_VOLTAGES.items():
        holder: dict[int, int] = {}
        for row in np.flatnonzero(on & ~np.isnan(vsc[column])).tolist():
            other = holder.setdefault(vsc.rows_of(table)[row], row)
            if vsc[column][other] != vsc[column][row]:
                raise InputError(
                    f"contradictory controls: {network.label('vsc', other)} and "
                    f"{network.label('vsc', row)} give one {table} different values of {column}"
                )
    grid = grids(network)
    stations = grid[vsc.rows_of("dc_bus")]
    free = [*stations[on & np.isnan(vsc.p_set)], *grid[gen.rows_of("bus")[gen.in_service()]]]
    for first in np.setdiff1d(stations[on], free)[:1]:
        raise InputError(
            f"contradictory controls: every converter in the DC grid of "
            f"{network.label('dc_bus', int(first))} holds p_set, so none can make up the losses"
        )
