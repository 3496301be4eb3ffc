"""One conic program from several models and the user's own variables, rows and costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coneopf.api.model import Model
from coneopf.api.solution import Solution, recovered
from coneopf.arguments import warn_unused
from coneopf.compose.expression import Constraint, Expression, numbers
from coneopf.compose.joint import Additions, Fed, JointProblem, Symbols
from coneopf.compose.linear import fed_rows, result_shape
from coneopf.errors import InputError
from coneopf.methods.security.rounds import solve_securely
from coneopf.network.schema import Array
from coneopf.results.problem_result import JointResult, Method
from coneopf.solve import policy
from coneopf.solve.solver import checked_settings
from coneopf_backends.settings import DEFAULT_GAP


class Joint:
    """A joint problem minimises the sum of several models' objectives and of your own costs.

    It takes the models as they are now, and leaves them unchanged.

    Expressions are in engineering units. They broadcast as arrays do, and take indexing,
    `+ - * / @` and `sum`. Your costs are not weighted by probability or hours. With contingencies,
    your rows and costs apply to the base case alone.

    Args:
        models: The compiled models.

    Examples:
        >>> joint = co.Joint(model)
        >>> limit = joint.add(joint.result(model, "gen.pg")[0] <= 150)
        >>> round(joint.solve().solution(model).gen.pg[0])
        150
    """

    def __init__(self, *models: Model) -> None:
        if not models or not all(isinstance(model, Model) for model in models):
            raise InputError("Joint takes one or more models from coneopf.compile")
        if len(set(models)) < len(models):
            raise InputError("a model can join only once; compile the network again for a copy")
        self._models, self._problems = models, tuple(model._problem for model in models)
        self._symbols: list[Symbols] = []
        self._results: dict[tuple[int, str], Expression] = {}
        self._constraints: list[Constraint] = []
        self._injections: list[Fed] = []
        self._cost = Expression.of(self, 0.0)
        self._squares: list[Expression] = []

    def result(self, model: Model, name: str) -> Expression:
        """Return a model's variable or linear result, with the shape and unit that a solution gives
        it.

        Args:
            model: One of the joined models.
            name: A result, such as "gen.pg".

        Examples:
            >>> co.Joint(model).result(model, "gen.pg").shape
            (3,)
        """
        if (key := (self._member(model), name)) not in self._results:
            self._results[key] = self._new(result_shape(self._problems[key[0]], name), *key)
        return self._results[key]

    def variable(self, shape: int | tuple[int, ...] = (), *, integer: bool = False) -> Expression:
        """Return new variables, without limits.

        Args:
            shape: Their shape, as for an array.
            integer: Whether they take only whole numbers.

        Examples:
            >>> co.Joint(model).variable((3, 2)).shape
            (3, 2)
        """
        return self._new(shape, integer=integer)

    def _new(
        self, shape: int | tuple[int, ...], member: int = 0, name: str = "", integer: bool = False
    ) -> Expression:
        zeros, start = np.zeros(shape), sum(run.size for run in self._symbols)
        self._symbols.append(Symbols(zeros.size, member, name, integer))
        return Expression(self, sparse.eye_array(zeros.size, start + zeros.size, k=start), zeros)

    def add(self, constraint: Constraint) -> Constraint:
        """Require `a <= b`, `a >= b` or `a == b`. Keep what it returns to read the dual.

        Args:
            constraint: A comparison of two expressions, or of one with numbers.

        Examples:
            >>> joint = co.Joint(model)
            >>> limit = joint.add(joint.result(model, "gen.pg").sum() <= 400)
        """
        if not isinstance(constraint, Constraint):
            raise InputError("add takes a comparison of expressions, such as x <= 5")
        Expression.of(self, constraint.slack)
        if constraint not in self._constraints:
            self._constraints.append(constraint)
        return constraint

    def cone(self, limit: Any, *sides: Any) -> Constraint:
        """Require `limit >= sqrt(sides[0]**2 + sides[1]**2 + ...)`, entry by entry.

        Examples:
            >>> joint = co.Joint(model)
            >>> pg = joint.result(model, "gen.pg")
            >>> circle = joint.cone(100, pg[1], pg[2])
        """
        parts = [Expression.of(self, part) for part in (limit, *sides)]
        slack = Expression.of(self, 0.0)
        for part, place in zip(parts, np.eye(len(parts)), strict=True):
            slack = slack + part[..., None] * place
        return self.add(Constraint("cone", slack))

    def cost(self, cost: Any) -> None:
        """Add the sum of the entries to the objective.

        Args:
            cost: An expression in the objective's unit.

        Examples:
            >>> joint = co.Joint(model)
            >>> joint.cost(5 * joint.result(model, "gen.pg")[0])  # a levy of 5 $/MWh
        """
        self._cost = self._cost + Expression.of(self, cost).sum()

    def square_cost(self, value: Expression, price: ArrayLike = 1.0) -> None:
        """Add the sum of `price * value**2` to the objective.

        Examples:
            >>> joint = co.Joint(model)
            >>> joint.square_cost(joint.result(model, "gen.pg") - 100, price=0.1)
        """
        prices = numbers(price)
        if (prices < 0).any():
            raise InputError("a negative price on a square is not convex")
        self._squares.append(Expression.of(self, value) * np.sqrt(prices))

    def inject(
        self, model: Model, bus: ArrayLike, power: Any, balance: str = "bus.p_balance"
    ) -> None:
        """Feed MW or MVAr into the buses with these ids, in every scenario and period.

        The power stays as it is after an outage, unless that cuts its bus off.

        `balance` may also be "bus.q_balance" or "dc_bus.balance".

        Args:
            model: One of the joined models.
            bus: One bus id, or several.
            power: An expression or numbers, positive into the network.

        Examples:
            >>> joint = co.Joint(model)
            >>> power = joint.variable()
            >>> limit = joint.add(power <= 10)
            >>> joint.inject(model, 3, power)
            >>> round(float(joint.solve().value(power)))
            10
        """
        member = self._member(model)
        rows = fed_rows(self._problems[member], bus, balance)
        fed = Expression.of(self, power).broadcast_to((*self._problems[member].shape, *rows.shape))
        self._injections.append(Fed(member, rows, balance, fed))

    def solve(
        self,
        solver: str = "auto",
        tol: float | None = None,
        *,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
        gap: float = DEFAULT_GAP,
        relax: bool = False,
    ) -> "JointSolution":
        """Solve the joint problem, check the answer, and return a `JointSolution`.

        Args:
            solver: The back end, or "auto" to let coneopf choose.
            tol: The solver's relative tolerance; by default its own.
            max_iter: The most iterations to take.
            time_limit: The most seconds to take.
            verbose: Whether to print the solver's log.
            options: The solver's own options, by name.
            gap: The share of the objective by which a search for integers may stop above its bound.
            relax: Whether integer variables may take any value between their limits.

        Examples:
            >>> print(co.Joint(model).solve().status)
            optimal
        """
        settings = checked_settings(tol, max_iter, time_limit, verbose, options, gap)
        problems, symbols = self._problems, [*self._symbols]
        integers = any(p.has_integers for p in problems) or any(run.integer for run in symbols)
        if not integers:
            warn_unused("without integer variables", gap=gap != DEFAULT_GAP, relax=relax)
        elif relax:
            problems = tuple(problem.without_integers() for problem in problems)
            symbols = [run._replace(integer=False) for run in symbols]
        else:
            for problem in problems:
                problem.block.options.require_convex("an integer variable")
        additions = Additions(
            symbols,
            [*self._constraints],
            [*self._injections],
            self._cost,
            [*self._squares],
        )
        joint = JointProblem(problems, additions)
        solve = policy.Rounds(policy.for_joint(solver, settings, joint.held))
        solved = solve_securely(joint, solve, progress=None)
        return JointSolution(self, solved, integers_relaxed=integers and relax)

    def _member(self, model: Model) -> int:
        if model not in self._models:
            raise InputError("this model is not part of the Joint")
        return self._models.index(model)


class JointSolution:
    """`Joint.solve` returns this answer to a joint problem.

    Attributes:
        status: How the solve ended.
        message: What the solver said.
        objective: Every model's objective and tie-break, and your own costs.
        bound: With integer variables, the solver's own lower bound. Otherwise it is nan.
        gap: The share of the objective by which it may exceed `bound`.

    Examples:
        >>> round(co.Joint(model).solve().objective / sol.objective, 4)
        1.0
    """

    def __init__(
        self,
        joint: Joint,
        solved: JointResult,
        relaxed: JointResult | None = None,
        *,
        integers_relaxed: bool,
    ) -> None:
        self._joint, self._solved, self._relaxed = joint, solved, relaxed
        self.status, self.message = solved.result.status, solved.result.message
        exact = solved.members[0].method is Method.RECOVERY  # its penalties are no cost
        self.objective = solved.objective if exact else solved.result.objective
        self.bound = solved.result.bound
        self.gap = (self.objective - self.bound) / (abs(self.objective) or 1.0)
        self._integers_relaxed = integers_relaxed
        if integers_relaxed:
            self.message += "; integer variables were relaxed"

    def value(self, expression: Expression) -> Array:
        """Return the value of an expression at the optimum.

        Args:
            expression: One that is built from the joint problem's variables and results.

        Examples:
            >>> joint = co.Joint(model)
            >>> total = joint.result(model, "gen.pg").sum()
            >>> round(float(joint.solve().value(total)))
            335
        """
        known = Expression.of(self._joint, expression)
        return self._solved.joint.value(self._solved.result.x, known, self._joint._symbols)

    def dual(self, constraint: Constraint) -> Array:
        """Return what the objective falls by for each unit that a limit gives way.

        For `a == b` it is the fall for each unit added to `b`.

        Args:
            constraint: What `Joint.add` or `Joint.cone` returned.

        Examples:
            >>> joint = co.Joint(model)
            >>> limit = joint.add(joint.result(model, "gen.pg")[0] <= 150)
            >>> print(joint.solve().dual(limit) > 0)
            True
        """
        duals = self._solved.joint.dual(self._solved.result.z, constraint)
        return duals[..., 0] if constraint.kind == "cone" else duals

    def solution(self, model: Model) -> Solution:
        """Return one model's results, with the prices of the joint optimum.

        It has the model's own cost, and no `bound`. Its `check` and `power_flow` count your
        injections, and its `recover` gives its part of the joint recovery.

        Args:
            model: One of the joined models.

        Examples:
            >>> co.Joint(model).solve().solution(model).bus.lmp.shape
            (8,)
        """
        return Solution(self._solved, self._joint._member(model), self._relaxed)

    def recover(
        self, tol: float = 1e-6, *, solver: str = "auto", max_solves: int = 60
    ) -> "JointSolution":
        """Make every model exact as `Solution.recover` does, keeping your variables and rows.

        `tol`, `solver` and `max_solves` are as there.

        Examples:
            >>> relaxed = co.compile(net, "soc")
            >>> exact = co.Joint(relaxed).solve().recover(solver="clarabel")
            >>> exact.solution(relaxed).check().physical
            True
        """
        exact = recovered(self._solved, self._relaxed, tol, solver, max_solves)
        return JointSolution(self._joint, *exact, integers_relaxed=self._integers_relaxed)

    def __repr__(self) -> str:
        return f"<JointSolution: {self.status}, {self.objective:.8g}>"
