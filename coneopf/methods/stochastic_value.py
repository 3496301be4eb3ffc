"""What a first stage costs on other scenarios, and what planning for uncertainty is worth."""

from dataclasses import dataclass, field, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from coneopf.arguments import share
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem
from coneopf.devices.commitment import has_commitment
from coneopf.errors import InputError
from coneopf.methods.benders.outcome import assemble, mean_first_stage
from coneopf.methods.benders.recourse import Recourse
from coneopf.methods.benders.split import Split
from coneopf.methods.exact_recourse import exact_costs
from coneopf.methods.monte_carlo import OUTAGE_ROOM, solve_many
from coneopf.methods.secured import solve_secured
from coneopf.methods.security.rounds import until_secure
from coneopf.network.periods import crossed
from coneopf.network.samples import Scenarios, changeable, sample_count
from coneopf.network.schema import Array
from coneopf.results.physical import PHYSICAL_TOL
from coneopf.results.problem_result import ProblemResult
from coneopf.results.states import shaped
from coneopf.solve import policy
from coneopf_backends import ConicProgram, Settings

# Scenarios times periods that are priced at once, so that memory stays flat.
_BATCH = 10_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`Solution.evaluate` returns what a fixed first stage costs on other scenarios.

    `cost` is that of each scenario: inf if it is infeasible, and nan if it was not solved. `mean`
    is their expected value, with its `standard_error`.

    `interval` is a normal confidence interval for the mean, if the scenarios are random samples.

    Scenarios are solved under the compiled formulation, also after `recover`. Under `ac` one costs
    inf if `soc` proves it infeasible, and nan if no point is found.

    Examples:
        >>> wind = co.Scenarios({"wind.available": [[0, 0], [60, 80]]})
        >>> two = co.compile(net, "dc", scenarios=wind, first_stage={"gen.pg": [0]}, shed_cost=1000)
        >>> plan = two.solve()
        >>> round(plan.evaluate(wind).mean / plan.objective, 4)
        1.0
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
    """This compares the expected costs of three ways to plan.

    `wait_and_see` has perfect foresight, `stochastic` is as solved, and `deterministic` plans for
    the mean scenario.

    `vss` is `deterministic` less `stochastic`, and is inf if the plan for the mean scenario is
    infeasible in some scenario. `evpi` is `stochastic` less `wait_and_see`.

    Examples:
        >>> wind = co.Scenarios({"wind.available": [[0, 0], [60, 80]]})
        >>> two = co.compile(net, "dc", scenarios=wind, first_stage={"gen.pg": [0]}, shed_cost=1000)
        >>> value = two.solve().stochastic_value()
        >>> print(value.wait_and_see < value.stochastic)
        True
    """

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
    problem, decisions = _as_compiled(solved), _decisions(solved)
    columns = crossed(problem.block.network, scenarios, problem.periods)
    cost = _fixed_costs(problem, decisions, columns, workers, executor)
    possible = scenarios.probability > 0
    weights = scenarios.probability[possible]
    with np.errstate(all="ignore"):
        mean = float(weights @ cost[possible])
        error = float(np.sqrt(weights**2 @ (cost[possible] - mean) ** 2 / (1 - weights @ weights)))
    half = NormalDist().inv_cdf((1 + confidence) / 2) * error
    return Evaluation(mean, error, (mean - half, mean + half), cost)


def stochastic_value(solved: ProblemResult, workers: int, executor: Any) -> StochasticValue:
    problem, decisions = _as_compiled(solved), _decisions(solved)
    columns = problem.block.inputs.varying

    def expected(first: dict[str, Array]) -> float:
        return float(problem.mean(_fixed_costs(problem, first, columns, workers, executor)))

    for_mean = _planned_for_mean(problem)
    deterministic = np.inf if for_mean is None else expected(for_mean)
    each = {name: shaped(problem, values) for name, values in columns.items()}
    alone = replace(problem, probability=None)
    foreseen = solve_many(
        alone, each, "auto", Settings(), workers=workers, executor=executor, keep=[]
    )
    if foreseen.interrupted:
        raise KeyboardInterrupt
    ideal, planned = float(problem.mean(foreseen.objective)), expected(decisions)
    return StochasticValue(ideal, planned, deterministic, deterministic - planned, planned - ideal)


def _as_compiled(solved: ProblemResult) -> Problem:
    """Without outages, and without the linearisations of a retry or a recovery."""
    intact = solved.problem.intact
    if solved.recovered_from and has_commitment(intact.block):
        raise InputError("this needs the solution that chose the commitment, before recover")
    if solved.recovered_from or solved.point.block.iterate:
        own = solved.recovered_from or solved.formulation
        # The decisions of an exact point may be ones that dc lacks.
        return intact.with_options(formulation="loop" if own == "dc" else own)
    return intact


def _decisions(solved: ProblemResult) -> dict[str, Array]:
    """The first-stage variables in per unit, by period, with 0 for rows that do not exist."""
    problem, block = solved.problem, solved.point.block
    if problem.probability is None or not solved.has_point:
        raise InputError("this needs the solution of a model with scenarios")
    copies = block.options.copies
    x = np.pad(solved.point.x[:: copies.per_state][: copies.periods], ((0, 0), (0, 1)))
    return {name: x[:, block.layout.positions(name)] for name in problem.first_stage_variables}


def _planned_for_mean(problem: Problem) -> dict[str, Array] | None:
    """The decisions for the mean scenario; None if that has no solution."""
    if problem.criteria or problem.block.options.held or problem.has_integers:
        varying = problem.block.inputs.varying.items()
        mean = {name: _typical(problem, name, shaped(problem, v)) for name, v in varying}
        one = replace(problem.changed(problem.block.network, mean, ()), probability=np.ones(1))
        solved = solve_secured(one, policy.for_problem(one))
        return _decisions(solved) if solved.has_point else None
    if (first := mean_first_stage(problem, Split.of(problem))) is None:
        return None
    x, layout = np.zeros(len(problem.shared) + 1), problem.block.layout
    x[:-1][problem.shared] = first
    names = problem.first_stage_variables
    return {name: x[problem.scenario_columns(layout.positions(name))] for name in names}


def _typical(problem: Problem, name: str, values: Array) -> Array:
    """The mean by period. A status or type has none, and takes its median."""
    if changeable(name).kind == "number":
        return np.atleast_2d(problem.mean(values))
    median = np.quantile(values, 0.5, axis=0, weights=problem.probability, method="inverted_cdf")
    return np.atleast_2d(median)


def _fixed_costs(
    problem: Problem, decisions: dict[str, Array], columns: Any, workers: int, executor: Any
) -> Array:
    """Each scenario's objective, without the tie-break."""
    if problem.block.options.held:
        return exact_costs(problem, partial(_in_columns, decisions), columns, workers, executor)

    def price(other: Problem) -> tuple[Point, Array]:
        split = Split.of(other)
        first = _in_columns(decisions, other)[split.shared]
        order = np.argsort(split.batch.table.sum(axis=1))
        recourse = Recourse(split, order, "auto", Settings(1e-7), workers, executor)
        costs = recourse.at_scenarios(first, whole=True, exhaustive=True)
        point = assemble(other, split, first, costs, np.zeros(split.common.sum())).point
        cost = other.total(point.cost(Kind.COST, Kind.PENALTY, Kind.SQUARE))
        cost = np.where(np.isfinite(costs.upper), cost, costs.upper)
        return point, cost if _allows(split.first.program, first) else np.full(len(cost), np.inf)

    periods, parts = problem.block.options.copies.periods, []
    size = periods * max(_BATCH // periods // (OUTAGE_ROOM if problem.criteria else 1), 1)
    for start in range(0, sample_count(columns), size):
        some = {name: values[start : start + size] for name, values in columns.items()}
        other = replace(problem.changed(problem.block.network, some, ()), probability=None)
        parts.append(until_secure(other, price))
    return np.concatenate(parts)


def _in_columns(decisions: dict[str, Array], problem: Problem) -> Array:
    """For the columns of one scenario's program: the first stage, and nan for the recourse."""
    x = np.zeros(len(problem.shared) + 1)
    for name, values in decisions.items():
        x[problem.scenario_columns(problem.block.layout.positions(name))] = values
    return np.where(problem.shared, x[:-1], np.nan)


def _allows(program: ConicProgram, x: Array) -> bool:
    """Whether x meets the first stage's own limits, which new scenarios may have moved."""
    return program.cones.violation(program.b - program.A @ x) <= PHYSICAL_TOL
