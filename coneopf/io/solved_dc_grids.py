"""DC grids and one operating point as PowerModelsACDC's tables: the inverse of `dc_grids`.

The first converter of each grid holds the DC voltage. Monopolar lines beside bipolar ones are
written as bipolar lines with the same losses.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.devices import vsc_controls
from coneopf.devices.dc_branch import resistance
from coneopf.devices.dc_bus import grids
from coneopf.io import dc_grids
from coneopf.io.case_file import Columns
from coneopf.network.network import Network
from coneopf.network.schema import Array

Lookup = Callable[[str], Array]
# A table, the name of something in it, and the rows that have it.
Feature = tuple[str, str, Array | bool]

DC_TABLES = ("dc_bus", "vsc", "dc_branch", "dc_gen")
_HOLDS_POWER, _HOLDS_VOLTAGE = 1, 2


def dc_features_without_place(net: Network) -> list[Feature]:
    vsc = net.vsc
    raised = (vsc.imax > 0) & (vsc.imax < dc_grids.least_current_limit(_power_limits(net)))
    present = {
        "vsc.loss_p": vsc.loss_p > 0,
        "vsc.g_dc": vsc.g_dc > 0,
        "vsc.m_min": vsc.m_min > 0,
        "vsc.m_max": vsc.m_max < np.inf,
        **{f"vsc.{column.name}": ~np.isnan(vsc[column.name]) for column in vsc_controls.COLUMNS},
        "a vsc.imax below the corner of the P and Q limits": raised,
    }
    return [("vsc", feature, rows) for feature, rows in present.items()]


def poles(net: Network) -> int:
    """The file has one number for all its lines."""
    return int(net.dc_branch.poles.max(initial=1))


def solved_dc_tables(net: Network, solved: Lookup) -> dict[str, Columns]:
    builders = {
        "busdc": (net.dc_bus, dc_grids.BUS, _buses),
        "convdc": (net.vsc, dc_grids.CONVERTER, _converters),
        "branchdc": (net.dc_branch, dc_grids.BRANCH, _branches),
        "gendc": (net.dc_gen, dc_grids.GEN, _generators),
    }
    return {
        name: _in_order(build(net, solved), layout, len(table))
        for name, (table, layout, build) in builders.items()
        if len(table)
    }


def dc_remarks(net: Network) -> Iterator[str]:
    if len(net.dc_bus):
        yield "MATPOWER itself ignores the DC grids, whose tables are PowerModelsACDC's."
    if _rated(net).any():
        yield (
            f"{dc_grids.RATING} in convdc is the converter's MVA rating. Only coneopf reads it; "
            "other tools ignore it and solve without that limit."
        )
    if (net.dc_branch.poles != poles(net)).any():
        yield "Monopolar DC lines are written as bipolar lines with the same losses."
    if (net.dc_bus.status <= 0).any():
        yield "DC buses that are out of service have no load, and all on them is switched off."
    if any(net.dc_bus.name):
        yield "Left out: the names of DC buses."


def _in_order(columns: Mapping[str, ArrayLike], layout: str, rows: int) -> Columns:
    return {
        name: np.full(rows, columns[name], dtype=np.float64)
        for name in sorted(columns, key=layout.split().index)
    }


def _buses(net: Network, solved: Lookup) -> dict[str, ArrayLike]:
    bus = net.dc_bus
    return {
        "busdc_i": bus.id,
        "grid": np.unique(grids(net), return_inverse=True)[1] + 1,
        "Pdc": bus.pd * (bus.status > 0),
        "Vdc": solved("dc_bus.vm"),
        "basekVdc": bus.base_kv,
        "Vdcmax": bus.vmax,
        "Vdcmin": bus.vmin,
        "Cdc": 0,
    }


def _branches(net: Network, solved: Lookup) -> dict[str, ArrayLike]:
    line = net.dc_branch
    return {
        "fbusdc": line.from_bus,
        "tbusdc": line.to_bus,
        "r": resistance(net.inputs()["dc_branch"]) * poles(net),
        **dict.fromkeys(("l", "c"), 0),
        **dict.fromkeys(("rateA", "rateB", "rateC"), line.rate_a),
        "status": net.inputs()["dc_branch"].in_service(),
    }


def _generators(net: Network, solved: Lookup) -> dict[str, ArrayLike]:
    gen = net.dc_gen
    return {
        "gen_bus": gen.bus,
        "pg": solved("dc_gen.pg"),
        "pmax": gen.pmax,
        "pmin": gen.pmin,
        "gen_status": net.inputs()["dc_gen"].in_service(),
        **{column: gen[name] for name, column in dc_grids.GEN_COSTS.items()},
    }


def _converters(net: Network, solved: Lookup) -> dict[str, ArrayLike]:
    vsc = net.vsc
    return {
        "busdc_i": vsc.dc_bus,
        "busac_i": vsc.bus,
        "islcc": 0,
        "rtf": vsc.r_transformer,
        "xtf": vsc.x_transformer,
        "tm": vsc.tap,
        "bf": vsc.b_filter,
        "rc": vsc.r,
        "xc": vsc.x,
        "Vmmax": vsc.vmax,
        "Vmmin": vsc.vmin,
        "transformer": (vsc.r_transformer != 0) | (vsc.x_transformer != 0) | (vsc.tap != 1),
        "filter": vsc.b_filter != 0,
        "reactor": (vsc.r != 0) | (vsc.x != 0),
        "Imax": np.where(vsc.imax > 0, vsc.imax, np.inf) / net.base_mva,
        "status": net.inputs()["vsc"].in_service(),
        **_losses(net),
        **_set_points(net, solved),
        **_power_limits(net),
        **({dc_grids.RATING: vsc.rating} if _rated(net).any() else {}),
    }


def _rated(net: Network) -> Array:
    return np.asarray((net.vsc.rating > 0) & (net.vsc.rating < np.inf))


def _power_limits(net: Network) -> Columns:
    """A column without any limit is left out, since an Inf there would raise Imax."""
    limits = {column: -net.vsc[name] for name, column in dc_grids.POWER_LIMITS.items()}
    return {column: values for column, values in limits.items() if np.isfinite(values).any()}


def _losses(net: Network) -> dict[str, ArrayLike]:
    vsc = net.vsc
    # Reading divides by the same voltage, so any will do where none is known.
    bus_kv = net.bus.base_kv[net.inputs()["vsc"].rows_of("bus")]
    kv = np.select([vsc.ac_kv > 0, bus_kv > 0], [vsc.ac_kv, bus_kv], 1.0)
    return {
        "basekVac": kv,
        "LossA": vsc.loss0,
        "LossB": vsc.loss_i * np.sqrt(3) * kv,
        **dict.fromkeys(("LossCrec", "LossCinv"), vsc.loss_i2 * 3 * kv**2 / net.base_mva),
    }


def _set_points(net: Network, solved: Lookup) -> dict[str, ArrayLike]:
    """For a power flow of the solution, in which each grid's first converter is the slack."""
    vsc = net.inputs()["vsc"]
    dc_bus, on = vsc.rows_of("dc_bus"), np.flatnonzero(vsc.in_service())
    mode = np.full(len(vsc), _HOLDS_POWER)
    mode[on[np.unique(grids(net)[dc_bus[on]], return_index=True)[1]]] = _HOLDS_VOLTAGE
    return {
        "type_dc": mode,
        "type_ac": _HOLDS_POWER,
        "P_g": solved("vsc.p"),
        "Q_g": solved("vsc.q"),
        "Vtar": solved("bus.vm")[vsc.rows_of("bus")],
        "Pdcset": solved("vsc.p_dc"),
        "Vdcset": solved("dc_bus.vm")[dc_bus],
        **dict.fromkeys(("droop", "dVdcset"), 0),
    }
