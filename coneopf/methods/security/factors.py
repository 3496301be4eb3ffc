"""Distribution factors: every flow and output after an outage, as a linear function of before.

The quantities are the branches' flows, the generators' outputs, then each island's mismatch that
nothing regulates. After an outage each is what it was, plus an effect of each source times its
amount. A source is an injection that is lost, a link's correction, or a farm's forecast error.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.compose.outages import Losses, distinct_states, in_state
from coneopf.devices.bus import P_BALANCE
from coneopf.devices.gen import agc_weights
from coneopf.devices.islands import references
from coneopf.devices.tap_changer import ratio
from coneopf.errors import InputError
from coneopf.network.schema import Array

NEGLIGIBLE = 1e-10
# A kind of source is one of these, or a device and the number of one of its injections.
Key = tuple[str, int]
BRANCH, LOAD, LINK, WIND = (("branch", -1), ("load", -1), ("link", -1), ("wind", -1))
CORRECTION = "hvdc.correction"
_SOURCES_AT_ONCE, _CACHED_BYTES = 64, 4e8


def amount(block: Block, key: Key) -> Affine:
    """By element, in per unit. A link is an element once for each case."""
    if key == LOAD:
        load = constant(block.table("bus").pd / block.base_mva)
        return load - block["bus.shed"] if "bus.shed" in block.named else load
    if key in (BRANCH, LINK):
        return block["branch.p" if key == BRANCH else CORRECTION]
    return block.parts[key[0]].injections[key[1]][2]


class Sources(NamedTuple):
    """Those of one kind, sorted by case."""

    key: Key
    case: Array
    element: Array
    # For each end: its bus, and its power for a unit amount, which may differ by state.
    ends: list[tuple[Array, Array]]
    # By topology.
    present: Array


class Factors:
    """States that agree in all that the factors rest on are one group."""

    def __init__(self, block: Block, losses: Losses, links: bool, wind: bool) -> None:
        self._block, self._losses = block, losses
        branch, link = block.table("branch"), block.table("hvdc")
        self._ends = np.array([branch.rows_of("from_bus"), branch.rows_of("to_bus")])
        self._reactance, self._weights = branch.x * ratio(branch), agc_weights(block.table("gen"))
        self._references = references(branch)
        self.roots = np.unique(self._references)
        # A two-way link's loss is not linear in its setting, and stays that of the base case.
        self._delivered = 1 - link.loss1 * (1.0 * (link.pmin >= 0) - (link.pmax <= 0))
        self.sources = [kind for kind in self._sources(links, wind) if len(kind.case)]
        ends = np.cumsum([0, *(len(kind.case) for kind in self.sources)])
        self.spans = {kind.key: slice(*ends[k : k + 2]) for k, kind in enumerate(self.sources)}
        self.case = np.concatenate([np.zeros(0, dtype=np.intp), *(s.case for s in self.sources)])
        rests_on = [
            losses.topology[:, None],
            self._reactance,
            self._weights,
            self._delivered * links,
        ]
        self.first, self.group = distinct_states(rests_on, block.samples)
        self.quantities = len(branch) + len(block.table("gen")) + len(self.roots)
        self._cache: dict[int, Array] = {}

    def surviving(self, table: str) -> Array:
        """A mask by topology, case and row."""
        losses, on = self._losses, self._block.table(table).in_service()
        before = np.array([in_state(on, state) for state in losses.first])[:, None]
        after = before & ~losses.lost[table] if table in losses.lost else before
        return np.asarray(after & (losses.happens | (np.arange(len(losses.cases)) == 0))[..., None])

    def _sources(self, links: bool, wind: bool) -> Iterator[Sources]:
        block, losses, alive = self._block, self._losses, self.surviving("bus")

        def kind(key: Key, where: Array, *ends: tuple[Array, Array | float]) -> Sources:
            case, element = np.nonzero(where.any(axis=0))
            own = [(bus[element], (power * np.ones(len(bus)))[..., element]) for bus, power in ends]
            present = where[:, case, element] & np.any(
                [alive[:, case, bus] for bus, _ in own], axis=0
            )
            kept = present.any(axis=0)
            element = element + case * where.shape[2] if key == LINK else element
            own = [(bus[kept], power[..., kept]) for bus, power in own]
            return Sources(key, case[kept], element[kept], own, present[:, kept])

        for name, lost in losses.lost.items():
            if name == "branch":
                yield kind(BRANCH, lost, (self._ends[0], 1.0), (self._ends[1], -1.0))
            for k, (balance, buses, _) in enumerate(block.parts[name].injections):
                if balance == P_BALANCE and name not in ("bus", "branch"):
                    yield kind((name, k), lost, (buses, -1.0))
        buses = np.arange(alive.shape[2])
        loads = np.array([[case.row if case.kind == "load" else -1] for case in losses.cases])
        yield kind(LOAD, alive & (loads == buses), (buses, 1.0))
        if links:
            sending, receiving = (
                block.table("hvdc").rows_of(end) for end in ("from_bus", "to_bus")
            )
            movable = self.surviving("hvdc") & losses.happens[..., None]
            yield kind(LINK, movable, (sending, -1.0), (receiving, self._delivered))
        if wind:
            yield kind(WIND, self.surviving("wind"), (block.table("wind").rows_of("bus"), 1.0))

    def effects(self, group: int) -> Array:
        """A row for each source, and a column for each quantity."""
        if (effects := self._cache.get(group)) is None:
            effects = self._effects(int(self.first[group]))
            if effects.nbytes * len(self._cache) < _CACHED_BYTES:
                self._cache[group] = effects
        return effects

    def _effects(self, state: int) -> Array:
        topology, lines = self._losses.topology[state], self._ends.shape[1]
        alive = ~self._losses.lost["bus"][topology]
        weights = in_state(self._weights, state) * self.surviving("gen")[topology]
        island = np.searchsorted(self.roots, in_state(self._references, state))
        gen_bus, solve = self._block.table("gen").rows_of("bus"), self._solver(state)
        in_island, at_bus = _adding(island, len(self.roots)), _adding(gen_bus, len(island))
        effects = np.empty((len(self.case), self.quantities))
        for kind in self.sources:
            for start in range(0, len(kind.case), _SOURCES_AT_ONCE):
                some = slice(start, start + _SOURCES_AT_ONCE)
                case = kind.case[some]
                injected = np.zeros((len(island), len(case)))
                for bus, power in kind.ends:
                    acts = kind.present[topology, some] & alive[case, bus[some]]
                    injected[bus[some], np.arange(len(case))] += in_state(power, state)[some] * acts
                mismatch, weight = in_island @ injected, weights[case].T
                total = in_island @ (at_bus @ weight)
                outputs = -weight * (mismatch / np.where(total > 0, total, 1.0))[island[gen_bus]]
                flows = solve(np.pad(injected + at_bus @ outputs, ((lines, 0), (0, 0))))
                parts = flows, outputs, mismatch * (total == 0)
                effects[self.spans[kind.key]][some] = np.vstack(parts).T
        self._open_branches(effects, self._opened(state))
        for rows in np.array_split(effects, len(effects) // _SOURCES_AT_ONCE + 1):
            rows[np.abs(rows) < NEGLIGIBLE] = 0.0
        return effects

    def _opened(self, state: int) -> Array:
        """For each case, the branch that it takes out of a loop, or -1."""
        losses, topology = self._losses, self._losses.topology[state]
        rows = np.array([case.row if case.kind == "branch" else -1 for case in losses.cases])
        in_loop = losses.happens[topology] & ~losses.lost["bus"][topology].any(axis=1)
        return np.where(in_loop, rows, -1)

    def _open_branches(self, effects: Array, opened: Array) -> None:
        """The effects are in the intact network. Divert what an open branch would carry."""
        branch, span = opened[self.case], self.spans.get(BRANCH, slice(0, 0))
        own = np.flatnonzero(branch[span] >= 0) + span.start
        left = 1 - effects[own, branch[own]]
        for row in branch[own][np.abs(left) < NEGLIGIBLE][:1]:
            label = self._block.network.label("branch", row)
            raise InputError(f"{label} has no reactance, so its outage has no distribution factors")
        divisor = np.ones(len(effects))
        divisor[own] = left
        effects /= divisor[:, None]
        diverted = np.zeros(len(opened), dtype=np.intp)
        diverted[self.case[own]] = own
        others = np.setdiff1d(np.flatnonzero(branch >= 0), own)
        effects[others] += (
            effects[diverted[self.case[others]]] * effects[others, branch[others], None]
        )

    def circulating(self, state: int, cases: Array, angles: Array) -> Array:
        """By branch and case, the flows that angles in series with the branches drive round."""
        solve, opened = self._solver(state), self._opened(state)[cases]
        below, at = ((0, len(self._block.table("bus"))), (0, 0)), np.flatnonzero(opened >= 0)
        flows = solve(np.pad(angles, below))
        if len(at):  # an open branch takes whatever angle stops its flow
            own = solve(np.pad(1.0 * (np.arange(len(angles))[:, None] == opened[at]), below))
            flows[:, at] -= own * (flows[opened[at], at] / own[opened[at], np.arange(len(at))])
        return flows

    def _solver(self, state: int) -> Callable[[Array], Array]:
        """From angles put in series with the branches, then injections, to flows."""
        from scipy.sparse.linalg import splu  # slow to import

        on = in_state(self._block.table("branch").in_service(), state)
        roots = in_state(self._references, state)
        # Flows and angles are solved for together, so that nothing is divided by x.
        entries = (
            np.concatenate([on, -1.0 * on]),
            (np.tile(np.arange(len(on)), 2), self._ends.ravel()),
        )
        incidence = sparse.csr_array(entries, shape=(len(on), len(roots)))
        reactance = sparse.diags_array(-np.where(on, in_state(self._reactance, state), 1.0))
        slack = sparse.diags_array(1.0 * (roots == np.arange(len(roots))))
        try:
            factors = splu(
                sparse.csc_array(sparse.block_array([[reactance, incidence], [incidence.T, slack]]))
            )
        except RuntimeError:
            raise InputError(
                "a loop has no reactance, so its flows have no distribution factors"
            ) from None
        return lambda sides: np.asarray(factors.solve(sides)[: len(on)])


def _adding(rows: Array, size: int) -> "sparse.csr_array[np.float64]":
    """The matrix that adds values up by these rows."""
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return sparse.csr_array(entries, shape=(size, len(rows)))
