"""The Benders iteration: price a first stage in every scenario, add cuts, and choose the next."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from coneopf.compose.joint import JointProblem
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.io.atomic import require_writable
from coneopf.methods.benders import checkpoint
from coneopf.methods.benders.groups import partition, tail_weights
from coneopf.methods.benders.master import FEASIBILITY, Cuts, Master
from coneopf.methods.benders.outcome import assemble
from coneopf.methods.benders.plan import Plan
from coneopf.methods.benders.recourse import Costs, Recourse
from coneopf.methods.benders.split import Split
from coneopf.methods.benders.start import first_point
from coneopf.methods.security.rounds import solve_securely
from coneopf.network.fingerprint import fingerprint
from coneopf.network.schema import Array
from coneopf.progress import progress_bar
from coneopf.results.problem_result import Iteration, JointResult, ProblemResult
from coneopf_backends import Settings, Status
from coneopf_backends.box import Box

GROUPS = 32
MOST_ITERATIONS, MOST_FAILURES = 500, 3
# A cautious step aims this share of the gap above the lower bound.
LEVEL = 0.3
# It aims to gain no more than the reach. That starts at this share of the error in the first
# point's promised cost, and grows whenever a step gains half of what the cuts foretold.
FIRST_REACH, GROWTH = 0.15, 3.0


def decompose(joint: JointProblem, solver: str, settings: Settings, plan: Plan) -> JointResult:
    """Outages are screened between whole searches. A checkpoint is of one problem, so lists all."""

    def search(plan: Plan, secured: JointProblem) -> JointResult:
        return JointResult.alone(Search(secured.members[0], solver, settings, plan).run())

    witness = partial(search, replace(plan, checkpoint=None))
    listed = plan.checkpoint is not None
    return solve_securely(joint, partial(search, plan), listed, plan.progress, witness=witness)


@dataclass
class _Best:
    x: Array
    cost: float = np.inf


class Search:
    def __init__(self, problem: Problem, solver: str, settings: Settings, plan: Plan) -> None:
        assert problem.probability is not None
        self._began, self._problem = perf_counter(), problem
        self._plan, self._solver, self._settings = plan, solver, settings
        self._split = split = Split.of(problem)
        self._probability, table = problem.probability, split.batch.table
        self._tail_weight = plan.cvar_weight if plan.cvar else 0.0
        state = self._load()
        if state:
            self._group = state.scenario_group
        else:
            self._group = np.full(len(table), -1)
            for number, group in enumerate(partition(table, self._probability, GROUPS)):
                self._group[group] = number
        groups = [np.flatnonzero(self._group == k) for k in range(self._group.max() + 1)]
        members, sizes = np.concatenate(groups), [len(group) for group in groups]
        within = (self._probability[members], (np.repeat(np.arange(len(groups)), sizes), members))
        weighted = sparse.csr_array(within, shape=(len(groups), len(table)))
        self._group_probability = weighted.sum(axis=1)
        # Takes values by scenario to their mean in each group.
        self._mean = sparse.diags_array(1 / self._group_probability) @ weighted
        if plan.cvar and split.first.sources:
            raise InputError("cvar needs first-stage costs that are the same in every scenario")

        order = np.concatenate([members, np.flatnonzero(self._probability == 0)])
        inner = Settings(settings.tol or min(1e-7, plan.gap / 100), options=settings.options)
        self._recourse = Recourse(split, order, solver, inner, plan.workers, plan.executor)
        first = split.first.pick((self._probability @ table)[None])[0]
        weights = self._group_probability * (1 - self._tail_weight)
        self._master = Master(
            first,
            Box(split.box.low[split.shared], split.box.high[split.shared]),
            np.append(weights, self._tail_weight) if plan.cvar else weights,
            Cuts(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, len(first.c)))),
        )
        self._best, self._lower = _Best(np.zeros(0)), -np.inf
        self._promised, self._reach = -np.inf, np.inf
        self._history: list[Iteration] = []
        self._earlier_seconds = 0.0
        if state:
            self._resume(state)

    def run(self) -> ProblemResult:
        with progress_bar(self._plan.progress, desc="Benders", unit=" iterations") as bar:
            try:
                status, message = self._iterate(bar)
            except KeyboardInterrupt:
                if self._best.cost == np.inf:
                    raise
                status, message = Status.LIMIT, "interrupted"
                logging.getLogger("coneopf").warning("Interrupted; reading off the best dispatch.")
        costs = duals = None
        if self._best.cost < np.inf:
            costs = self._recourse.at_scenarios(self._best.x, whole=True)
            duals = self._master.first_stage_duals()
        solved = assemble(self._problem, self._split, self._best.x, costs, duals).noting(
            message,
            status=status,
            objective=self._best.cost if costs else np.nan,
            iterations=len(self._history),
            solve_time=perf_counter() - self._began,
        )
        bound = np.inf if status is Status.INFEASIBLE else self._lower
        cvar = self._plan.cvar if self._tail_weight else None
        return replace(solved, bound=bound, history=tuple(self._history), cvar=cvar)

    def _iterate(self, bar: Any) -> tuple[Status, str]:
        settings, done = self._settings, len(self._history)
        start = None
        if not done:
            start = first_point(self._split, self._probability, self._solver, settings.time_limit)
        if start:
            x: Array | None = start.x
            self._promised = start.cost
        else:
            x = self._next(np.zeros(len(self._master.first.c)), bold=True)
        failures = 0
        while not self._closed():
            if x is None and self._lower == np.inf:
                return Status.INFEASIBLE, "no first stage suits every scenario"
            if x is None:
                return Status.FAILED, "the master problem could not be solved"
            new = len(self._history) - done
            if new >= (settings.max_iter or MOST_ITERATIONS):
                return Status.LIMIT, "stopped at the iteration limit"
            if new and perf_counter() - self._began >= (settings.time_limit or np.inf):
                return Status.LIMIT, "stopped at the time limit"
            costs = self._recourse.at_scenarios(x)
            unsolved = np.isnan(costs.upper).any() and not np.isinf(costs.upper).any()
            # Inexact subproblems still give cuts, and the next x may be kinder to them.
            failures = failures + 1 if unsolved else 0
            if failures > MOST_FAILURES:
                scenario = np.isnan(costs.upper).argmax() + 1
                return Status.FAILED, f"the subproblem of scenario {scenario} could not be solved"
            x = self._step(x, costs)
            self._record()
            bar.set_postfix_str(f"{self._lower:.8g} <= optimum <= {self._best.cost:.8g}", False)
            bar.update()
        return Status.OPTIMAL, "the gap closed"

    def _step(self, x: Array, costs: Costs) -> Array | None:
        """Take in the costs at x, and choose where to look next."""
        master, best = self._master, self._best
        hoped = master.estimate(x) if master.complete else -np.inf
        refuted = np.isinf(costs.upper)
        intercept = costs.lower - costs.slope @ x
        if refuted.any():
            master.add(
                Cuts(np.full(refuted.sum(), FEASIBILITY), intercept[refuted], costs.slope[refuted]),
                x,
            )
            return self._next(x, bold=False)

        probability, offsets, mean = self._probability, self._split.batch.offsets, self._mean
        upper = np.where(probability > 0, costs.upper + offsets, 0.0)
        expected = float(probability @ upper)
        if self._plan.cvar:
            tail = tail_weights(upper, probability, self._plan.cvar)
            expected += self._tail_weight * (float(tail @ upper) - expected)
            mean = sparse.vstack([mean, sparse.csr_array(tail[None])])
        master.add(
            Cuts(np.arange(mean.shape[0]), mean @ (intercept + offsets), mean @ costs.slope), x
        )
        cost = master.first.objective(x) + expected
        foretold = best.cost < np.inf and best.cost - cost >= (best.cost - hoped) / 2
        if foretold:
            self._reach *= GROWTH
        elif best.cost == np.inf and cost < np.inf:
            least = self._plan.gap * self._size(cost)
            self._reach = max(FIRST_REACH * abs(cost - self._promised), least)
        if cost < best.cost:
            best.x, best.cost = x, cost
            master.size = self._size(cost)
        return self._next(x, bold=foretold)

    def _next(self, x: Array, bold: bool) -> Array | None:
        """A bold step goes to the master's optimum, if that promises no more than the reach."""
        master, best, level = self._master, self._best, None
        result = None
        if master.complete:
            result, bound = master.minimise()
            self._lower = max(self._lower, bound)
            if best.cost < np.inf and np.isfinite(result.objective):
                room = best.cost - result.objective
                level = best.cost - min((1 - LEVEL) * room, self._reach)
                bold = bold and room <= self._reach
        if result is None or not bold or (master.cuts.group == FEASIBILITY).any():
            stepped = master.nearest(best.x if best.cost < np.inf else x, level)
            result = stepped if np.isfinite(stepped.objective) or result is None else result
        if result.status is Status.INFEASIBLE and best.cost == np.inf:
            self._lower = np.inf
        return result.x[: len(x)] if np.isfinite(result.objective) else None

    def _closed(self) -> bool:
        cost = self._best.cost
        return cost < np.inf and cost - self._lower <= self._plan.gap * self._size(cost)

    def _size(self, cost: float) -> float:
        """A cost of 0 has no size of its own, so a thousandth of the lowest price stands in."""
        return max(abs(cost), 1e-3 * float(self._problem.assembly.prices.min()))

    def _record(self) -> None:
        seconds = self._earlier_seconds + perf_counter() - self._began
        self._history.append(Iteration(self._lower, self._best.cost, seconds))
        if self._plan.checkpoint is not None:
            history = np.array(self._history)
            state = checkpoint.State(*self._master.cuts, self._best.x, history, self._group)
            checkpoint.save(Path(self._plan.checkpoint), self._subject, state)

    @cached_property
    def _subject(self) -> checkpoint.Subject:
        risk = [self._plan.cvar or 0.0, self._tail_weight]
        whole = fingerprint({"problem": self._problem.fingerprint(), "risk": risk})
        return checkpoint.Subject(whole, _first_stage_names(self._problem))

    def _load(self) -> checkpoint.State | None:
        if self._plan.checkpoint is None:
            return None
        require_writable(path := Path(self._plan.checkpoint))
        return checkpoint.load(path, self._subject, len(self._probability))

    def _resume(self, state: checkpoint.State) -> None:
        cuts = Cuts(state.cut_group, state.cut_intercept, state.cut_slope)
        self._master = replace(self._master, cuts=cuts)
        self._history = [Iteration(*row) for row in state.history.tolist()]
        self._lower, upper, self._earlier_seconds = self._history[-1]
        self._best, self._master.size = _Best(state.best, upper), self._size(upper)


def _first_stage_names(problem: Problem) -> list[str]:
    """Such as "gen.pg 2 0", by row and period from 0, for each shared column in its order."""
    layout, names = problem.block.layout, dict[int, str]()
    for name, rows in problem.first_stage.items():
        columns = problem.scenario_columns(layout.positions(layout.decisions[name]))
        for period, row in np.argwhere(rows & (columns >= 0)).tolist():
            names[columns[period, row]] = f"{name} {row} {period}"
    return [names[column] for column in sorted(names)]
