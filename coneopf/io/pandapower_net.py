"""pandapower nets, with the meaning that pandapower's own optimal power flow gives them."""

import copy
import json
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.io.pandapower_costs import drop_idle_costs, mirror_consumers
from coneopf.io.pandapower_links import link_columns, link_faults
from coneopf.io.pypower_case import add_branch_shunts, branch_shunt_notes, listed, read_pypower
from coneopf.network.network import Network
from coneopf.network.schema import Array

_SOURCE = "pandapower net"
_UNSUPPORTED = (
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc"),
    *("source_dc", "load_dc", "asymmetric_load", "asymmetric_sgen"),
)
# What pandapower puts in place of a missing limit, and the margin that it gives every limit.
_NO_LIMIT, _MARGIN = 1e9, 1e-10
_CONTROLLABLE = {"ext_grid": False, "gen": True, "sgen": False, "load": False, "storage": False}
_FREE = (2, 0, 0, 1, 0)  # a row of gencost


def is_pandapower(source: object) -> bool:
    """Asked by name, because importing pandapower takes seconds."""
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read_pandapower(original: Any) -> Network:
    from pandapower.pypower.idx_brch import RATE_A
    from pandapower.pypower.idx_bus import VMAX, VMIN

    _refuse_unsupported(original)
    net = copy.deepcopy(original)  # converting writes to the net
    notes = _notes(net)
    priced_links = _drop_links(net)
    _fill_defaults(net)
    notes += _clip_fixed_sgens(net)
    held = _in_service(net, "ext_grid").query("not controllable")
    net.ext_grid["controllable"] = True  # pandapower takes a held one's index for its position
    ppc = _convert(net)
    if idle := drop_idle_costs(net):
        notes.append(f"Not used: the costs of {idle}, which are off or not controllable.")
        ppc = _convert(net)

    if "branch_r_asym" in ppc or "branch_x_asym" in ppc:
        raise InputError(f"{_SOURCE}: an impedance that differs by direction is not supported")
    branch = ppc["branch"].real
    g, g_more, b_more = (
        ppc.get(f"branch_{name}", np.zeros(len(branch))).real for name in ("g", "g_asym", "b_asym")
    )
    at_from, at_to = g / 2, (g + g_more + 1j * b_more) / 2
    notes += branch_shunt_notes(at_from, at_to)
    branch[:, RATE_A] = np.nan_to_num(branch[:, RATE_A])

    ppc["bus"][net._pd2ppc_lookups["bus"][held.bus], VMAX : VMIN + 1] = held[["vm_pu"]]
    _close_ranges(ppc["bus"], VMIN, VMAX)
    ids, names = _bus_labels(net, len(ppc["bus"]), notes)
    case = {"bus": ppc["bus"][:, :13].copy(), "gen": _generators(ppc), "branch": branch[:, :13]}
    for table, ends in (("bus", 1), ("gen", 1), ("branch", 2)):
        case[table][:, :ends] = ids[case[table][:, :ends].astype(np.intp)]
    if len(net.poly_cost) or len(net.pwl_cost):  # otherwise pandapower makes costs up
        case["gencost"] = mirror_consumers(net, ppc["gencost"], len(case["gen"]))
    elif priced_links:
        case["gencost"] = np.tile(_FREE, (len(case["gen"]), 1))
    links = link_columns(original, _kept_buses(net, ids), notes)
    case |= {"version": 2, "baseMVA": ppc["baseMVA"], "bus_name": names}
    if np.isfinite(places := _coordinates(net, ids, notes)).any():
        case["bus_coord"] = places
    network = read_pypower(case, _SOURCE, str(net.name or "network"), notes)
    return add_branch_shunts(network.add("hvdc", **links) if links else network, at_from, at_to)


def _convert(net: Any) -> Any:
    from pandapower.converter.pypower.to_ppc import to_ppc

    try:
        return to_ppc(net, init="flat", mode="opf")
    except Exception as error:  # pandapower reports bad data with many types
        raise InputError(f"{_SOURCE}: pandapower cannot convert it: {error}") from error


def _in_service(net: Any, table: str) -> Any:
    return net[table][net[table].in_service.astype(bool)]


def _fill_defaults(net: Any) -> None:
    """A missing column or value means the default, and a missing limit is no limit."""

    def fill(table: str, column: str, default: Any, kind: type = float) -> None:
        rows = net[table]
        given = rows.reindex(columns=[column])[column]
        rows[column] = np.where(given.isna(), default, given.astype(object)).astype(kind)

    for table, default in _CONTROLLABLE.items():
        fill(table, "controllable", default, bool)
        for power in ("p_mw", "q_mvar"):
            fill(table, f"min_{power}", -_NO_LIMIT)
            fill(table, f"max_{power}", _NO_LIMIT)
    for column, widest in (("min_vm_pu", 0.0), ("max_vm_pu", 2.0)):
        fill("bus", column, widest)
        if column in net.gen:
            fill("gen", column, net.bus[column].reindex(net.gen.bus).to_numpy())


def _clip_fixed_sgens(net: Any) -> list[str]:
    """`runopp` does this, and pandapower's conversion only for reactive power."""
    sgen = net.sgen
    clipped = sgen.p_mw.clip(sgen.min_p_mw, sgen.max_p_mw)
    moved = (clipped != sgen.p_mw) & sgen.in_service.astype(bool) & ~sgen.controllable
    sgen.loc[moved, "p_mw"] = clipped[moved]
    note = f"As in runopp, p_mw of sgen {listed(sgen.index[moved])} is clipped to its limits."
    return [note] if moved.any() else []


def _refuse_unsupported(net: Any) -> None:
    found = [
        f"{table} {listed(rows.index)}"
        for table in _UNSUPPORTED
        if table in net and len(rows := _in_service(net, table))
    ]
    shares = _in_service(net, "load").filter(regex="^const_[zi]_").fillna(0)
    if len(loads := shares.index[shares.to_numpy().any(axis=1)]):
        found.append(f"the voltage dependence of load {listed(loads)}")
    # pandapower's conversion leaves these terms out without saying so.
    terms = net.poly_cost.filter(regex="^(cp0|cq)" if len(net.pwl_cost) else "^cq0")
    if len(costs := terms.index[terms.to_numpy().any(axis=1)]):
        found.append(f"the constant or reactive terms of poly_cost {listed(costs)}")
    if found := found + link_faults(net):
        raise InputError(f"{_SOURCE}: cannot carry over {'; '.join(found)}")


def _notes(net: Any) -> list[str]:
    notes = ['pandapower limits currents; here ratings are in MVA, unless ratings="current".']
    for table, rows in net.items():
        switchable = "in_service" in getattr(rows, "columns", ()) and not table.startswith("_")
        if switchable and len(off := rows.index[~rows.in_service.astype(bool)]):
            notes.append(f"Out of service and left out: {table} {listed(off)}.")
    if len(rows := _in_service(net, "controller")):
        notes.append(f"Not used: controller {listed(rows.index)}; taps and set-points stay put.")
    if len(rows := _in_service(net, "storage")):
        notes.append(f"Not used: the energy limits of storage {listed(rows.index)}.")
    return notes


def _drop_links(net: Any) -> bool:
    """Keep DC lines out of pandapower's conversion, and say whether any had a cost."""
    net.dcline, priced = net.dcline.iloc[:0], False
    for table in ("poly_cost", "pwl_cost"):
        of_link = net[table].et == "dcline"
        net[table], priced = net[table][~of_link], priced or bool(of_link.any())
    return priced


def _generators(ppc: Any) -> Array:
    from pandapower.pypower.idx_gen import MBASE, PMAX, PMIN, QMAX, QMIN

    gen = np.array(ppc["gen"][:, : PMIN + 1])
    gen[:, MBASE] = np.nan_to_num(gen[:, MBASE])
    for limit in (PMAX, PMIN, QMAX, QMIN):
        unlimited = np.abs(gen[:, limit]) >= _NO_LIMIT
        gen[unlimited, limit] *= np.inf
    _close_ranges(gen, PMIN, PMAX)
    _close_ranges(gen, QMIN, QMAX)
    return gen


def _close_ranges(table: Array, low: int, high: int) -> None:
    """A fixed value solves better as an equality than as a range of twice the margin.

    Other limits keep the margin: a pmax of exactly 0 would fix a load's power factor.
    """
    fixed = np.abs(table[:, high] - table[:, low]) < 3 * _MARGIN
    table[fixed, low] = table[fixed, high] = (table[fixed, low] + table[fixed, high]) / 2


def _kept_buses(net: Any, ids: Array) -> dict[int, int]:
    """The id that each bus has in the network, unless it was left out."""
    index = _in_service(net, "bus").index
    rows = net._pd2ppc_lookups["bus"][index]
    return {bus: ids[row] for bus, row in zip(index, rows, strict=True) if 0 <= row < len(ids)}


def _coordinates(net: Any, ids: Array, notes: list[str]) -> Array:
    """From `bus.geo`, which holds GeoJSON. A bus without a point gets nan."""
    places, unread = np.full((len(ids), 2), np.nan), []
    given = net.bus.reindex(index=ids, columns=["geo"]).geo
    for row in np.flatnonzero(given.notna()):
        try:
            geo = given.iloc[row]
            if point := json.loads(geo) if isinstance(geo, str) else geo:
                x, y, *_ = map(float, point["coordinates"])
                places[row] = x, y
        except (KeyError, TypeError, ValueError):
            unread.append(ids[row])
    if unread:
        notes.append(f"Not used: the geo of bus {listed(unread)}, which is not a GeoJSON point.")
    return np.where(np.isfinite(places), places, np.nan)


def _bus_labels(net: Any, count: int, notes: list[str]) -> tuple[Array, list[str]]:
    """A bus keeps its index as its id. Those that pandapower adds are numbered after them."""
    buses = _in_service(net, "bus")
    index = buses.index.to_numpy()
    rows = net._pd2ppc_lookups["bus"][index]
    supplied = (rows >= 0) & (rows < count)
    if not supplied.all():
        notes.append(f"Cut off from every slack and left out: bus {listed(index[~supplied])}.")
    ids, names, joined = np.full(count, -1), [""] * count, []
    for row, bus, name in zip(rows[supplied], index[supplied], buses.name[supplied], strict=True):
        if ids[row] >= 0:
            joined.append(f"{bus} into {ids[row]}")
        else:
            ids[row], names[row] = bus, "" if name is None or name != name else str(name)
    if joined:
        notes.append(f"Merged by closed switches: bus {listed(joined)}.")
    if (added := ids < 0).any():
        ids[added] = net.bus.index.max() + 1 + np.arange(added.sum())
        notes.append(f"Added for star points, open switches and wards: bus {listed(ids[added])}.")
    return ids, names
