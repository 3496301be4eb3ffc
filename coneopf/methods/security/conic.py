"""N-1 under `loop` and `soc`: a copy of the block for each outage that proves to matter."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.copies import Copies
from coneopf.compiler.parts import moved_limit
from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem, ProblemResult
from coneopf.devices.dc_bus import grids
from coneopf.methods.benders.split import Split
from coneopf.methods.security.outages import Outage, outage_columns
from coneopf.methods.security.report import VIOLATED, Breach, Criteria
from coneopf.methods.security.screening import Screening
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.solve.solver import Solver
from coneopf_backends import Settings, Status

SCREENED_AT_ONCE, ADDED_AT_ONCE = 128, 8
# Nothing is redispatched after an outage, but for AGC and the controls named as corrective.
HELD = (
    "gen.schedule",
    "wind.p",
    "pool.p",
    "storage.p",
    "dc_gen.pg",
    "lcc.p_r",
    "branch.shift",
    "bus.shed",
    "bus.spill",
    "dc_bus.shed",
    "dc_bus.spill",
)
CONTROLS = {"hvdc.p": "hvdc.p", "vsc.p": "vsc.p_conv"}


class ConicSecurity(Screening):
    def __init__(self, base: Problem, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        self._held: list[Outage] = []
        # By control and outage, as the last check found them.
        self._found_settings: dict[str, dict[Outage, Array]] = {}

    def add_all(self) -> None:
        self._held = list(self.outages)

    def problem(self, price: float | None) -> Problem:
        return self._with(self._held, violation_cost=price)

    def _included(self) -> list[Outage]:
        return list(self._held)

    def _settings(self, solved: ProblemResult) -> dict[str, Array]:
        found = self._found_settings.items()
        return {name: np.array([by[outage] for outage in self.outages]) for name, by in found}

    def _price_changes(self, solved: ProblemResult) -> dict[str, Array]:
        """A price adds up over the copies, but for those in which its column plays no part."""
        point, branch, copies = solved.point, self._block.network.branch, len(self._held) + 1
        lost = np.zeros((copies, len(self._block.network.bus)), dtype=bool)
        for sample, outage in enumerate(self._held, start=1):
            if outage.kind == "load":
                lost[sample, outage.row] = True
        unused = {"bus.lmp": lost, "bus.lmp_q": lost}
        if (rating := self._criteria.emergency_rating) != "rate_a":
            unused["branch.mu_rate_a"] = np.outer(np.arange(copies) > 0, branch[rating] > 0)
        return {
            name: -np.where(mask, point[name], 0.0).mean(axis=0) for name, mask in unused.items()
        }

    def _add_violated(self, solved: ProblemResult) -> bool:
        held = set(self._held)
        rest = [outage for outage in self.outages if outage not in held]
        self._note_settings(self._held, solved.point)
        violation = np.zeros(len(rest))
        for start in range(0, len(rest), SCREENED_AT_ONCE):
            some = rest[start : start + SCREENED_AT_ONCE]
            violation[start : start + len(some)], point = self._least_violations(solved, some)
            self._note_settings(some, point)
        worst = np.argsort(-violation, kind="stable")[:ADDED_AT_ONCE]
        added = [rest[k] for k in worst if violation[k] > VIOLATED]
        self._held += added
        return bool(added)

    def _note_settings(self, outages: list[Outage], point: Point) -> None:
        for name in self._criteria.corrective:
            if name in point.block.named:
                found = zip(outages, np.atleast_2d(point[name])[1:], strict=True)
                self._found_settings.setdefault(name, {}).update(found)

    def _least_violations(
        self, solved: ProblemResult, outages: list[Outage]
    ) -> tuple[Array, Point]:
        """At the fixed schedule, as one batch. One that could not be found counts as infinite."""
        elastic = self._with(outages, objective="violation", tie_break=0.0)
        layout, source = elastic.assembly.block.layout, solved.point
        x, base_case = np.zeros(layout.columns + 1), np.append(np.atleast_2d(source.x)[0], 0.0)
        for name in (layout.decisions[decision] for decision in elastic.first_stage):
            x[layout.positions(name)] = base_case[source.block.layout.positions(name)]
        split = Split.of(elastic, bounded=False)
        batch = split.subproblems(x[:-1][split.shared], split.batch.table)
        # Violations are compared with a fixed threshold, and need not be right relative to 0.
        batch = replace(batch, offsets=np.ones(len(batch)))
        result = Solver("lanes", Settings(1e-8)).solve_batch(batch)
        whole = np.tile(x[:-1], (len(batch), 1))
        whole[:, ~split.shared] = result.x
        violation = np.where(result.status == Status.OPTIMAL, result.objective - 1.0, np.inf)
        return violation[1:], elastic.point(whole, np.zeros((len(batch), layout.rows)))

    def _with(self, outages: list[Outage], **changes: Any) -> Problem:
        network, names = self._block.network, ("no outage", *map(str, outages))
        options = replace(self._block.options, copies=Copies(outages=names), **changes)
        columns = outage_columns(network, outages, self._criteria.emergency_rating)
        assembly = Assembly.of(network, options, columns)
        layout, shared = assembly.block.layout, dict(self._base.first_stage)
        preventive = (
            variable for name, variable in CONTROLS.items() if name not in self._criteria.corrective
        )
        for name in (*HELD, *preventive):
            if name in layout.decisions:
                shared[name] = np.ones(len(layout.groups[layout.decisions[name]].kept), dtype=bool)
        if "vsc.p" not in self._criteria.corrective and "vsc.p_conv" in shared:
            shared["vsc.p_conv"][self._slack_converters()] = False
        return Problem(assembly, np.full(len(names), 1 / len(names)), shared)

    def _slack_converters(self) -> Array:
        """One in each DC grid follows the losses: the one that holds its voltage, or the first."""
        vsc = self._block.table("vsc")
        order = np.lexsort((~np.isnan(vsc.p_set), np.isnan(vsc.vdc_set), ~vsc.in_service()))
        grid = grids(self._block.network)[vsc.rows_of("dc_bus")]
        return np.asarray(order[np.unique(grid[order], return_index=True)[1]])

    def _breaches(self, solved: ProblemResult) -> Iterator[Breach]:
        point, network, rating = solved.point, self._block.network, self._criteria.emergency_rating
        for name, (column, sign, squared) in point.excesses.items():
            table, field = split_name(column)
            unit, excess = SCHEMAS[table].column(field).unit, point.pu(name)
            per_unit = point.block.per_unit(unit)
            limits = np.broadcast_to(point.block.inputs.column(column) * per_unit, excess.shape)
            for sample, row in np.argwhere(excess > 10 * VIOLATED).tolist():
                limit = float(limits[sample, row])
                amount = abs(moved_limit(limit, sign * excess[sample, row], squared) - limit)
                own = column == "branch.rate_a" and network.branch[rating][row] > 0
                broken, element = f"branch.{rating}" if own else column, network.label(table, row)
                outage = self._held[sample - 1]
                yield Breach(outage, broken, row, element, float(amount / per_unit), unit)
