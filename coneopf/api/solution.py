"""The answer to one solve, in engineering units."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.analysis import cuts
from coneopf.analysis.bound import certified_bound
from coneopf.analysis.check import Check, check_point, no_point
from coneopf.analysis.power_flow.newton import power_flow
from coneopf.analysis.power_flow.outcome import PowerFlow
from coneopf.analysis.prices import price_components
from coneopf.api import summary
from coneopf.arguments import require_count, share
from coneopf.compiler.point import result_units
from coneopf.devices.commitment import has_commitment, schedule
from coneopf.errors import InputError
from coneopf.io.write_case import write_case
from coneopf.methods import recovery
from coneopf.methods.diagnosis import Diagnosis, diagnose, with_failing_periods
from coneopf.network.samples import Scenarios
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.results.access import Results
from coneopf.results.cut import Cut
from coneopf.results.physical import PHYSICAL_TOL
from coneopf.results.problem_result import JointResult, Method, ProblemResult, Setting
from coneopf.results.runs import Runs
from coneopf.results.states import by_state, over_outages, shaped
from coneopf.solve.chunks import Samples
from coneopf_backends import Status

if TYPE_CHECKING:
    from coneopf.analysis.jacobian import Derivatives
    from coneopf.methods.security.chance import Validation
    from coneopf.methods.stochastic_value import Evaluation, StochasticValue


def recovered(
    solved: JointResult, relaxed: JointResult | None, tol: float, solver: str, max_solves: int
) -> tuple[JointResult, JointResult | None]:
    """The exact answer, and the relaxation that bounds it if that is at hand."""
    require_count("max_solves", max_solves)
    share("tol", tol)
    for member in solved.members:
        _require_plain_costs(member, "recover")
        if member.setting is Setting.FOREIGN:
            raise InputError(
                "recover cannot keep the rows, costs and injections of a CVXPY problem; "
                "state them in a Joint"
            )
    if solved.joint.additions and any(run.integer for run in solved.joint.additions.symbols):
        raise InputError(
            "recover cannot choose a Joint's integer variables; "
            "state the values that were found as numbers, and solve that Joint first"
        )
    relaxed = solved if recovery.is_relaxation(solved) else relaxed
    return with_failing_periods(recovery.recover(solved, solver, tol, max_solves)), relaxed


def _require_plain_costs(solved: ProblemResult, study: str) -> None:
    if solved.cvar:
        raise InputError(f"{study} works with expected costs; solve without cvar first")
    _refuse_special(solved, study)


def _refuse_special(solved: ProblemResult, study: str) -> None:
    if solved.method is Method.ROBUST:
        raise InputError(f"{study} is not available with wind uncertainty")
    if solved.method is Method.ROLLING:
        raise InputError(
            f"{study} is not available after solve_rolling, which solves no one program of the "
            "whole horizon"
        )


def _lower_bound(solved: ProblemResult) -> float:
    if solved.method is Method.BENDERS or solved.setting is not Setting.ALONE:
        return solved.bound
    if solved.is_searched:
        return solved.result.bound
    return certified_bound(solved.problem, solved.result)


class Solution(Results):
    """A solution holds a solve's results, as `sol.bus.vm` or `sol["bus.vm"]`. `units` lists them.

    Rows are in the network's order. With scenarios, results have a leading scenario axis, and
    prices are those of each scenario taken alone. Periods add an axis after it, and prices are
    hourly. Without a solution the values are nan.

    Attributes:
        status: How the solve ended, as a `Status`.
        message: What the solver or method said.
        objective: The cost or loss, without the tie-break.
        objective_unit: Its unit, such as "$/h".
        tie_break: What the tie-break added to the objective that was minimised.
        network: The network that was solved.
        formulation: The name of its formulation.
        probability: With scenarios, the probability of each.
        security: With contingencies or uncertain wind, a `Security` report.
        solver: The back end that answered.
        iterations: How many iterations it took.
        solve_time: How many seconds it took.
        residuals: How far the answer is from optimal, as `Residuals`.
        history: With Benders, an `Iteration` for each pass.

    Examples:
        >>> sol.bus.lmp.shape, sol.units["bus.lmp"]
        ((8,), '$/MWh')
    """

    def __init__(
        self, whole: JointResult, member: int = 0, relaxed: JointResult | None = None
    ) -> None:
        """`relaxed` is the answer under `soc` that a recovery set out from."""
        self._whole, self._member, self._relaxed = whole, member, relaxed
        self._solved = solved = whole.members[member]
        self._problem, self._point = problem, point = solved.problem, solved.point
        self._copies, self._axes = problem.intact.block.options.copies, tuple(problem.axes)
        self.network, self.formulation = point.block.network, solved.formulation
        self.probability, self.security, result = (
            problem.probability,
            solved.security,
            solved.result,
        )
        self.status = result.status
        self.objective, self.tie_break = solved.objective, solved.tie_break
        self.objective_unit = point.block.options.total_unit
        self.solver = result.solver
        self.iterations = result.iterations
        self.residuals = result.residuals
        self.solve_time = result.setup_time + result.solve_time
        self.message, self.history = summary.message(solved), list(solved.history)

    @property
    def units(self) -> dict[str, str]:
        """This maps the name of every result to its unit."""
        return result_units(self._point.block)

    def __getitem__(self, name: str) -> Array:
        """A result, or else the input column of that name."""
        if self._is_input(name):
            return shaped(self._problem, self._problem.intact.block.inputs.column(name))
        return shaped(self._problem, by_state(self._problem, self._point, name))

    def after_outages(self, name: str) -> Array:
        """Return a result with a row for each outage in `security.included`.

        Scenario and period axes come first. Under `dc` the outages have no copy of the network,
        and so no results, unless a DC grid responds to them.

        Args:
            name: A result, such as "gen.pg".

        Examples:
            >>> secure = co.compile(net, "soc", contingencies={"branch": [5]}).solve()
            >>> lowest = secure.after_outages("bus.vm").min(axis=-1)
        """
        block = self._point.block
        if self._solved.method is Method.ROLLING:
            _refuse_special(self._solved, "after_outages")
        if not block.options.copies.variants:
            raise InputError(
                "this needs a model with contingencies, and not under dc: distribution factors "
                "keep no copy of the network"
            )
        values = block.inputs.column(name) if self._is_input(name) else self._point[name]
        rows, cases = values.shape[-1], block.options.copies.per_state
        by_case = np.broadcast_to(values, (block.samples, rows)).reshape(
            *self._problem.shape, cases, rows
        )
        return by_case[..., 1:, :]

    def _is_input(self, name: str) -> bool:
        table, column = split_name(name)
        return table in SCHEMAS and column in SCHEMAS[table].by_name and name not in self.units

    def expected(self, name: str) -> Array:
        """Return a result's probability-weighted mean over scenarios, for each row.

        Args:
            name: A result, such as "gen.pg".

        Examples:
            >>> two = co.compile(net, "dc", scenarios=co.Scenarios(loads)).solve()
            >>> two.gen.pg.shape, two.expected("gen.pg").shape
            ((20, 3), (3,))
        """
        values = self[name]
        by_scenario = values.ndim == 2 + bool(self._copies.hours)
        return self._solved.problem.mean(values) if by_scenario else values

    @cached_property
    def bound(self) -> float:
        """This is a lower bound on the program's optimum, tie-break included, however the solve
        ended.

        Under `soc` and `sdp` it also bounds the AC optimum. After `recover` from either, it is that
        bound. For any other exact point, `soc` is solved when it is first asked for.
        With integer variables it is the solver's own bound, which is not certified.
        """
        solved = self._solved
        if solved.method is Method.ROLLING:
            _refuse_special(solved, "a bound, or its gap,")
        if solved.is_exact and solved.setting is Setting.ALONE:
            if self.status is Status.INFEASIBLE:
                return np.inf
            solved = (self._relaxed or recovery.relaxation(self._whole)).members[0]
        return _lower_bound(solved)

    @property
    def gap(self) -> float:
        """This is the share of the objective by which it may exceed the optimum that `bound`
        bounds.
        """
        total = self.objective + (0.0 if self._solved.is_exact else self.tie_break)
        return (total - self.bound) / (abs(total) or 1.0)

    def gradient(self, column: str) -> Array:
        """Return the derivative of the optimum, tie-break included, by an input column.

        It has an entry for each row, and for each scenario and period if the column varies.
        Integer variables keep their values.

        A loss or limit that the model leaves out, such as a converter's `loss_p` of 0, has a
        gradient of 0. The shares in which generators respond to an outage are taken as fixed.

        Args:
            column: An input, such as "bus.pd".

        Examples:
            >>> np.allclose(sol.gradient("bus.pd"), sol.bus.lmp, rtol=1e-4)
            True
        """
        self._require_one_program("gradient")
        return cuts.gradient(self._solved, column)

    def jacobian(self, result: str, column: str, *, weights: ArrayLike | None = None) -> Array:
        """Return the derivatives of a result by an input column, in their own units.

        The result's axes come first, then those of `gradient(column)`. With `weights`, shaped
        like the result, it is the derivative of their weighted sum. Where there is no derivative
        the entry is nan, and a warning is logged.

        The first call factorises two versions of the optimality conditions, and later calls reuse
        them. One holds the limits that are in doubt, and the other frees them. An entry on which
        they differ by more than 0.1% is nan. Where two limits meet, as with `pmin` equal to `pmax`,
        the derivative is that of moving them apart.

        It needs the status `optimal`. It is refused for a figure of the check, a scenario of
        probability 0, integer variables, "sdp", Benders, wind uncertainty, an answer from a `Joint`
        or CVXPY, and a point that `recover` found by conic solves.

        Args:
            result: A result, such as "bus.lmp".
            column: An input, such as "bus.pd".

        Examples:
            >>> sol.jacobian("gen.pg", "bus.pd").shape
            (3, 8)
        """
        self._require_one_program("jacobian")
        self._problem.require_continuous("jacobian")
        return self._derivatives.jacobian(result, column, weights)

    @cached_property
    def _derivatives(self) -> "Derivatives":
        from coneopf.analysis.jacobian import Derivatives

        return Derivatives(self._solved)

    def cut(self, columns: str | Iterable[str]) -> Cut:
        """Return a `Cut`: a plane that lies below the optimum for all values of some input columns.

        It does not cover values that change a row's meaning: a rating of 0, which is no limit, or
        the `gen.pmax` of 0 that marks a dispatchable load.

        It touches the optimum at this point, with one exception. A lossy battery or link may waste
        power by running both ways at once, so the optimum is not convex in its `pmin` and `pmax`.
        Their cut comes from a second solve that does not limit the waste. It holds for all sizes,
        and touches unless waste pays, as it does at negative prices.

        With `violation_cost` under "loop" or "soc", voltages have no hard limits after an outage,
        so the intercept is -inf. The slope still holds, and so does `bound`, though that can be
        -inf with a corrective `lcc`.

        Args:
            columns: The name of one input column, or several.

        Examples:
            >>> at_least = sol.cut(["bus.pd"])({"bus.pd": 1.1 * net.bus.pd})
            >>> print(at_least > sol.objective)
            True
        """
        self._require_one_program("cut")
        if self._solved.method is Method.RECOVERY or self._solved.setting is not Setting.ALONE:
            raise InputError("cut needs a solution of the model alone, before recover")
        self._point.block.options.require_convex("a cut")
        self._problem.require_continuous("a cut")
        names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
        if not names:
            raise InputError("a cut needs at least one column")
        return cuts.cut(self._solved, names)

    def _require_one_program(self, study: str) -> None:
        _refuse_special(self._solved, study)
        if self._solved.method is Method.BENDERS:
            raise InputError(f'{study} needs the duals of the method "extensive"')

    def recover(
        self, tol: float = 1e-6, *, solver: str = "auto", max_solves: int = 60
    ) -> "Solution":
        """Search from here for a local optimum of the exact equations, to `tol` per unit.

        The status is `optimal` if it is found, `infeasible` if `soc` proves that there is none,
        and otherwise `inaccurate`, with the last point reached. Every outage is made exact too,
        and so is every model of a `Joint`, whose variables and rows are kept. A commitment is held
        as it is, and the message names the periods in which that fails or sheds load. If the solve
        found no commitment, its status stands.

        Args:
            solver: "auto", "lanes" and "ipopt" solve the formulation "ac" from this point. A convex
                solver takes a sequence of at most `max_solves` conic solves instead, as does "auto"
                if lanes finds no point.

        Examples:
            >>> co.compile(net, "soc").solve().recover(solver="clarabel").check().physical
            True
        """
        exact, relaxed = recovered(self._whole, self._relaxed, tol, solver, max_solves)
        return Solution(exact, self._member, relaxed)

    def evaluate(
        self,
        scenarios: Scenarios,
        confidence: float = 0.95,
        *,
        workers: int = 1,
        executor: Any = None,
    ) -> "Evaluation":
        """Return an `Evaluation` of what this first stage costs on other scenarios.

        Args:
            scenarios: Values of the columns that the model's own scenarios hold.
            confidence: The level of the confidence interval.
            workers: The number of threads.
            executor: A `concurrent.futures` executor or a Dask client, to use in place of threads.

        Examples:
            >>> options = {"first_stage": {"gen.pg": [0]}, "shed_cost": 1000}
            >>> plan = co.compile(net, "dc", scenarios=co.Scenarios(loads), **options).solve()
            >>> plan.evaluate(co.Scenarios(co.sample_loads(net, 5, seed=1))).cost.shape
            (5,)
        """
        from coneopf.methods.stochastic_value import evaluate

        _refuse_special(self._solved, "evaluate")
        return evaluate(self._solved, scenarios, confidence, workers, executor)

    def stochastic_value(self, *, workers: int = 1, executor: Any = None) -> "StochasticValue":
        """Return a `StochasticValue`: what planning for the scenarios, and foresight, are worth.

        Args:
            workers: The number of threads.
            executor: A `concurrent.futures` executor or a Dask client, to use in place of threads.

        Examples:
            >>> options = {"first_stage": {"gen.pg": [0]}, "shed_cost": 1000}
            >>> wind = co.Scenarios({"wind.available": [[0, 0], [60, 80]]})
            >>> plan = co.compile(net, "dc", scenarios=wind, **options).solve()
            >>> print(plan.stochastic_value().evpi > 0)
            True
        """
        from coneopf.methods.stochastic_value import stochastic_value

        _require_plain_costs(self._solved, "stochastic_value")
        return stochastic_value(self._solved, workers, executor)

    def validate(self, samples: ArrayLike, confidence: float = 0.95) -> "Validation":
        """Return a `Validation` of how often this dispatch breaks a limit. It needs "dc".

        Args:
            samples: Fresh draws of the wind in MW, with the shape (samples, farms).
            confidence: The level of the confidence interval.

        Examples:
            >>> wind = np.random.default_rng(0).uniform([20, 30], [40, 50], (200, 2))
            >>> print(model.solve_robust([20, 30], [40, 50]).validate(wind).probability)
            0.0
        """
        from coneopf.methods.security.chance import validate

        if not self._has_point:
            raise InputError(f"there is no dispatch to validate: the status is {self.status}")
        return validate(self._solved, samples, confidence)

    def diagnose(self) -> Diagnosis:
        """Return a `Diagnosis` of why there is no solution, and which limits or loads must give
        way.

        Examples:
            >>> overloaded = co.compile(net.set({"bus.pd": 3 * net.bus.pd}), "dc").solve()
            >>> print(overloaded.status, sol.diagnose().cause)
            infeasible none
            >>> needed = overloaded.diagnose().concessions
        """
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(self._solved)

    def power_flow(self, tol: float = 1e-10, max_iter: int = 30) -> PowerFlow:
        """Solve a Newton AC power flow from this solution's set-points, and return a `PowerFlow`.

        Args:
            tol: The largest mismatch that counts as converged, in per unit.
            max_iter: The most Newton steps to take.

        Examples:
            >>> co.compile(net).solve().power_flow().converged
            True
        """
        return power_flow(self._point, tol, max_iter)

    def power_flow_many(
        self,
        samples: Samples,
        *,
        keep: Iterable[str] | None = None,
        workers: int = 1,
        tol: float = 1e-10,
        max_iter: int = 30,
    ) -> Runs:
        """Solve an AC/DC power flow for each sample, at this solution's set-points.

        AGC takes each island's mismatch, and no limit is enforced. A sample is `optimal` if its
        power balances, and else `failed`. Its objective is that of the dispatch that results.
        Samples and results have the scenario and period axes that they have in `solve_many`.

        Args:
            samples: Input columns with a row for each sample, or a stream of such mappings.
            keep: The names of the results to keep.
            workers: The number of threads.
            tol: The largest mismatch that counts as converged, in per unit.
            max_iter: The most Newton steps for each sample.

        Examples:
            >>> flows = co.compile(net).solve().power_flow_many(loads)
            >>> flows.probability("branch.loading", above=100, strict=True).shape
            (10,)
        """
        from coneopf.analysis.power_flow.many import power_flow_many

        if not self._has_point:
            raise InputError(f"there are no set-points to hold: the status is {self.status}")
        return power_flow_many(
            self._problem,
            self._point,
            samples,
            keep=keep,
            workers=workers,
            tol=tol,
            max_iter=max_iter,
        )

    def write_matpower(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the network with this solution's set-points, voltages, flows and prices.

        The file is a MATPOWER case, as in `sol.write_matpower("solved.m")`, and appears whole or
        not at all. A comment at its top lists the options of the solve. The price of a rating goes
        to the end that carries more. If a bus id is below 1, all ids are raised.

        Args:
            path: The file to write.
            overwrite: Whether existing files may be replaced.

        Examples:
            >>> sol.write_matpower("solved.m")
        """
        if not self._has_point:
            raise InputError(f"there is no solution to write: the status is {self.status}")
        if self._copies.scenarios or self._copies.hours:
            raise InputError("a MATPOWER case holds one operating point, not scenarios or periods")
        remarks = summary.case_remarks(self._solved)
        network = self.network
        if has_commitment(self._point.block):  # a unit that is off gets the status 0
            network = network.set({"gen.commitment": np.atleast_2d(schedule(self._point))[0]})
        write_case(Path(path), network, self.__getitem__, remarks, overwrite)

    def price_components(self) -> dict[str, Array]:
        """Split `bus.lmp` into "bus.lmp_energy", "bus.lmp_loss" and "bus.lmp_congestion".

        Examples:
            >>> np.allclose(sum(sol.price_components().values()), sol.bus.lmp)
            True
        """
        problem, by_copy = self._problem, price_components(self._point).items()
        parts = {name: shaped(problem, over_outages(problem, values)) for name, values in by_copy}
        parts["bus.lmp_congestion"] = (
            self["bus.lmp"] - parts["bus.lmp_energy"] - parts["bus.lmp_loss"]
        )
        return parts

    @property
    def _has_point(self) -> bool:
        return self._solved.has_point

    def check(self, tol: float = PHYSICAL_TOL) -> Check:
        """Return a `Check` of how far the point is from the exact equations.

        Args:
            tol: The error up to which the point counts as physical, in per unit.

        Examples:
            >>> sol.check().physical  # "dc" only approximates them
            False
        """
        if not self._has_point:
            return no_point(self.status)
        return check_point(self._point, tol)

    def __repr__(self) -> str:
        objective = summary.objective_text(self._solved)
        return f"<Solution of {self.network.name}: {self.status}, {objective}>"

    def __str__(self) -> str:
        return summary.describe(self._solved, lambda: (self.bound, self.gap))
