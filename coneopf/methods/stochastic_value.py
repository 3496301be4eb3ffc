"""What a first stage costs on other scenarios, and what planning for uncertainty is worth."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from coneopf.analysis.check import PHYSICAL_TOL
from coneopf.arguments import share
from coneopf.compiler.layout import Kind
from coneopf.compose.problem import Problem, ProblemResult
from coneopf.errors import InputError
from coneopf.methods.benders.outcome import assemble, mean_first_stage
from coneopf.methods.benders.recourse import Recourse
from coneopf.methods.benders.split import Split
from coneopf.methods.monte_carlo import solve_many
from coneopf.network.periods import crossed
from coneopf.network.samples import Scenarios
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram, Settings

# Scenarios priced at once, so that memory stays flat.
_BATCH = 10_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A fixed first stage's cost in each scenario: inf if infeasible there, nan if not solved.

    `interval` is a normal confidence interval for the mean, if the scenarios are random samples.
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    cost: Array = field(repr=False)

    def __str__(self) -> str:
        text = f"On {len(self.cost)} other scenarios this first stage"
        if infeasible := np.isinf(self.cost).sum():
            return f"{text} is infeasible in {infeasible}."
        if unsolved := np.isnan(self.cost).sum():
            return f"{text} could not be priced in {unsolved}."
        low, high = self.interval
        return f"{text} costs {self.mean:.8g} on average ({low:.6g} to {high:.6g})."


@dataclass(frozen=True)
class StochasticValue:
    """Expected costs with perfect foresight, as solved, and when planning for the mean scenario."""

    wait_and_see: float
    stochastic: float
    deterministic: float
    # The value of the stochastic solution, and the expected value of perfect information.
    vss: float
    evpi: float

    def __str__(self) -> str:
        return (
            f"Value of the stochastic solution: {self.vss:z.6g}\n"
            f"Value of perfect information: {self.evpi:z.6g}"
        )


def evaluate(
    solved: ProblemResult, scenarios: Scenarios, confidence: float, workers: int, executor: Any
) -> Evaluation:
    if not isinstance(scenarios, Scenarios):
        raise InputError(f"evaluate takes coneopf.Scenarios, not {type(scenarios).__name__}")
    share("confidence", confidence)
    decisions, columns = _decisions(solved), crossed(solved.point.block.network, scenarios, None)
    cost = _fixed_costs(_as_compiled(solved), decisions, columns, workers, executor)
    possible = scenarios.probability > 0
    weights = scenarios.probability[possible]
    with np.errstate(all="ignore"):
        mean = float(weights @ cost[possible])
        error = float(np.sqrt(weights**2 @ (cost[possible] - mean) ** 2 / (1 - weights @ weights)))
    half = NormalDist().inv_cdf((1 + confidence) / 2) * error
    return Evaluation(mean, error, (mean - half, mean + half), cost)


def stochastic_value(solved: ProblemResult, workers: int, executor: Any) -> StochasticValue:
    problem, decisions = _as_compiled(solved), _decisions(solved)
    block, columns = problem.assembly.block, problem.assembly.block.inputs.varying

    def expected(first: dict[str, Array]) -> float:
        return float(problem.mean(_fixed_costs(problem, first, columns, workers, executor)))

    deterministic, first = np.inf, mean_first_stage(problem, Split.of(problem))
    if first is not None:
        x = np.zeros(block.layout.columns + 1)
        x[:-1][problem.shared] = first
        deterministic = expected({name: x[block.layout.positions(name)] for name in decisions})
    foreseen = solve_many(
        problem.assembly, columns, "auto", Settings(), workers=workers, executor=executor, keep=[]
    )
    if foreseen.interrupted:
        raise KeyboardInterrupt
    ideal, planned = float(problem.mean(foreseen.objective)), expected(decisions)
    return StochasticValue(ideal, planned, deterministic, deterministic - planned, planned - ideal)


def _as_compiled(solved: ProblemResult) -> Problem:
    """The problem without the linearisations and penalties of a retry or a recovery."""
    return solved.problem.with_options() if solved.point.block.iterate else solved.problem


def _decisions(solved: ProblemResult) -> dict[str, Array]:
    """The first-stage variables in per unit, with 0 for rows that do not exist."""
    problem, layout = solved.problem, solved.point.block.layout
    if problem.probability is None or not solved.has_point:
        raise InputError("this needs the solution of a model with scenarios")
    if problem.horizon:
        raise InputError("this is not available for a model with periods")
    x = np.append(solved.point.x[0], 0.0)
    names = (layout.decisions[name] for name in problem.first_stage)
    return {name: x[layout.positions(name)] for name in names}


def _fixed_costs(
    problem: Problem, decisions: dict[str, Array], columns: Any, workers: int, executor: Any
) -> Array:
    """Each scenario's objective, without the tie-break."""
    count, parts = len(next(iter(columns.values()))), []
    for start in range(0, count, _BATCH):
        some = {name: values[start : start + _BATCH] for name, values in columns.items()}
        other = replace(problem.changed(problem.assembly.block.network, some, ()), probability=None)
        split, layout = Split.of(other), other.assembly.block.layout
        x = np.zeros(layout.columns + 1)
        for name, values in decisions.items():
            x[layout.positions(name)] = values
        first, order = x[:-1][split.shared], np.argsort(split.batch.table.sum(axis=1))
        recourse = Recourse(split, order, "auto", Settings(1e-7), workers, executor)
        costs = recourse.at_scenarios(first, whole=True, exhaustive=True)
        point = assemble(other, split, first, costs, np.zeros(split.common.sum())).point
        cost = point.cost(Kind.COST, Kind.PENALTY, Kind.SQUARE)
        cost = np.where(np.isfinite(costs.upper), cost, costs.upper)
        parts.append(cost if _allows(split.first.program, first) else np.full(len(cost), np.inf))
    return np.concatenate(parts)


def _allows(program: ConicProgram, x: Array) -> bool:
    """Whether x meets the first stage's own limits, which new scenarios may have moved."""
    return program.cones.violation(program.b - program.A @ x) <= PHYSICAL_TOL
