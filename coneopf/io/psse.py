"""PSS/E RAW files, parsed by powerio."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.psse_windings import add_stars, winding_buses
from coneopf.io.pypower_case import add_branch_shunts, branch_shunt_notes, listed, read_pypower
from coneopf.io.text import read_text
from coneopf.network.network import Network

_UNSUPPORTED = {
    "static_var_compensators": "static var compensators",
    "switches": "switching devices",
    "storage": "storage units",
}
# With these findings, what powerio returns is not the network that the file describes.
_CHANGES_THE_ANSWER = ("SECTION_UNSUPPORTED", "VALUE_UNSUPPORTED", "VALUE_SUBSTITUTED")
_BOOKKEEPING = re.compile(r"PSS/E (ZONE|OWNER|INTER-AREA TRANSFER|MULTI-SECTION LINE) section")
# Old versions need no closing Q, but then end every one of their sections with a 0.
_END_OF_DATA = re.compile(r"^[ \t]*Q\s*(/|$)", re.MULTILINE | re.IGNORECASE)
_END_OF_SECTION = re.compile(r"^[ \t]*0\s*(/|$)", re.MULTILINE)
_FEWEST_SECTIONS = 16
# Up to version 30 the header ends before REV, and powerio would take the columns for version 33's.
_NO_VERSION = re.compile(r"[ \t]*\d+[ \t,]+[\d.]+[ \t,]*(/|\r|\n)")


def read_raw(path: Path) -> Network:
    parsed, records = _parse(path)
    grid = parsed.value
    _refuse_unsupported(path, parsed, records)
    notes = [f"powerio: {finding.message}" for finding in parsed.diagnostics]
    notes.append("RAW has no angle limits. Taps and switched shunts stay as the file has them.")
    # powerio passes on neither WMOD nor XFRRAT and NXFRAT.
    notes.append("Reactive limits are QT and QB, whatever WMOD says, and ratings are taken as MVA.")
    if blocked := records["hvdc"]:
        notes.append(f"Blocked and left out: DC lines {listed(map(_ends, blocked))}.")

    ppc = grid.to_ppc()
    ppc["bus_name"] = [bus["name"] or "" for bus in records["buses"]]
    # to_ppc also counts the loads and shunts that are switched off.
    row_of = {bus: row for row, bus in enumerate(ppc["bus"][:, 0])}
    ppc["bus"][:, 2:6] = 0.0
    for table, keys, first in (("loads", "pq", 2), ("shunts", "gb", 4)):
        off = []
        for element in getattr(grid, table):
            if element["in_service"]:
                ppc["bus"][row_of[element["bus"]], first : first + 2] += [element[k] for k in keys]
            else:
                off.append(str(element["bus"]))
        if off:
            notes.append(f"Out of service and left out: {table} at bus {', '.join(off)}.")

    ends = np.array([[b[k] for k in ("g_fr", "b_fr", "g_to", "b_to")] for b in grid.branches])
    g_from, b_from, g_to, b_to = ends.reshape(-1, 4).T
    charging = np.where(b_from == b_to, b_from, 0.0)
    ppc["branch"][:, 4] = 2 * charging
    at_from, at_to = g_from + 1j * (b_from - charging), g_to + 1j * (b_to - charging)
    magnetising = add_stars(ppc, grid.transformers_3w, notes)
    at_from, at_to = np.append(at_from, magnetising), np.pad(at_to, (0, len(magnetising)))
    notes += branch_shunt_notes(at_from, at_to)
    return add_branch_shunts(read_pypower(ppc, str(path), path.stem, notes), at_from, at_to)


def _parse(path: Path) -> tuple[Any, Any]:
    """The parsed file, and its records in full: only they have names and load models."""
    powerio = import_extra("powerio", "raw")
    text = read_text(path)
    if not _END_OF_DATA.search(text) and len(_END_OF_SECTION.findall(text)) < _FEWEST_SECTIONS:
        raise InputError(f"{path}: there is no closing Q; it is truncated or not a RAW file")
    if _NO_VERSION.match(text):
        raise InputError(f"{path}, line 1: there is no version (REV); save the case as 32 to 35")
    try:
        parsed = powerio.parse(io.StringIO(text), format="psse", name=path.name)
        return parsed, json.loads(powerio.serialize(parsed).text)["value"]["data"]
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _ends(record: Any) -> str:
    return winding_buses(record) if "windings" in record else f"{record['from']}-{record['to']}"


def _follows_voltage(load: Any) -> bool:
    model = load["voltage_model"] or {}
    return any(model.get(f"{s}_constant_{kind}") for s in "pq" for kind in ("current", "impedance"))


def _refuse_unsupported(path: Path, parsed: Any, records: Any) -> None:
    found = [
        finding.message
        for finding in parsed.diagnostics
        if (finding.severity == "error" or finding.code.endswith(_CHANGES_THE_ANSWER))
        and not _BOOKKEEPING.match(finding.message)
    ]
    for table, title in _UNSUPPORTED.items():
        if count := len(getattr(parsed.value, table)):
            found.append(f"{title} ({count})")
    if loads := [r for r in records["loads"] if r["in_service"] and _follows_voltage(r)]:
        found.append(f"voltage-dependent loads ({len(loads)}, the first at bus {loads[0]['bus']})")
    # powerio gives these neither the converters' reactive power nor a range of active power.
    if links := [_ends(link) for link in records["hvdc"] if link["in_service"]]:
        found.append(f"DC lines ({listed(links)})")
    if corrected := [
        _ends(record)
        for record in (*records["branches"], *parsed.value.transformers_3w)
        if any(key.startswith("psse_tab") for key in record["extras"])
    ]:
        found.append(f"transformers with impedance correction ({listed(corrected)})")
    if unwound := [
        winding_buses(transformer)
        for transformer in parsed.value.transformers_3w
        if not all(winding["tap"] > 0 for winding in transformer["windings"])
    ]:
        found.append(f"transformers with a winding ratio that is not positive ({listed(unwound)})")
    if found:
        raise InputError(f"{path}: cannot carry over: {'; '.join(found)}")
