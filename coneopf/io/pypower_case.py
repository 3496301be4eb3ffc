"""PYPOWER dictionaries, which hold MATPOWER's fields as arrays. Other formats pass through one."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from coneopf.devices.tap_changer import ratio
from coneopf.errors import InputError
from coneopf.io.case_file import CaseFile
from coneopf.io.matlab import Cell, Field, Matrix
from coneopf.io.matpower import build_network
from coneopf.network.network import Network
from coneopf.network.schema import Array

_TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def read_pypower(
    ppc: Mapping[str, Any],
    source: str = "PYPOWER dictionary",
    name: str = "network",
    notes: Sequence[str] = (),
) -> Network:
    if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in ppc]:
        raise InputError(f"{source}: there is no key {', '.join(map(repr, missing))}")
    if "internal" in ppc:
        raise InputError(f"{source}: pandapower's to_ppc leaves parts out; pass the net itself")
    if ppc.get("userfcn"):
        raise InputError(f"{source}: callbacks are not supported (key 'userfcn')")
    fields = {str(key): Field(_value(value), 0) for key, value in ppc.items() if value is not None}
    for key in _TABLES:
        if key in fields and not isinstance(fields[key].value, Matrix):
            raise InputError(f"{source}: {key} must be a table of real numbers, in equal rows")
    case = CaseFile(fields, source)
    case.notes.extend(notes)
    return build_network(case, name)


def _value(value: object) -> Matrix | Cell | str:
    """What is no table becomes text, so that it is still refused or noted by its key."""
    if isinstance(value, str):
        return value
    try:
        entries = np.atleast_2d(np.asarray(value))
    except ValueError:
        return type(value).__name__
    if entries.dtype.kind == "c" and not entries.imag.any():
        entries = entries.real
    if entries.ndim == 2 and entries.dtype.kind in "biuf":
        return Matrix(entries.astype(np.float64))
    if all(isinstance(entry, str) for entry in entries.flat):
        return Cell(entries.astype(object))
    return type(value).__name__


def add_branch_shunts(net: Network, at_from: Array, at_to: Array) -> Network:
    """Move admittances at the ends of branches, per unit and inside the tap, to their buses."""
    branch = net.inputs()["branch"]
    on, tap = branch.in_service(), ratio(branch)
    added = np.zeros(len(net.bus), dtype=np.complex128)
    np.add.at(added, branch.rows_of("from_bus"), at_from * on / tap**2)
    np.add.at(added, branch.rows_of("to_bus"), at_to * on)
    added *= net.base_mva
    return net.set({"bus.gs": net.bus.gs + added.real, "bus.bs": net.bus.bs + added.imag})


def branch_shunt_notes(at_from: Array, at_to: Array) -> list[str]:
    count = np.count_nonzero((at_from != 0) | (at_to != 0))
    note = (
        f"The conductance or unequal charging of {count} branches is now in bus.gs and bus.bs: "
        "it does not count towards their ratings and losses, and stays if they are switched."
    )
    return [note] if count else []


def listed(items: Iterable[object]) -> str:
    shown = [str(item) for item in items]
    return ", ".join(shown[:5]) + (f" and {len(shown) - 5} more" if len(shown) > 5 else "")
