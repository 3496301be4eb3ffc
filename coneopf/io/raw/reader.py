"""Build a Network from a RAW file. powerio converts the AC grid's branches and their units."""

import io
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.pypower_case import add_branch_shunts, branch_shunt_notes, listed
from coneopf.io.raw.correction import Corrections
from coneopf.io.raw.demand import bus_demand
from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.links import add_links
from coneopf.io.raw.records import split_raw
from coneopf.io.raw.restate import Restated, restate
from coneopf.io.raw.windings import add_stars
from coneopf.network.network import Network
from coneopf.network.schema import Array

# The columns of powerio's arrays, which are MATPOWER's.
_COLUMNS = {
    "bus": "id type pd qd gs bs area vm va base_kv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin",
    "branch": "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax",
}
_BOOKKEEPING = ("area", "multi-section line", "zone", "inter-area transfer", "owner")
_ALWAYS = (
    "RAW has no generator costs and no angle limits.",
    "Taps and switched shunts stay as the file has them.",
    "Reactive limits are QT and QB, whatever WMOD says, and ratings are taken as MVA.",
)


def read_raw(path: Path) -> Network:
    ledger = Ledger(split_raw(path))
    net, link_notes, counts = add_links(_ac_grid(path, ledger), ledger.raw)
    ledger.counted.update(counts)
    _leave_out_the_rest(ledger)
    if not ledger.raw.header.integer(2, 0):
        ledger.remark("The header has no REV, so it is read as version {}.", ledger.raw.version)
    return replace(net, _notes=(*_ALWAYS, *net._notes, *link_notes, *ledger.close()))


def _parse(path: Path, restated: Restated) -> tuple[Any, list[str]]:
    powerio = import_extra("powerio", "raw")
    try:
        parsed = powerio.parse(io.StringIO(restated.text), format="psse", name=path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    for finding in parsed.diagnostics:
        if finding.severity == "error":
            raise InputError(f"{path}: {finding.message}")
    remarks = listed(finding.message for finding in parsed.diagnostics)
    return parsed.value, [f"powerio: {remarks}."] if remarks else []


def _ac_grid(path: Path, ledger: Ledger) -> Network:
    restated, corrections = restate(ledger), Corrections(ledger)
    grid, notes = _parse(path, restated)
    ppc, stars = grid.to_ppc(), grid.transformers_3w
    two, three = ([r for r in restated.transformers if len(r) == size] for size in (4, 5))
    buses, branches = ledger.raw.lines("bus"), [*restated.branches, *(r[0] for r in two)]
    for what, given, returned in (
        ("buses", buses, ppc["bus"]),
        ("generators", restated.generators, ppc["gen"]),
        ("branches", branches, ppc["branch"]),
        ("three-winding transformers", three, stars),
    ):
        if len(given) != len(returned):
            raise InputError(f"{path}: of {len(given)} {what}, powerio read {len(returned)}")
    for line in (*buses, *restated.generators, *branches, *(record[0] for record in three)):
        ledger.counted[line.section] += 1

    ppc["branch"] = branch = ppc["branch"].reshape(len(branches), -1 if branches else 13)[:, :13]
    for row, record in enumerate(two, start=len(restated.branches)):
        z = complex(*branch[row, 2:4]) * corrections.factor(record, 0)
        branch[row, 2:4] = z.real, z.imag
    ends = np.array([[b[k] for k in ("g_fr", "b_fr", "g_to", "b_to")] for b in grid.branches])
    g_from, b_from, g_to, b_to = ends.reshape(-1, 4).T
    charging = np.where(b_from == b_to, b_from, 0.0)
    branch[:, 4] = 2 * charging
    at_from, at_to = g_from + 1j * (b_from - charging), g_to + 1j * (b_to - charging)
    ppc["bus_name"] = [line.text(1) for line in buses]
    magnetising = add_stars(ppc, list(zip(stars, three, strict=True)), corrections, ledger)
    at_from, at_to = np.append(at_from, magnetising), np.pad(at_to, (0, len(magnetising)))

    tables = {
        table: dict(zip(names.split(), ppc[table].T, strict=False))
        for table, names in _COLUMNS.items()
    }
    tables["bus"] |= {name: np.pad(v, (0, len(three))) for name, v in bus_demand(ledger).items()}
    off = tables["branch"]["status"] == 0
    for rating in ("rate_a", "rate_b", "rate_c"):  # what is out of service is never refused
        tables["branch"][rating][off] = tables["branch"][rating][off].clip(min=0)
    tables["bus"]["name"] = np.array(ppc["bus_name"])
    tables["bus"] |= _coordinates(ledger, tables["bus"]["id"])
    lines = {
        "bus": [line.number for line in (*buses, *(record[0] for record in three))],
        "gen": [line.number for line in restated.generators],
        "branch": [line.number for line in (*branches, *(w for r in three for w in r[2:]))],
    }
    notes += branch_shunt_notes(at_from, at_to)
    net = Network.from_tables(
        tables,
        base_mva=ledger.raw.base_mva,
        name=path.stem,
        source=str(path),
        lines=lines,
        notes=notes,
    )
    return add_branch_shunts(net, at_from, at_to)


def _coordinates(ledger: Ledger, ids: Array) -> dict[str, Array]:
    """A bus is where the substation of its nodes is. The format's default of 0, 0 is no place."""
    places: dict[int, tuple[float, float]] = {}
    for head, *parts in ledger.raw.sections["substation"]:
        nodes = takewhile(lambda line: line.text(0) != "0", parts)
        try:
            if any(place := (head.real(3, 0.0), head.real(2, 0.0))):
                places |= {node.integer(2, 0): place for node in nodes}
        except InputError:  # no result depends on them
            ledger.remark("Not used: the unreadable coordinates of substation {}.", head.text(0))
    if not places:
        return {}
    x, y = np.array([places.get(bus, (np.nan, np.nan)) for bus in ids.tolist()]).T
    return {"x": x, "y": y}


def _leave_out_the_rest(ledger: Ledger) -> None:
    """Sections that carry no flow, and devices that have no model and so must be off."""
    sections = ledger.raw.sections
    for name in _BOOKKEEPING:
        if count := len(sections[name]):
            ledger.counted[name] += count
            ledger.remark("Not used: {}.", f"{name} data ({count})")
    for record in sections["substation"]:
        ledger.counted["substation"] += 1
        note = "Not used: the nodes and breakers of substation {}; each bus record stays one bus."
        ledger.remark(note, record[0].integer(0))
    for record in (*sections["induction machine"], *sections["GNE"]):
        head = record[0]
        if head.section == "GNE":
            name, on = f"the GNE device {head.text(0)!r}", record[1].integer(0, 1)
            on = on and ledger.is_live(head.integer(3))
        else:
            name, on = f"the induction machine at bus {head.integer(0)}", head.integer(2, 1)
            on = on and ledger.is_live(head.integer(0))
        if on:
            raise head.error(f"{name} has no model; switch it off, and give its power as a load")
        ledger.counted[head.section] += 1
        ledger.remark("Out of service and left out: {}.", name)
