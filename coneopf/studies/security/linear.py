"""N-1 under `dc`: the base case, and one short row for each limit that an outage would break."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf.compiler.extension import Extension
from coneopf.compiler.problem import Problem, Solved
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.studies import retry
from coneopf.studies.security.factors import ONE, Factors, Response
from coneopf.studies.security.outages import BASE_CASE, emergency_ratings, list_outages
from coneopf.studies.security.report import Breach, Criteria, Security
from coneopf.studies.solver import Solver
from coneopf_backends import Status

VIOLATED = 1e-6  # per unit
# Rows added for one outage in one round; its other violations tend to go with them.
WORST = 5
# To name what cannot be secured, violations cost this many times the largest price.
LAST_RESORT = 1e3


class LinearSecurity:
    """Keeps the rows that it has found, so that solving again for another wind box is quick.

    Limits are indexed [outage, side, quantity], with the upper side first and the base case first.
    """

    def __init__(self, problem: Problem, criteria: Criteria) -> None:
        self._problem, self._criteria = problem, criteria
        self._block = block = problem.assembly.block
        if "vsc.p" in criteria.corrective:
            raise InputError('corrective "vsc.p" needs the formulation loop or soc')
        self.outages = [BASE_CASE, *list_outages(block.network, criteria.contingencies)]
        factors = Factors(block)
        self.responses = [factors.response(outage) for outage in self.outages]
        network, islands = block.network, np.zeros(len(factors.roots))
        self._roots = factors.roots
        own = [self._columns("branch.p"), self._columns("gen.pg"), islands.astype(np.int64) - 1]
        self._own = np.concatenate(own)

        def limits(rates: Array) -> Array:
            rates = np.where(rates > 0, rates, np.inf)
            upper = np.concatenate([rates, network.gen.pmax, islands])
            return (
                np.array([upper, np.concatenate([rates, -network.gen.pmin, islands])])
                / block.base_mva
            )

        self._normal = limits(network.branch.rate_a)
        self._emergency = limits(emergency_ratings(network, criteria.emergency_rating))
        self._links = self._columns("hvdc.p")
        self._active = np.zeros((len(self.outages), 2, len(self._own)), dtype=bool)

    def solve(self, solver: Solver, errors: Array | None = None, listed: bool = False) -> Solved:
        """`errors` are the wind's lowest and highest errors in per unit, as two rows."""
        if listed:
            self.list_all(errors)
        price = self._criteria.violation_cost
        solved, rounds, after = self._screen(solver, errors, price)
        witness = solved
        if solved.result.status is Status.INFEASIBLE and price is None:
            price = LAST_RESORT * self._problem.program.scale / self._block.base_mva
            witness, _, after = self._screen(solver, errors, price)
        found = list(self._breaches(witness, errors, after)) if price and after is not None else []
        settings = {}
        if "hvdc.p" in self._criteria.corrective and after is not None and witness is solved:
            settings["hvdc.p"] = after[1:] * self._block.base_mva
        used = self._active.any(axis=(1, 2))
        included = [outage for outage, held in zip(self.outages[1:], used[1:], strict=True) if held]
        found.sort(key=lambda breach: -breach.amount)
        return replace(
            solved, security=Security(self.outages[1:], included, rounds, found, settings)
        )

    def list_all(self, errors: Array | None = None) -> Problem:
        for k, response in enumerate(self.responses):
            moves = (np.hstack(response[1:4]) != 0).any(axis=1)
            self._active[k] = np.isfinite(self.room(k, errors)) & (
                moves | (k > 0) & (self._own >= 0)
            )
        return self._master(errors, self._criteria.violation_cost)[0]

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
        network, lines, gens = (
            self._block.network,
            len(self._block.network.branch),
            len(self._block.network.gen),
        )
        if quantity < lines:
            table, row, column = (
                "branch",
                quantity,
                self._criteria.emergency_rating if k else "rate_a",
            )
        elif quantity < lines + gens:
            table, row, column = "gen", quantity - lines, ("pmax", "pmin")[side]
        else:  # an island with nothing left to regulate it
            table, row, column = "bus", int(self._roots[quantity - lines - gens]), "p_balance"
        return Breach(
            self.outages[k], f"{table}.{column}", row, network.label(table, row), amount, unit
        )

    def _screen(
        self, solver: Solver, errors: Array | None, price: float | None
    ) -> tuple[Solved, int, Array | None]:
        """Add the violated rows until none is left. Also gives the links' setting after each outage."""
        rounds = iterations = 0
        seconds = 0.0
        while True:
            problem, own_setting = self._master(errors, price)
            solved = retry.solve(problem, solver)
            rounds, iterations = rounds + 1, iterations + solved.result.iterations
            seconds += solved.result.setup_time + solved.result.solve_time
            solved = solved.noting(
                solved.result.message, iterations=iterations, setup_time=0.0, solve_time=seconds
            )
            if not np.isfinite(solved.objective):
                return solved, rounds, None
            at = np.where(own_setting >= 0, own_setting, self._links)
            after = solved.result.x[at] * np.array([response.links for response in self.responses])
            added = False
            for k, level in enumerate(self.levels(solved.point.x, after)):
                excess = np.where(self._active[k], 0.0, level - self.room(k, errors)).ravel()
                if len(broken := np.flatnonzero(excess > VIOLATED)):
                    self._active[k].flat[broken[np.argsort(-excess[broken])[:WORST]]] = added = True
            if not added:
                return solved, rounds, after

    def _master(self, errors: Array | None, price: float | None) -> tuple[Problem, Array]:
        """Also gives the column of each link's own setting after each outage, or -1."""
        first = n = len(self._problem.program.c)
        own_setting = np.full((len(self.outages), len(self._links)), -1)
        entries, sides, m = [], [], 0
        for k in np.flatnonzero(self._active.any(axis=(1, 2))).tolist():
            response: Response = self.responses[k]
            side, quantity = np.nonzero(self._active[k])
            free = np.flatnonzero(
                response.links & (k > 0 and "hvdc.p" in self._criteria.corrective)
            )
            own_setting[k, free], n = n + np.arange(len(free)), n + len(free)
            moved, constant = response.of_links[quantity][:, free], response.columns == ONE
            columns = np.concatenate(
                [response.columns[~constant], own_setting[k, free], self._links[free]]
            )
            state = response.of_state[quantity]
            values = np.column_stack([self._own[quantity] >= 0, state[:, ~constant], moved, -moved])
            places = np.column_stack([self._own[quantity], np.tile(columns, (len(side), 1))])
            sign, rows = (
                1.0 - 2 * side,
                np.broadcast_to(m + np.arange(len(side))[:, None], places.shape),
            )
            entries.append(
                ((values * sign[:, None])[values != 0], rows[values != 0], places[values != 0])
            )
            sides.append(
                self.room(k, errors)[side, quantity] - sign * state[:, constant].sum(axis=1)
            )
            m += len(side)

        def add_rows(columns: Array, sign: float, limits: Array) -> None:
            finite, start = np.isfinite(limits), sum(map(len, sides))
            entries.append(
                (np.full(finite.sum(), sign), start + np.arange(finite.sum()), columns[finite])
            )
            sides.append(sign * limits[finite])

        link, base, has = self._block.network.hvdc, self._block.base_mva, own_setting >= 0
        for sign, limit in ((1.0, link.pmax), (-1.0, link.pmin)):
            add_rows(own_setting[has], sign, limit[np.nonzero(has)[1]] / base)
        prices = np.zeros(n - first)
        if price:
            entries.append((-np.ones(m), np.arange(m), n + np.arange(m)))
            add_rows(n + np.arange(m), -1.0, np.zeros(m))
            prices = np.append(prices, np.full(m, price * base))
        values, rows, places = (np.concatenate(part) for part in zip(*entries, strict=True))
        b = np.concatenate(sides)
        A = sparse.csr_array((values, (rows, places)), shape=(len(b), first + len(prices)))
        return replace(self._problem, extension=Extension(A, b, prices)), own_setting

    def _breaches(self, solved: Solved, errors: Array | None, after: Array) -> Iterator[Breach]:
        for k, level in enumerate(self.levels(solved.point.x, after)):
            excess = level - self.room(k, errors)
            for side, quantity in np.argwhere(excess > 10 * VIOLATED).tolist():
                yield self.breach(
                    k, side, quantity, excess[side, quantity] * self._block.base_mva, "MW"
                )

    def _columns(self, name: str) -> Array:
        layout = self._block.layout
        return layout.positions(name) if layout.has(name) else np.zeros(0, dtype=np.int64)
