"""N-1 with a copy of the block for each outage that proves to matter.

Screening finds each outage's least violation at the fixed schedule. Under `ac` these subproblems
are exact, and start from the base case. An outage then passes only with a physical point within its
limits, and one that is not solved is added. Each round starts from the last.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coneopf.compiler.parts import moved_limit
from coneopf.compiler.point import Point
from coneopf.compose.linear import FEED
from coneopf.compose.outage_axis import roles, with_outages
from coneopf.compose.outages import Losses
from coneopf.compose.problem import Problem
from coneopf.compose.stages import shared_columns
from coneopf.compose.subprogram import with_fixed
from coneopf.methods.security.screening import VIOLATED, Advance, Screening
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.results.physical import PHYSICAL_TOL, mismatch_by_copy
from coneopf.results.security import Breach
from coneopf.solve import policy
from coneopf.solve.starts import copy_starts, started
from coneopf_backends import Settings, Status

# Outages, and copies of the block, in one batch.
SCREENED_AT_ONCE, COPIES_AT_ONCE = 128, 1024
ADDED_AT_ONCE = 8
# If the worst outages leave this share of the others violated, screening does not pay.
HOPELESS = 0.25
# A few stragglers would otherwise take most of the time.
EXACT_SCREENING = Settings(1e-8, max_iter=60)


class CopyScreening(Screening):
    def __init__(self, intact: Problem, losses: Losses) -> None:
        super().__init__(intact, losses)
        self._held: list[int] = []
        self._screened: list[Point] = []
        # By control, MW by state, case and row, as the last check found them.
        self._found = {
            role.corrective: np.full((self._states, len(self.cases), rows), np.nan)
            for _, name, role in roles(self._block)
            for rows in self._block.named[name].where.shape[-1:]
            if role.corrective in self.criteria.corrective
        }

    def add_all(self) -> None:
        self._held = list(range(1, len(self.cases)))

    def problem(self, price: float | None) -> Problem:
        held = with_outages(self.intact, [self.cases[k] for k in self._held], violation_cost=price)
        assert held.outages
        return replace(held, outages=replace(held.outages, screened=tuple(self._screened)))

    def held(self) -> list[int]:
        return list(self._held)

    def add_violated(self, point: Point, advance: Advance = id) -> bool:
        """Adds the worst outages of all, and the worst of each state."""
        schedule = point.x[:: len(self._held) + 1]
        rest = np.setdiff1d(np.arange(1, len(self.cases)), self._held)
        self._note_settings(self._held, point)
        self._screened.clear()
        advance(len(self._held))
        if not (len(rest) and np.isfinite(schedule).all(axis=1).any()):
            return False
        size, parts = int(np.clip(COPIES_AT_ONCE // self._states, 4, SCREENED_AT_ONCE)), []
        for start in range(0, len(rest), size):
            parts.append(self._least_violations(point, schedule, rest[start:][:size].tolist()))
            advance(parts[-1].shape[1])
        violation = np.hstack(parts)
        highest = violation.max(axis=0)
        worst = np.argsort(-highest, kind="stable")
        own = violation.argmax(axis=1)[violation.max(axis=1) > VIOLATED]
        most = ADDED_AT_ONCE
        if self._block.options.held:  # a round is dear, so their number is kept low
            if self._held and np.mean(highest > VIOLATED) > HOPELESS:
                self._held += rest.tolist()
                return True
            most = 3 * max(ADDED_AT_ONCE, len(self._held))
        chosen = (np.arange(len(rest)) < most) | np.isin(worst, own)
        added = rest[worst[chosen & (highest[worst] > VIOLATED)]].tolist()
        self._held += added
        return bool(added)

    def _least_violations(self, point: Point, schedule: Array, cases: list[int]) -> Array:
        """By state and case, at the fixed schedule. One that is not found counts as infinite."""
        fed = {name: stamp for name, stamp in point.block.appended.items() if name == FEED}
        outages = [self.cases[k] for k in cases]
        elastic = with_outages(self.intact, outages, fed, objective="violation", tie_break=0.0)
        assert elastic.outages
        layout, per_state = elastic.block.layout, len(cases) + 1
        fixed = shared_columns(elastic.outages.shared, layout)
        x, padded = np.zeros((self._states, layout.columns + 1)), np.pad(schedule, ((0, 0), (0, 1)))
        for name in filter(layout.has, elastic.outages.shared):
            x[:, layout.positions(name)] = padded[:, point.block.layout.positions(name)]
        x = np.repeat(x[:, :-1], per_state, axis=0)
        wanted = np.isfinite(schedule).all(axis=1, keepdims=True) & (np.arange(per_state) > 0)
        copies = np.flatnonzero(wanted)
        batch = with_fixed(elastic.assembly.batch.subset(copies), fixed, x[copies][:, fixed])
        # Violations are compared with a fixed threshold, and need not be right relative to 0.
        batch = replace(batch, offsets=np.ones(len(batch)))
        solver = policy.for_batch("auto", Settings(1e-8), like=batch.program)
        if exact := elastic.block.options.held:
            # An outage that lanes cannot settle joins the problem, so it needs no fallback.
            base = copy_starts(elastic.block, point)[copies[0] - 1, ~fixed]
            batch = replace(batch, program=started(batch.program, base))
            solver = policy.without_fallback(policy.for_batch("auto", EXACT_SCREENING))
        result = solver.solve_batch(batch)
        x[np.ix_(copies, ~fixed)] = result.x
        found = Point(elastic.block, x, np.zeros((len(x), layout.rows)), 1.0)
        self._note_settings(cases, found)
        solved = result.status == Status.OPTIMAL
        if exact:
            self._screened.append(found)
            solved &= mismatch_by_copy(found)[copies] <= PHYSICAL_TOL
        violation = np.zeros(wanted.shape)
        violation[wanted] = np.where(solved, result.objective - 1, np.inf)
        return violation[:, 1:]

    def _note_settings(self, cases: list[int], point: Point) -> None:
        for _, name, role in roles(self._block):
            if (found := self._found.get(role.corrective)) is not None:
                mw = point[role.corrective if role.corrective in point.block.named else name]
                found[:, cases] = mw.reshape(self._states, len(cases) + 1, -1)[:, 1:]

    def _settings(self, point: Point) -> dict[str, Array]:
        return {name: found.copy() for name, found in self._found.items()}

    def _pull(self, point: Point) -> Array:
        balances = {name for part in point.block.parts.values() for name, _, _ in part.injections}
        highest = np.max([np.abs(point.dual(name)).max(axis=1) for name in balances], axis=0)
        pull = np.zeros((self._states, len(self.cases)))
        pull[:, self._held] = highest.reshape(self._states, -1)[:, 1:]
        return pull

    def breaches(self, point: Point) -> Iterator[Breach]:
        network, copies = self._block.network, point.block.options.copies
        rating = self.criteria.emergency_rating
        for name, (column, sign, squared) in point.excesses.items():
            table, field = split_name(column)
            unit, excess = SCHEMAS[table].column(field).unit, point.pu(name)
            per_unit = point.block.per_unit(unit)
            limits = np.broadcast_to(point.block.inputs.column(column) * per_unit, excess.shape)
            for copy, row in np.argwhere(excess > 10 * VIOLATED).tolist():
                limit = float(limits[copy, row])
                amount = float(
                    abs(moved_limit(limit, sign * excess[copy, row], squared) - limit) / per_unit
                )
                own = column == "branch.rate_a" and network.branch[rating][row] > 0
                broken, element = f"branch.{rating}" if own else column, network.label(table, row)
                outage = self.cases[self._held[copy % copies.per_state - 1]]
                yield Breach(outage, broken, row, element, amount, unit, *copies.locate(copy))
