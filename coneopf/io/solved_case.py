"""A network and one operating point as MATPOWER's tables, result columns included."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coneopf.devices.phase_shifter import shifting
from coneopf.errors import InputError
from coneopf.io import solved_dc_grids
from coneopf.io.case_file import Columns
from coneopf.io.solved_dc_grids import DC_TABLES, Feature, Lookup
from coneopf.network.network import Network
from coneopf.network.schema import Array

_TABLES = ("bus", "gen", "branch", "cost_point", "hvdc", "wind", *DC_TABLES)


class SolvedCase(NamedTuple):
    """The fields of the file, and remarks on where they depart from the network."""

    numbers: dict[str, float]
    tables: dict[str, Array]
    named_tables: dict[str, Columns]
    remarks: list[str]


def solved_case(net: Network, result: Lookup) -> SolvedCase:
    remarks = [*_refuse_or_remark(net), *solved_dc_grids.dc_remarks(net)]

    def solved(name: str) -> Array:
        return np.nan_to_num(result(name))  # what is out of service has no price

    tables = {"bus": _bus(net, solved), "gen": _gen(net, solved), "branch": _branch(net, solved)}
    if net.inputs()["gen"].given("c2", "c1", "c0") or len(net.cost_point) or not len(net.gen):
        tables["gencost"] = _gencost(net)
    elif net.wind.cost.any():
        remarks.append("Left out: wind.cost, because the generators have no costs.")
    if "gencost" not in tables and np.any([net.gen.startup_cost, net.gen.shutdown_cost]):
        remarks.append("Left out: start-up and shut-down costs, because there are no other costs.")
    if not np.isnan(places := _columns(net.bus.x, net.bus.y)).all():
        tables["bus_coord"] = places
    if len(link := net.hvdc):
        tables["dcline"] = _dcline(net, solved)
        tables["dclinecost"] = _columns(2, 0, 0, 3, link.c2, link.c1, link.c0)
        remarks.append("MATPOWER models dcline only after toggle_dcline(mpc, 'on').")
    if len(net.wind):
        rows = f"{len(net.gen) + 1} to {len(net.gen) + len(net.wind)}"
        remarks.append(f"Rows {rows} of gen are wind farms, with the available power as Pmax.")
    numbers, dc_tables = {"baseMVA": net.base_mva}, solved_dc_grids.solved_dc_tables(net, solved)
    if dc_tables:
        numbers["dcpol"] = solved_dc_grids.poles(net)
    if shift := max(0, 1 - int(net.bus.id.min())):
        remarks.append(f"Bus numbers are raised by {shift}, because MATPOWER's start at 1.")
        for name, ends in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
            if name in tables:
                tables[name][:, :ends] += shift
        if "convdc" in dc_tables:
            dc_tables["convdc"]["busac_i"] += shift
    return SolvedCase(numbers, tables, dc_tables, remarks)


def _refuse_or_remark(net: Network) -> list[str]:
    gen, inputs = net.gen, net.inputs()
    ramped = (gen.ramp_up < np.inf) | (gen.ramp_down < np.inf)
    features: list[Feature] = [
        *((table, table, True) for table in net.tables if table not in _TABLES),
        ("bus", "constant-current loads", (net.bus.pd_current != 0) | (net.bus.qd_current != 0)),
        ("branch", "tap changers", net.branch.tap_max > 0),
        ("branch", "phase shifters", shifting(inputs["branch"])),
        ("gen", "gen.smax", (gen.smax > 0) & (gen.smax < np.inf)),
        ("gen", "ramps from gen.p_initial", ramped & ~np.isnan(gen.p_initial)),
        ("wind", "wind.dfig", net.wind.dfig > 0),
        *solved_dc_grids.dc_features_without_place(net),
    ]
    refused, remarks = [], []
    for table, feature, present in features:
        if len(rows := np.flatnonzero(inputs[table].in_service() & present)):
            refused.append(f"{feature} ({net.label(table, rows[0])})")
        elif np.any(present):
            remarks.append(f"Left out, and out of service: {feature}.")
    if refused:
        raise InputError(f"MATPOWER's format has no place for {'; '.join(refused)}")
    if ramped.any() or not np.isnan(gen.agc).all():
        remarks.append("Left out: ramp limits and AGC weights.")
    return remarks


def _columns(*columns: ArrayLike) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)


def _voltage(net: Network, solved: Lookup, table: str, end: str) -> Array:
    return np.asarray(solved("bus.vm")[net.inputs()[table].rows_of(end)])


def _bus(net: Network, solved: Lookup) -> Array:
    bus = net.bus
    return _columns(
        *(bus.id, bus.type, bus.pd, bus.qd, bus.gs, bus.bs, bus.area),
        *(solved("bus.vm"), solved("bus.va"), bus.base_kv, bus.zone, bus.vmax, bus.vmin),
        *(solved(f"bus.{name}") for name in ("lmp", "lmp_q", "mu_vmax", "mu_vmin")),
    )


def _gen(net: Network, solved: Lookup) -> Array:
    gen, wind = net.gen, net.wind
    status = np.where(gen.commitment == 0, 0, gen.status)
    generators = _columns(
        *(gen.bus, solved("gen.pg"), solved("gen.qg"), gen.qmax, gen.qmin),
        _voltage(net, solved, "gen", "bus"),
        *(np.where(gen.mbase > 0, gen.mbase, net.base_mva), status, gen.pmax, gen.pmin),
        *(gen.pc1, gen.pc2, gen.qc1min, gen.qc1max, gen.qc2min, gen.qc2max),
        *[0] * 5,
        *(solved(f"gen.mu_{limit}") for limit in ("pmax", "pmin", "qmax", "qmin")),
    )
    extra, at_bus = wind.q_ratio * wind.available, net.inputs()["wind"].rows_of("bus")
    # A farm's own prices mix its active and reactive limits, so these come from its bus.
    on = net.inputs()["wind"].in_service()
    p_margin, q_margin = (
        (solved("bus.lmp")[at_bus] - wind.cost) * on,
        solved("bus.lmp_q")[at_bus] * on,
    )
    farms = _columns(
        *(wind.bus, solved("wind.p"), solved("wind.q"), wind.qmax + extra, wind.qmin - extra),
        _voltage(net, solved, "wind", "bus"),
        net.base_mva,
        *(wind.status, wind.available, np.where(wind.curtailable > 0, 0.0, wind.available)),
        *[0] * 11,
        *(np.maximum(margin, 0.0) for margin in (p_margin, -p_margin, q_margin, -q_margin)),
    )
    return np.vstack([generators, farms])


def _branch(net: Network, solved: Lookup) -> Array:
    branch, price = net.branch, solved("branch.mu_rate_a")
    flows = [solved(f"branch.{name}") for name in ("p_from", "q_from", "p_to", "q_to")]
    # One price covers both ends; it goes to the end that carries more, or else to the sender.
    excess = np.hypot(flows[0], flows[1]) - np.hypot(flows[2], flows[3])
    at_from = np.where(excess == 0, flows[0] >= 0, excess > 0)
    return _columns(
        *(branch.from_bus, branch.to_bus, branch.r, branch.x, branch.b, branch.rate_a),
        *(branch.rate_b, branch.rate_c, branch.tap, branch.shift, branch.status),
        *(branch.angmin, branch.angmax, *flows, price * at_from, price * ~at_from),
        *(solved("branch.mu_angmin"), solved("branch.mu_angmax")),
    )


def _dcline(net: Network, solved: Lookup) -> Array:
    link = net.hvdc
    limits = ("pmin", "pmax", "qmin_from", "qmax_from", "qmin_to", "qmax_to")
    return _columns(
        *(link.from_bus, link.to_bus, link.status),
        *(solved(f"hvdc.{name}") for name in ("p", "p_to", "q_from", "q_to")),
        *(_voltage(net, solved, "hvdc", end) for end in ("from_bus", "to_bus")),
        *(link[name] for name in (*limits, "loss0", "loss1")),
        *(solved(f"hvdc.mu_{name}") for name in limits),
    )


def _gencost(net: Network) -> Array:
    rows = _cost_rows(net, "") + [[2, 0, 0, 3, 0, cost, 0] for cost in net.wind.cost]
    for row, *costs in zip(rows, net.gen.startup_cost, net.gen.shutdown_cost, strict=False):
        row[1:3] = costs
    if net.cost_point.reactive.any() or np.any([net.gen.qc2, net.gen.qc1, net.gen.qc0]):
        rows += _cost_rows(net, "q") + [[2, 0, 0, 3, 0, 0, 0]] * len(net.wind)
    width = max(map(len, rows), default=0)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=np.float64)


def _cost_rows(net: Network, prefix: str) -> list[list[float]]:
    point = net.cost_point
    c2, c1, c0 = (net.gen[f"{prefix}c{degree}"] for degree in (2, 1, 0))
    rows: list[list[float]] = [[2, 0, 0, 3, *terms] for terms in zip(c2, c1, c0, strict=True)]
    ours = point.reactive == bool(prefix)
    for gen in np.unique(point.gen[ours]):
        if c2[gen]:
            raise InputError(
                "MATPOWER's format has no place for a cost that is both quadratic and "
                f"piecewise linear ({net.label('gen', gen)})"
            )
        curve = ours & (point.gen == gen)
        power = point.power[curve]
        cost = point.cost[curve] + c1[gen] * power + c0[gen]
        rows[gen] = [1, 0, 0, len(power), *np.column_stack([power, cost]).flat]
    return rows
