"""The outages to secure against, and what each one cuts off."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from coneopf.compose.stages import Selection, row_mask, selected
from coneopf.devices.agc import weights
from coneopf.devices.bus import ISOLATED
from coneopf.devices.islands import references
from coneopf.errors import unknown
from coneopf.network.network import Network
from coneopf.network.schema import Array

# The table of each kind of outage. A load is named by the row of its bus.
KINDS = {"branch": "branch", "gen": "gen", "load": "bus", "hvdc": "hvdc", "wind": "wind"}
N_MINUS_1 = ("branch", "gen", "load", "hvdc")


@dataclass(frozen=True)
class Outage:
    """`islanded` lists the ids of the buses that it cuts off from the rest of their island."""

    kind: str
    row: int
    name: str
    islanded: tuple[int, ...] = ()
    _lost: Array = field(
        default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False, compare=False
    )

    def __str__(self) -> str:
        return self.name


BASE_CASE = Outage("none", 0, "no outage")


def requested(network: Network, contingencies: Selection) -> tuple[tuple[str, Array], ...]:
    """Each kind, with a mask over its table's rows."""
    chosen = selected("contingencies", contingencies)
    if "n-1" in chosen and chosen["n-1"] is None:
        chosen = dict.fromkeys(N_MINUS_1) | {k: rows for k, rows in chosen.items() if k != "n-1"}
    masks = []
    for kind, rows in chosen.items():
        count = len(network.inputs()[outage_table(kind)])
        masks.append((kind, row_mask(f"contingencies: the rows of {kind}", rows, count)))
    return tuple(masks)


def outage_table(kind: str) -> str:
    if kind not in KINDS:
        raise unknown("kind of outage", kind, KINDS)
    return KINDS[kind]


def list_outages(network: Network, masks: Iterable[tuple[str, Array]]) -> list[Outage]:
    """Elements that are out of service already are no outage."""
    inputs, found = network.inputs(), []
    for kind, chosen in masks:
        table = inputs[KINDS[kind]]
        live = table.in_service() & ((table.pd != 0) | (table.qd != 0) if kind == "load" else True)
        for row in np.flatnonzero(chosen & live).tolist():
            name = ("the load at " if kind == "load" else "") + network.label(KINDS[kind], row)
            lost = _cut_off(network, row) if kind == "branch" else BASE_CASE._lost
            found.append(Outage(kind, row, name, tuple(network.bus.id[lost].tolist()), lost))
    return found


def _cut_off(network: Network, branch: int) -> Array:
    """The buses on the smaller side of a bridge; none if the branch lies in a loop."""
    status = network.branch.status.copy()
    status[branch] = 0
    view = network.inputs({"branch.status": status})["branch"]
    roots = references(view)
    sides = [
        np.flatnonzero(roots == roots[view.rows_of(end)[branch]]) for end in ("to_bus", "from_bus")
    ]
    if sides[0][0] == sides[1][0]:
        return BASE_CASE._lost
    capacity = np.bincount(
        network.inputs()["gen"].rows_of("bus"), weights(network.inputs()["gen"]), len(roots)
    )
    # The side that survives must be one that can regulate, if either can.
    return min(sides, key=lambda buses: (capacity[buses].any(), len(buses)))


def outage_columns(network: Network, outages: list[Outage], emergency: str) -> dict[str, Array]:
    """The inputs of the base case, and then of each outage."""
    names = [
        "bus.type",
        "bus.pd",
        "bus.qd",
        "branch.rate_a",
        *(f"{k}.status" for k in KINDS if k != "load"),
    ]
    columns = {n: np.tile(network[n].astype(np.float64), (len(outages) + 1, 1)) for n in names}
    columns["branch.rate_a"][1:] = emergency_ratings(network, emergency)
    for sample, outage in enumerate(outages, start=1):
        for name in ("bus.pd", "bus.qd") if outage.kind == "load" else (f"{outage.kind}.status",):
            columns[name][sample, outage.row] = 0.0
        columns["bus.type"][sample, outage._lost] = ISOLATED
    return {name: values for name, values in columns.items() if values.size}


def emergency_ratings(network: Network, column: str) -> Array:
    """A branch whose emergency rating is 0 keeps its normal one."""
    return np.where(network.branch[column] > 0, network.branch[column], network.branch.rate_a)
