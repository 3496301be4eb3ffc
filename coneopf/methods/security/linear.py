"""N-1 under `dc` by distribution factors, which need no copy of the block.

A corrective two-way link keeps the loss of the base case.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.block import Block
from coneopf.compiler.point import Point
from coneopf.compose.expression import Matrix
from coneopf.compose.outage_axis import roles
from coneopf.compose.outages import Criteria, Losses
from coneopf.compose.problem import HeldOutages, Problem
from coneopf.devices.bus import P_BALANCE
from coneopf.devices.commitment import is_decided, switched
from coneopf.devices.tap_changer import ratio
from coneopf.methods.security.factors import CORRECTION, LINK, WIND, Factors, Key, amount
from coneopf.methods.security.flow_limits import ROWS, FlowLimits, Limits
from coneopf.methods.security.screening import VIOLATED, Advance, Screening
from coneopf.network.schema import SCHEMAS, Array
from coneopf.results.security import Breach

_CASES_AT_ONCE = 64
_LINKS = "hvdc.p"
_REACTANCE = ("branch.x", "branch.tap")


def has_factors(block: Block, criteria: Criteria, losses: Losses) -> bool:
    """Whether only generators and links move after an outage, so that DC grids stay as they are."""
    for _, name, role in roles(block):
        moves = role.kind == "agc" or role.corrective in criteria.corrective
        if moves and name not in ("gen.pg", _LINKS):
            return False
    if is_decided(block) and _calls_on_agc(criteria, losses):
        return False  # the shares depend on which units run
    for name, lost in losses.lost.items():
        by_row = all(len(rows) == lost.shape[2] for _, rows, _ in block.parts[name].injections)
        if lost.any() and ("dc_bus" in SCHEMAS[name].references.values() or not by_row):
            return False
    return not (block.options.ac or losses.offshore or _has_free_injection(block))


def _calls_on_agc(criteria: Criteria, losses: Losses) -> bool:
    """Whether any outage does more than divert a branch's flow."""
    others = any(lost.any() for name, lost in losses.lost.items() if name != "branch")
    return others or bool(criteria.corrective) or any(c.kind == "load" for c in losses.cases)


def _has_free_injection(block: Block) -> bool:
    tied = np.concatenate([[-1], *(block.layout.positions(name) for _, name, _ in roles(block))])
    return any(
        not np.isin(columns, tied).all()
        for name, part in block.parts.items()
        for balance, _, power in part.injections
        if balance == P_BALANCE and name not in ("branch", "hvdc")
        for columns, _ in power.terms
    )


class LinearScreening(Screening):
    """Limits are indexed [case, side, quantity]."""

    def __init__(self, intact: Problem, losses: Losses, wind: bool = False) -> None:
        super().__init__(intact, losses)
        block, self._topology = self._block, losses.topology
        self._links = _LINKS in self.criteria.corrective and len(block.table("hvdc")) > 0
        self.factors = factors = Factors(block, losses, self._links, wind)
        # The wind's lowest and highest errors to be secure for, in per unit, as two rows.
        self.box: Array | None = None
        self._active = np.zeros((len(self.cases), 2, factors.quantities), dtype=bool)
        islands = factors.surviving("bus").any(axis=2, keepdims=True).repeat(len(factors.roots), 2)
        gens = factors.surviving("gen") & ~switched(block)  # no outage here moves those
        self._watched = np.dstack([factors.surviving("branch"), gens, islands])
        # By state: before and after an outage, side, and quantity.
        self._each = Limits(*np.indices((2, 2, factors.quantities)).reshape(3, -1))
        values = self._each.values(block, self.criteria.emergency_rating)
        self._limits = np.broadcast_to(values, (self._states, values.shape[-1]))

    def add_all(self) -> None:
        factors = self.factors
        has_variable = np.arange(factors.quantities) < factors.quantities - len(factors.roots)
        moves = np.outer(np.arange(len(self.cases)) > 0, has_variable)
        for group in range(len(factors.first)):
            np.logical_or.at(moves, factors.case, factors.effects(group) != 0)
        finite = np.isfinite(self._limits).any(axis=0).reshape(2, 2, -1)
        exists = moves & self._watched.any(axis=0)
        self._active = exists[:, None] & finite[np.minimum(np.arange(len(self.cases)), 1)]

    def held(self) -> list[int]:
        return [int(case) for case in np.flatnonzero(self._active.any(axis=(1, 2)))]

    def wind_effects(self) -> Array:
        """By case, farm and quantity. There is only one state."""
        factors = self.factors
        effects = np.zeros((len(self.cases), len(self._block.table("wind")), factors.quantities))
        for kind in (kind for kind in factors.sources if kind.key == WIND):
            effects[kind.case, kind.element] = factors.effects(0)[factors.spans[WIND]]
        return effects

    def margins(self, errors: Array | None) -> Array:
        """The most that any wind in the box adds to each limit. No corner needs listing."""
        if errors is None:
            return np.broadcast_to(0.0, self._active.shape)
        ends = self.wind_effects() * errors[:, None, :, None]
        worst = np.stack([ends.max(axis=0).sum(axis=1), -ends.min(axis=0).sum(axis=1)], axis=1)
        return np.asarray(np.maximum(worst, 0.0))  # the forecast itself must be secure too

    def _changes(
        self, point: Point, corrections: Array | None = None
    ) -> Iterator[tuple[int, Matrix, Array]]:
        """Each state with an answer, its sources' amounts by case, and their effects."""
        factors = self.factors
        amounts = np.zeros((self._states, len(factors.case)))
        for kind in (kind for kind in factors.sources if kind.key != WIND):
            if kind.key == LINK:
                values = point.pu(CORRECTION) if corrections is None else corrections
            else:
                values = point.evaluate(amount(point.block, kind.key))
            amounts[:, factors.spans[kind.key]] = values[..., kind.element]
        places = factors.case, np.arange(len(factors.case))
        shape = len(self.cases), len(factors.case)
        answered = np.flatnonzero(np.isfinite(np.atleast_2d(point.x)).all(axis=1))
        for group in np.unique(factors.group[answered]).tolist():
            effects = factors.effects(group)
            for state in answered[factors.group[answered] == group].tolist():
                yield state, sparse.csr_array((amounts[state], places), shape=shape), effects

    def excesses(
        self, point: Point, corrections: Array | None = None
    ) -> Iterator[tuple[int, slice, Array]]:
        """A state, some cases, and by how much each of their limits is passed, in per unit."""
        margins, count = self.margins(self.box), len(self.cases)
        before = np.broadcast_to(point.evaluate(self._each.before(point.block)), self._limits.shape)
        for state, amounts, effects in self._changes(point, corrections):
            limits = self._limits[state].reshape(2, 2, -1)
            watched = self._watched[self._topology[state]]
            for start in range(0, count, _CASES_AT_ONCE):
                some = slice(start, min(start + _CASES_AT_ONCE, count))
                level = before[state, : self.factors.quantities] + amounts[some] @ effects
                room = limits[np.minimum(np.arange(some.start, some.stop), 1)] - margins[some]
                excess = np.stack([level, -level], axis=1) - room
                yield state, some, np.where(watched[some, None], excess, -np.inf)

    def reactance_slopes(self, point: Point) -> Array:
        """By state and branch, what the rows' factors add to the Lagrangian's slope by x * tap.

        More reactance acts as an angle in series, of its size times the outage's change in flow.
        """
        stamp, lines = _stamp_of(point), len(self._block.table("branch"))
        case, side, quantity = stamp.limits
        duals = np.atleast_2d(point.dual(ROWS) * stamp.watched * (1 - 2 * side))
        used, case = np.unique(case, return_inverse=True)
        slopes = np.zeros((self._states, lines))
        for state, amounts, effects in self._changes(point):
            prices = np.zeros((self.factors.quantities, len(used)))
            np.add.at(prices, (quantity, case), duals[state])
            adjoint = self.factors.circulating(state, used, prices[:lines])
            slopes[state] = (adjoint * (amounts[used] @ effects)[:, :lines].T).sum(axis=1)
        return slopes

    def add_violated(self, point: Point, advance: Advance = id) -> bool:
        """Each limit gains its worst outages: one at first, then twice as many each round.

        A limit that binds is broken by most outages, but the worst few tend to secure the rest.
        """
        places, amounts = [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
        for _, some, excess in self.excesses(point):
            broken = (excess > VIOLATED) & ~self._active[some]
            broken[0] &= some.start > 0 or self.box is not None  # the block holds the base case
            places.append(np.flatnonzero(broken) + some.start * self._active[0].size)
            amounts.append(excess[broken])
        advance(len(self.cases) - 1)
        worst_first = np.concatenate(places)[np.argsort(-np.concatenate(amounts), kind="stable")]
        worst_first = worst_first[np.sort(np.unique(worst_first, return_index=True)[1])]
        active = self._active.reshape(len(self.cases), -1)
        case, limit = np.divmod(worst_first, active.shape[1])
        order = np.argsort(limit, kind="stable")
        case, limit = case[order], limit[order]
        chosen = np.arange(len(limit)) - np.searchsorted(limit, limit) <= active.sum(axis=0)[limit]
        active[case[chosen], limit[chosen]] = True
        return bool(len(limit))

    def problem(self, price: float | None) -> Problem:
        block, limits = self._block, Limits(*np.nonzero(self._active))
        corrected = None
        if self._links:
            used = self._active.any(axis=(1, 2)) & (np.arange(len(self.cases)) > 0)
            corrected = self.factors.surviving("hvdc") & used[:, None]
            corrected = _by_state(corrected.reshape(len(corrected), -1), self._topology)
        watched = _by_state(self._watched[:, limits.case, limits.quantity], self._topology)
        margin, rating = self.margins(self.box)[limits], self.criteria.emergency_rating
        stamp = FlowLimits(limits, watched, margin, self._terms(limits), corrected, rating, price)
        assembly = Assembly.of(
            block.network, block.options, block.inputs.varying, None, {ROWS: stamp}
        )
        fixed = ("gen.agc", *["hvdc.loss1"] * self._links)
        slopes = {name: partial(_factor_slopes, self.intact, name) for name in _REACTANCE}
        rests_on = (*fixed, *slopes, "gen.pmax", *["hvdc.pmin", "hvdc.pmax"] * self._links)
        held = HeldOutages(self.intact, rests_on=rests_on, without_gradient=fixed, slopes=slopes)
        return replace(self.intact, assembly=assembly, outages=held)

    def _terms(self, limits: Limits) -> list[tuple[Key, Array, Array]]:
        """One for the first source of a kind in each row's case, one for the second, and so on."""
        factors, slots = self.factors, []
        for kind in (kind for kind in factors.sources if kind.key != WIND):
            first, end = (
                np.searchsorted(kind.case, limits.case, side) for side in ("left", "right")
            )
            for rank in range((end - first).max(initial=0)):
                source = np.minimum(first + rank, len(kind.case) - 1)
                slots.append((kind, source, first + rank < end))
        found = np.zeros((len(slots), len(factors.first), len(limits.case)))
        for group in range(len(factors.first) if slots else 0):
            effects = factors.effects(group)
            for slot, (kind, source, has) in enumerate(slots):
                found[slot, group] = effects[factors.spans[kind.key]][source, limits.quantity] * has
        return [
            (kind.key, kind.element[source], _by_state(effect, factors.group))
            for (kind, source, _), effect in zip(slots, found, strict=True)
        ]

    def _settings(self, point: Point) -> dict[str, Array]:
        if _LINKS not in self.criteria.corrective:
            return {}
        on = self.factors.surviving("hvdc")[self._topology]
        if not self._links:
            return {_LINKS: np.zeros((self._states, len(self.cases), 0))}
        before = np.atleast_2d(point.pu(_LINKS))[:, None]
        return {_LINKS: (before + point.pu(CORRECTION).reshape(on.shape)) * on * point.base_mva}

    def _pull(self, point: Point) -> Array:
        """A row that no outage moves repeats a limit of the base case, unless it has its own."""
        stamp = _stamp_of(point)
        moves = np.full(len(stamp.margin), stamp.rating != "rate_a")
        for _, _, effect in stamp.terms:
            moves = moves | (effect != 0)
        pull = np.zeros((self._states, len(self.cases)))
        np.maximum.at(
            pull.T, stamp.limits.case, np.nan_to_num(np.atleast_2d(point.dual(ROWS) * moves)).T
        )
        return pull

    def breaches(self, point: Point) -> Iterator[Breach]:
        for state, some, excess in self.excesses(point):
            for case, side, quantity in np.argwhere(excess > 10 * VIOLATED).tolist():
                mw = float(excess[case, side, quantity] * self._block.base_mva)
                yield self.breach(state, some.start + case, side, quantity, mw, "MW")

    def breach(
        self, state: int, case: int, side: int, quantity: int, amount: float, unit: str
    ) -> Breach:
        network = self._block.network
        lines, gens = len(network.branch), len(network.gen)
        if quantity < lines:
            rating = self.criteria.emergency_rating
            own = case > 0 and network.branch[rating][quantity] > 0
            table, row, column = "branch", quantity, rating if own else "rate_a"
        elif quantity < lines + gens:
            table, row, column = "gen", quantity - lines, ("pmax", "pmin")[side]
        else:  # an island with nothing left to regulate it
            table, row, column = (
                "bus",
                int(self.factors.roots[quantity - lines - gens]),
                "p_balance",
            )
        where, element = self._block.options.copies.locate(state), network.label(table, row)
        return Breach(self.cases[case], f"{table}.{column}", row, element, amount, unit, *where)


def _stamp_of(point: Point) -> FlowLimits:
    stamp = point.block.appended[ROWS]
    assert isinstance(stamp, FlowLimits)
    return stamp


def _factor_slopes(intact: Problem, column: str, point: Point) -> Array:
    study = LinearScreening(intact, Losses(intact.block, intact.criteria or Criteria()))
    branch = intact.block.table("branch")
    chain = ratio(branch) if column == "branch.x" else branch.x * (branch.tap != 0)
    return np.asarray(study.reactance_slopes(point) * chain)


def _by_state(values: Array, group: Array) -> Array:
    """From a row for each group. It stays one row if there is only one."""
    return np.asarray(values[0] if len(values) == 1 else values[group])
