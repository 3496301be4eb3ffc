"""The outages to secure against, and the inputs of the network after each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coneopf.arguments import positive
from coneopf.compiler.block import Block
from coneopf.compiler.device import DEVICES
from coneopf.compose.stages import Selection, row_mask, selected
from coneopf.devices.droop import beside_agc
from coneopf.devices.islands import regulating
from coneopf.errors import unknown
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array

N_MINUS_1 = ("branch", "gen", "load", "hvdc")
RATINGS = ("rate_a", "rate_b", "rate_c")
# Outages whose inputs are worked out together, which bounds the memory.
_AT_ONCE = 128


@dataclass(frozen=True)
class Outage:
    """An outage is the loss of one element.

    Attributes:
        kind: The kind of element, such as "branch".
        row: Its position, from 0.
        name: Its label.
        islanded: The ids of the buses that it cuts off, in any scenario or period.

    Examples:
        >>> secure = co.compile(net, "dc", contingencies={"branch": [5]}).solve()
        >>> (outage,) = secure.security.outages
        >>> outage.kind, outage.row
        ('branch', 5)
    """

    kind: str
    row: int
    name: str
    islanded: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.name


BASE_CASE = Outage("none", 0, "no outage")


def outage_kinds() -> dict[str, str]:
    """The table of each kind. A load is named by the row of its bus."""
    switched = (n for n, s in SCHEMAS.items() if "status" in s.by_name and "id" not in s.by_name)
    return {kind: "bus" if kind == "load" else kind for kind in (*N_MINUS_1, *switched)}


def outage_table(kind: str) -> str:
    if kind not in (kinds := outage_kinds()):
        raise unknown("kind of outage", kind, kinds)
    return kinds[kind]


@dataclass(frozen=True)
class Criteria:
    # Each kind, with a mask over its table's rows.
    contingencies: tuple[tuple[str, Array], ...] = ()
    corrective: tuple[str, ...] = ()
    emergency_rating: str = "rate_a"
    violation_cost: float | None = None
    # Whether "n-1" was asked for, which sounds like more than it is.
    n_minus_1: bool = False

    def __post_init__(self) -> None:
        roles = (role for device in DEVICES.values() for role in device.roles.values())
        known = [role.corrective for role in roles if role.corrective]
        for name in self.corrective:
            if name not in known:
                raise unknown("corrective control", name, known)
        if self.emergency_rating not in RATINGS:
            raise unknown("emergency rating", self.emergency_rating, RATINGS)
        if self.violation_cost is not None:
            positive("violation_cost", self.violation_cost)

    @classmethod
    def of(cls, network: Network, contingencies: Selection, *others: Any) -> "Criteria":
        chosen = selected("contingencies", contingencies)
        n_minus_1 = "n-1" in chosen
        for spelling, kinds in (("n-1", N_MINUS_1), ("all", outage_kinds())):
            if spelling in chosen and chosen[spelling] is None:
                del chosen[spelling]
                chosen = dict.fromkeys(kinds) | chosen
        masks = []
        for kind, rows in chosen.items():
            count = len(network.inputs()[outage_table(kind)])
            masks.append((kind, row_mask(f"contingencies: the rows of {kind}", rows, count)))
        return replace(cls(tuple(masks), *others), n_minus_1=n_minus_1)

    def choices(self) -> dict[str, Any]:
        """For a fingerprint."""
        return {
            **{f"outages of {kind}": rows for kind, rows in self.contingencies if rows.any()},
            "after an outage": [self.emergency_rating, *sorted(self.corrective)],
            "violation cost": self.violation_cost or 0.0,
        }

    def left_out(self, block: Block) -> dict[str, int]:
        """How much equipment in service "n-1" does not cover, by kind."""
        others = [kind for kind in outage_kinds() if kind not in dict(self.contingencies)]
        counts = {kind: int(_can_fail(block, kind).sum()) for kind in others if self.n_minus_1}
        return {kind: count for kind, count in counts.items() if count}


def _can_fail(block: Block, kind: str) -> Array:
    """An element that is out of service in every state is no outage."""
    table = block.table(outage_table(kind))
    live = table.in_service() & ((table.pd != 0) | (table.qd != 0) if kind == "load" else True)
    return np.asarray(np.atleast_2d(live).any(axis=0))


class Aftermath:
    """The inputs of each state in each case, before and after its outage."""

    def __init__(
        self,
        network: Network,
        varying: Mapping[str, Array],
        states: int,
        cases: Sequence[Outage],
        rating: str = "rate_a",
    ) -> None:
        self.copies = copies = states * len(cases)
        before = {n: v.repeat(len(cases), axis=0) if v.ndim == 2 else v for n, v in varying.items()}
        self.before = network.inputs(before)
        types = np.broadcast_to(self.before["bus"].type, (copies, len(network.bus)))
        self.columns = {**before, "bus.type": types}
        self.after = network.inputs(self.columns)
        self.replaced: dict[str, Array] = {}
        # A mask of the copies whose element was in service.
        self.happens = np.zeros(copies, dtype=bool)
        kinds, rows = np.array([case.kind for case in cases]), np.array([[c.row] for c in cases])
        for kind in sorted(set(kinds) - {BASE_CASE.kind}):
            table = self.before[outage_table(kind)]
            named = (kinds == kind)[:, None] & (rows == np.arange(len(table)))
            hit = np.tile(named, (states, 1)) & table.in_service()
            self.happens |= hit.any(axis=1)
            for name in ("bus.pd", "bus.qd") if kind == "load" else (f"{kind}.status",):
                self._replace(name, hit, 0)
        if rating != "rate_a":  # a branch whose emergency rating is 0 keeps its normal one
            emergency = network.branch[rating]
            self._replace("branch.rate_a", self.happens[:, None] & (emergency > 0), emergency)
        for name in network.tables:
            if consequences := DEVICES[name].consequences:
                for change in consequences(self.before[name], self.after[name]):
                    self._replace(*change)

    def _replace(self, name: str, where: Array, value: Array | float) -> None:
        if where.any():
            where = np.broadcast_to(where, (self.copies, where.shape[-1]))
            self.columns[name] = np.where(where, value, self.after.column(name))
            self.replaced[name] = self.replaced.get(name, False) | where


class Losses:
    """What each outage takes out of service, in each of the states' distinct topologies."""

    def __init__(self, block: Block, criteria: Criteria) -> None:
        network, cases = block.network, [BASE_CASE]
        for kind, chosen in criteria.contingencies:
            for row in np.flatnonzero(chosen & _can_fail(block, kind)).tolist():
                name = "the load at " * (kind == "load") + network.label(outage_table(kind), row)
                cases.append(Outage(kind, row, name))
        tables = [name for name in network.tables if not SCHEMAS[name].detail]
        switched = [regulating(block.table("bus")), *(block.table(n).in_service() for n in tables)]
        self.first, self.topology = distinct_states(switched, block.samples)
        # Masks by topology, case and row; and of the cases whose element was in service.
        shape = len(self.first), len(cases)
        self.lost = {n: np.zeros((*shape, len(block.table(n))), dtype=bool) for n in tables}
        self.happens = np.zeros(shape, dtype=bool)
        # Whether some outage leaves a converter to follow an AC island that has no AGC.
        self.offshore = False
        for topology, state in enumerate(self.first):
            varying = {name: in_state(v, state) for name, v in block.inputs.varying.items()}
            for some in (slice(k, k + _AT_ONCE) for k in range(1, len(cases), _AT_ONCE)):
                found = Aftermath(network, varying, 1, cases[some])
                self.happens[topology, some] = found.happens
                if len(vsc := found.after["vsc"]):
                    self.offshore |= bool((vsc.in_service() & ~beside_agc(vsc)).any())
                for name, lost in self.lost.items():
                    on = found.before[name].in_service()
                    lost[topology, some] = on & ~found.after[name].in_service()
        cut_off = (tuple(network.bus.id[buses].tolist()) for buses in self.lost["bus"].max(axis=0))
        self.cases = [replace(c, islanded=ids) for c, ids in zip(cases, cut_off, strict=True)]


def in_state(values: Array, state: int) -> Array:
    """One state's row of values that may have a row for each."""
    return values[state % len(values)] if values.ndim == 2 else values


def distinct_states(values: Iterable[Array], states: int) -> tuple[Array, Array]:
    """The first state of each group that agrees in all these values, and each state's group."""
    varying = [v for v in values if v.ndim == 2 and v.size and (v != v[0]).any()]
    table = np.hstack([np.zeros((states, 1), dtype=bool), *varying])
    _, first, group = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()
