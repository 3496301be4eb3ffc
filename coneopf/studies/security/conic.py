"""N-1 under `loop` and `soc`: a copy of the block for each outage that proves to matter."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.copies import Copies
from coneopf.compiler.problem import Problem, Solved
from coneopf.devices.dc_bus import grids
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.studies import retry
from coneopf.studies.benders.split import Split
from coneopf.studies.security.outages import Outage, list_outages, outage_columns
from coneopf.studies.security.report import LAST_RESORT, VIOLATED, Breach, Criteria, Security
from coneopf.studies.solver import Solver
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
    "bus.shed",
    "bus.spill",
    "dc_bus.shed",
    "dc_bus.spill",
)
CONTROLS = {"hvdc.p": "hvdc.p", "vsc.p": "vsc.p_conv"}


class ConicSecurity:
    def __init__(self, problem: Problem, criteria: Criteria) -> None:
        self._base, self._criteria = problem, criteria
        self._block = problem.assembly.block
        self.outages = list_outages(self._block.network, criteria.contingencies)

    def list_all(self) -> Problem:
        return self._with(self.outages, violation_cost=self._criteria.violation_cost)

    def solve(self, solver: Solver, listed: bool = False) -> Solved:
        included, price = list(self.outages) if listed else [], self._criteria.violation_cost
        solved, rounds, settings = self._screen(solver, included, price)
        witness, held = solved, list(included)
        if solved.result.status is Status.INFEASIBLE and price is None and included:
            price = LAST_RESORT * self._base.program.scale / self._block.base_mva
            witness = self._screen(solver, held, price)[0]
        found = []
        if price and np.isfinite(witness.objective):
            found = sorted(self._breaches(witness, held), key=lambda breach: -breach.amount)
        prices = self._price_changes(solved, included)
        report = Security(self.outages, included, rounds, found, settings, prices)
        return replace(solved, security=report)

    def _price_changes(self, solved: Solved, included: list[Outage]) -> dict[str, Array]:
        """A price adds up over the copies, but for those in which its column plays no part."""
        point, branch, copies = solved.point, self._block.network.branch, len(included) + 1
        lost = np.zeros((copies, len(self._block.network.bus)), dtype=bool)
        for sample, outage in enumerate(included, start=1):
            if outage.kind == "load":
                lost[sample, outage.row] = True
        unused = {"bus.lmp": lost, "bus.lmp_q": lost}
        if (rating := self._criteria.emergency_rating) != "rate_a":
            unused["branch.mu_rate_a"] = np.outer(np.arange(copies) > 0, branch[rating] > 0)
        return {
            name: -np.where(mask, point[name], 0.0).mean(axis=0) for name, mask in unused.items()
        }

    def _screen(
        self, solver: Solver, included: list[Outage], price: float | None
    ) -> tuple[Solved, int, dict[str, Array]]:
        """Add the worst outages to `included` until the rest are secure."""
        rounds = iterations = 0
        seconds = 0.0
        while True:
            solved = retry.solve(self._with(included, violation_cost=price), solver)
            rounds, iterations = rounds + 1, iterations + solved.result.iterations
            seconds += solved.result.setup_time + solved.result.solve_time
            solved = solved.noting(
                solved.result.message, iterations=iterations, setup_time=0.0, solve_time=seconds
            )
            if not np.isfinite(solved.objective):
                return solved, rounds, {}
            held = set(included)
            rest = [outage for outage in self.outages if outage not in held]
            controls = [
                name for name in self._criteria.corrective if name in solved.point.block.named
            ]
            settings = {
                n: dict(zip(included, np.atleast_2d(solved.point[n])[1:], strict=True))
                for n in controls
            }
            violation = np.zeros(len(rest))
            for start in range(0, len(rest), SCREENED_AT_ONCE):
                some = rest[start : start + SCREENED_AT_ONCE]
                checked = self._check(solved, some)
                violation[start : start + len(some)] = checked.result.x[1:]
                for name in controls:
                    settings[name].update(zip(some, checked.point[name][1:], strict=True))
            worst = np.argsort(-violation, kind="stable")[:ADDED_AT_ONCE]
            if not (added := [rest[k] for k in worst if violation[k] > VIOLATED]):
                ordered = {n: np.array([s[o] for o in self.outages]) for n, s in settings.items()}
                return solved, rounds, ordered
            included += added

    def _check(self, solved: Solved, outages: list[Outage]) -> Solved:
        """Hold the schedule, and find the least violation in each outage, as one batch.

        The result's x holds those violations; one that could not be found counts as infinite.
        """
        elastic = self._with(outages, objective="violation", tie_break=0.0)
        layout, source = elastic.assembly.block.layout, solved.point
        x, base_case = np.zeros(layout.columns + 1), np.append(np.atleast_2d(source.x)[0], 0.0)
        for name in (layout.decisions[decision] for decision in elastic.first_stage):
            x[layout.positions(name)] = base_case[source.block.layout.positions(name)]
        split = Split.of(elastic, bounded=False)
        batch = split.subproblems(x[:-1][split.shared], split.batch.table)
        result = Solver("lanes", Settings(1e-8)).solve_batch(batch)
        whole = np.tile(x[:-1], (len(batch), 1))
        whole[:, ~split.shared] = result.x
        violation = np.where(result.status == Status.OPTIMAL, result.objective, np.inf)
        point = elastic.point(whole, np.zeros((len(batch), layout.rows)))
        return Solved(elastic, replace(solved.result, x=violation), point)

    def _with(self, outages: list[Outage], **changes: object) -> Problem:
        network, names = self._block.network, ("no outage", *map(str, outages))
        options = replace(self._block.options, copies=Copies(outages=names), **changes)  # type: ignore[arg-type]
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

    def _breaches(self, solved: Solved, outages: list[Outage]) -> Iterator[Breach]:
        point, network, rating = solved.point, self._block.network, self._criteria.emergency_rating
        for name, (column, sign, squared) in (
            i for part in point.block.parts.values() for i in part.excess.items()
        ):
            table, field = split_name(column)
            unit, excess = SCHEMAS[table].column(field).unit, point.pu(name)
            limit = np.broadcast_to(
                point.table(table)[field] * point.block.per_unit(unit), excess.shape
            )
            for sample, row in np.argwhere(excess > 10 * VIOLATED).tolist():
                amount, level = excess[sample, row], limit[sample, row]
                amount = (
                    abs(np.sqrt(max(level**2 + sign * amount, 0.0)) - level) if squared else amount
                )
                own = column == "branch.rate_a" and network.branch[rating][row] > 0
                broken, element = f"branch.{rating}" if own else column, network.label(table, row)
                amount = float(amount / point.block.per_unit(unit))
                yield Breach(outages[sample - 1], broken, row, element, amount, unit)
