"""N-1 under `dc`: the base case, and one short row for each limit that an outage would break."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf.compose.extension import Extension
from coneopf.compose.problem import Problem, ProblemResult
from coneopf.methods.security.factors import ONE, Factors, Response
from coneopf.methods.security.outages import BASE_CASE, Outage, emergency_ratings
from coneopf.methods.security.report import VIOLATED, Breach, Criteria
from coneopf.methods.security.screening import Screening
from coneopf.network.schema import Array


class LinearSecurity(Screening):
    """Limits are indexed [case, side, quantity]. The base case and the upper side come first."""

    def __init__(self, base: Problem, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        block, factors = self._block, Factors(self._block)
        self.cases = [BASE_CASE, *self.outages]
        self.responses = [factors.response(case) for case in self.cases]
        # The wind's lowest and highest errors to be secure for, in per unit, as two rows.
        self.box: Array | None = None
        network, islands = block.network, np.zeros(len(factors.roots))
        self._roots = factors.roots
        own = [self._columns("branch.p"), self._columns("gen.pg"), islands.astype(np.int64) - 1]
        self._own = np.concatenate(own)

        def limits(rates: Array) -> Array:
            rates = np.where(rates > 0, rates, np.inf)
            upper = np.concatenate([rates, network.gen.pmax, islands])
            lower = np.concatenate([rates, -network.gen.pmin, islands])
            return np.asarray(np.array([upper, lower]) / block.base_mva)

        self._normal = limits(network.branch.rate_a)
        self._emergency = limits(emergency_ratings(network, criteria.emergency_rating))
        self._links = self._columns("hvdc.p")
        self._active = np.zeros((len(self.cases), 2, len(self._own)), dtype=bool)

    def add_all(self) -> None:
        for k, response in enumerate(self.responses):
            moves = (np.hstack(response[1:4]) != 0).any(axis=1)
            exists = moves | (k > 0) & (self._own >= 0)
            self._active[k] = np.isfinite(self.room(k, self.box)) & exists

    def _included(self) -> list[Outage]:
        return [outage for outage, held in zip(self.outages, self._used()[1:], strict=True) if held]

    def _has_additions(self) -> bool:
        return bool(self._active.any())

    def _settings(self, solved: ProblemResult) -> dict[str, Array]:
        if "hvdc.p" not in self._criteria.corrective:
            return {}
        return {"hvdc.p": self._links_after(solved)[1:] * self._block.base_mva}

    def room(self, k: int, errors: Array | None) -> Array:
        """Each limit, less the most that any wind in the box adds. No corner needs listing."""
        response = self.responses[k]
        room = np.where(response.watched, self._emergency if k else self._normal, np.inf)
        if errors is None:
            return room
        ends = response.of_wind[:, :, None] * errors.T
        worst = np.array([ends.max(axis=2).sum(axis=1), -ends.min(axis=2).sum(axis=1)])
        return np.asarray(room - np.maximum(worst, 0.0))  # the forecast itself must be secure too

    def levels(self, x: Array, after: Array) -> Iterator[Array]:
        """For each outage, every quantity and its negative, at the forecast."""
        state, before = np.append(x, 1.0), np.where(self._own >= 0, x[self._own], 0.0)
        links = np.where(self._links >= 0, x[self._links], 0.0)
        for response, setting in zip(self.responses, after, strict=True):
            level = (
                before
                + response.of_state @ state[response.columns]
                + response.of_links @ (setting - links)
            )
            yield np.array([level, -level])

    def breach(self, k: int, side: int, quantity: int, amount: float, unit: str) -> Breach:
        network = self._block.network
        lines, gens = len(network.branch), len(network.gen)
        if quantity < lines:
            rating = self._criteria.emergency_rating
            own = k > 0 and network.branch[rating][quantity] > 0
            table, row, column = "branch", quantity, rating if own else "rate_a"
        elif quantity < lines + gens:
            table, row, column = "gen", quantity - lines, ("pmax", "pmin")[side]
        else:  # an island with nothing left to regulate it
            table, row, column = "bus", int(self._roots[quantity - lines - gens]), "p_balance"
        return Breach(
            self.cases[k], f"{table}.{column}", row, network.label(table, row), amount, unit
        )

    def _own_settings(self) -> Array:
        """For each case, the column of each link's own setting, or -1. They follow the block's."""
        corrected = self._corrected()
        columns = len(self._base.program.c) + corrected.cumsum().reshape(corrected.shape) - 1
        return np.where(corrected, columns, -1)

    def _links_after(self, solved: ProblemResult) -> Array:
        own = self._own_settings()
        setting = solved.result.x[np.where(own >= 0, own, self._links)]
        return np.asarray(setting * np.array([response.links for response in self.responses]))

    def _excesses(self, solved: ProblemResult) -> Iterator[Array]:
        """For each case, by how much every limit is passed."""
        for k, level in enumerate(self.levels(solved.point.x, self._links_after(solved))):
            yield level - self.room(k, self.box)

    def _add_violated(self, solved: ProblemResult) -> bool:
        """Each limit gains its worst outages: one at first, then twice as many each round.

        A limit that binds is broken by most outages, but the worst few tend to secure the rest.
        """
        active, found = self._active.reshape(len(self.cases), -1), []
        for k, excess in enumerate(map(np.ravel, self._excesses(solved))):
            broken = np.flatnonzero((excess > VIOLATED) & ~active[k])
            found.append((np.full(len(broken), k), broken, excess[broken]))
        outage, limit, amount = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.lexsort((-amount, limit))
        outage, limit = outage[order], limit[order]
        rank = np.arange(len(limit)) - np.searchsorted(limit, limit)
        chosen = rank <= active.sum(axis=0)[limit]
        active[outage[chosen], limit[chosen]] = True
        return bool(len(limit))

    def problem(self, price: float | None) -> Problem:
        first, own_setting = len(self._base.program.c), self._own_settings()
        entries, sides, m, n = [], [], 0, first + int((own_setting >= 0).sum())
        for k in np.flatnonzero(self._used()).tolist():
            response: Response = self.responses[k]
            side, quantity = np.nonzero(self._active[k])
            free = np.flatnonzero(own_setting[k] >= 0)
            moved, constant = response.of_links[quantity][:, free], response.columns == ONE
            columns = np.concatenate(
                [response.columns[~constant], own_setting[k, free], self._links[free]]
            )
            state = response.of_state[quantity]
            values = np.column_stack([self._own[quantity] >= 0, state[:, ~constant], moved, -moved])
            places = np.column_stack([self._own[quantity], np.tile(columns, (len(side), 1))])
            sign = 1.0 - 2 * side
            rows = np.broadcast_to(m + np.arange(len(side))[:, None], places.shape)
            entries.append(
                ((values * sign[:, None])[values != 0], rows[values != 0], places[values != 0])
            )
            sides.append(
                self.room(k, self.box)[side, quantity] - sign * state[:, constant].sum(axis=1)
            )
            m += len(side)

        def add_rows(columns: Array, sign: float, limits: Array) -> None:
            finite, start = np.isfinite(limits), sum(map(len, sides))
            entries.append(
                (np.full(finite.sum(), sign), start + np.arange(finite.sum()), columns[finite])
            )
            sides.append(sign * limits[finite])

        link, base, has = self._block.network.hvdc, self._block.base_mva, own_setting >= 0
        for outward, limit in ((1.0, link.pmax), (-1.0, link.pmin)):
            add_rows(own_setting[has], outward, limit[np.nonzero(has)[1]] / base)
        prices = np.zeros(n - first)
        if price:
            entries.append((-np.ones(m), np.arange(m), n + np.arange(m)))
            add_rows(n + np.arange(m), -1.0, np.zeros(m))
            prices = np.append(prices, np.full(m, price * base))
        values, rows, places = (np.concatenate(part) for part in zip(*entries, strict=True))
        b = np.concatenate(sides)
        A = sparse.csr_array((values, (rows, places)), shape=(len(b), first + len(prices)))
        return replace(self._base, extension=Extension(A, b, prices))

    def _price_changes(self, solved: ProblemResult) -> dict[str, Array]:
        """The multipliers of the added rows, by the limit or the lost load that each one holds."""
        network, base, program = self._block.network, self._block.base_mva, self._base.program
        z = solved.result.z[program.cones.linear :] * program.scale / base
        k, side, quantity = np.nonzero(self._active)
        lines, gens, held = len(network.branch), len(network.gen), z[: len(k)]
        rating = self._criteria.emergency_rating
        apart = np.zeros(len(self._own), dtype=bool)
        apart[:lines] = (network.branch[rating] > 0) & (rating != "rate_a")
        total = np.zeros((2, len(self._own)))
        np.add.at(total, (side, quantity), held * ~(apart[quantity] & (k > 0)))
        changes = {
            "branch.mu_rate_a": total[:, :lines].sum(axis=0),
            "gen.mu_pmax": total[0, lines : lines + gens],
            "gen.mu_pmin": total[1, lines : lines + gens],
            "bus.lmp": np.zeros(len(network.bus)),
        }
        for at in np.unique(k).tolist():
            if (outage := self.cases[at]).kind == "load" and (pd := network.bus.pd[outage.row]):
                rows = slice(*np.searchsorted(k, [at, at + 1]))
                effect = self.responses[at].of_state[quantity[rows], 0] * base / pd
                changes["bus.lmp"][outage.row] = held[rows] @ (effect * (1 - 2 * side[rows]))
        moved, start = np.nonzero(self._corrected())[1], len(k)
        for limit in ("pmax", "pmin"):
            links = moved[np.isfinite(network.hvdc[limit][moved])]
            own, start = z[start : start + len(links)], start + len(links)
            changes[f"hvdc.mu_{limit}"] = np.bincount(links, own, len(self._links))
        return changes

    def _corrected(self) -> Array:
        """For each outage, a mask of the links that have a setting of their own in the program."""
        corrected = self._used() & ("hvdc.p" in self._criteria.corrective)
        corrected[0] = False
        return np.where(corrected[:, None], [response.links for response in self.responses], False)

    def _used(self) -> Array:
        """A mask of the outages that have rows in the program."""
        return np.asarray(self._active.any(axis=(1, 2)))

    def _breaches(self, solved: ProblemResult) -> Iterator[Breach]:
        for k, excess in enumerate(self._excesses(solved)):
            for side, quantity in np.argwhere(excess > 10 * VIOLATED).tolist():
                yield self.breach(
                    k, side, quantity, excess[side, quantity] * self._block.base_mva, "MW"
                )

    def _columns(self, name: str) -> Array:
        layout = self._block.layout
        return layout.positions(name) if layout.has(name) else np.zeros(0, dtype=np.int64)
