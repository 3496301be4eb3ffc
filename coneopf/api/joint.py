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
    """Minimises the sum of the models' objectives and of your own costs.

    It takes the models as they are now, and leaves them unchanged.

    Expressions are in engineering units. They broadcast as arrays do, and take indexing,
    `+ - * / @` and `sum`. Your costs are not weighted by probability or hours. With contingencies,
    your rows and costs apply to the base case alone.

        joint = Joint(model)
        joint.add(joint.result(model, "gen.pg")[0] <= 50)
        sol = joint.solve().solution(model)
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
        """A model's variable or linear result, with the shape and unit that a solution gives it."""
        if (key := (self._member(model), name)) not in self._results:
            self._results[key] = self._new(result_shape(self._problems[key[0]], name), *key)
        return self._results[key]

    def variable(self, shape: int | tuple[int, ...] = (), *, integer: bool = False) -> Expression:
        """New variables, without limits. With `integer` they take only whole numbers."""
        return self._new(shape, integer=integer)

    def _new(
        self, shape: int | tuple[int, ...], member: int = 0, name: str = "", integer: bool = False
    ) -> Expression:
        zeros, start = np.zeros(shape), sum(run.size for run in self._symbols)
        self._symbols.append(Symbols(zeros.size, member, name, integer))
        return Expression(self, sparse.eye_array(zeros.size, start + zeros.size, k=start), zeros)

    def add(self, constraint: Constraint) -> Constraint:
        """Require `a <= b`, `a >= b` or `a == b`. Keep what it returns to read the dual."""
        if not isinstance(constraint, Constraint):
            raise InputError("add takes a comparison of expressions, such as x <= 5")
        Expression.of(self, constraint.slack)
        if constraint not in self._constraints:
            self._constraints.append(constraint)
        return constraint

    def cone(self, limit: Any, *sides: Any) -> Constraint:
        """Require `limit >= sqrt(sides[0]**2 + sides[1]**2 + ...)`, entry by entry."""
        parts = [Expression.of(self, part) for part in (limit, *sides)]
        slack = Expression.of(self, 0.0)
        for part, place in zip(parts, np.eye(len(parts)), strict=True):
            slack = slack + part[..., None] * place
        return self.add(Constraint("cone", slack))

    def cost(self, cost: Any) -> None:
        """Add the sum of the entries to the objective."""
        self._cost = self._cost + Expression.of(self, cost).sum()

    def square_cost(self, value: Expression, price: ArrayLike = 1.0) -> None:
        """Add the sum of `price * value**2` to the objective."""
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
        """Solve and check. The arguments are those of `Model.solve`."""
        settings = checked_settings(tol, max_iter, time_limit, verbose, options, gap)
        problems, symbols = self._problems, [*self._symbols]
        integers = any(p.has_integers for p in problems) or any(run.integer for run in symbols)
        if not integers:
            warn_unused("without integer variables", gap=gap != DEFAULT_GAP, relax=relax)
        elif relax:
            problems = tuple(problem.with_options(relax=True) for problem in problems)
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
        return JointSolution(self, solve_securely(joint, solve, progress=None))

    def _member(self, model: Model) -> int:
        if model not in self._models:
            raise InputError("this model is not part of the Joint")
        return self._models.index(model)


class JointSolution:
    """`objective` counts every model's objective and tie-break, and your own costs.

    With integer variables, `bound` and `gap` are the solver's own. Otherwise they are nan.
    """

    def __init__(
        self, joint: Joint, solved: JointResult, relaxed: JointResult | None = None
    ) -> None:
        self._joint, self._solved, self._relaxed = joint, solved, relaxed
        self.status, self.message = solved.result.status, solved.result.message
        exact = solved.members[0].method is Method.RECOVERY  # its penalties are no cost
        self.objective = solved.objective if exact else solved.result.objective
        self.bound = solved.result.bound
        self.gap = (self.objective - self.bound) / (abs(self.objective) or 1.0)
        if solved.joint.members[0].block.options.relax:
            self.message += "; integer variables were relaxed"

    def value(self, expression: Expression) -> Array:
        known = Expression.of(self._joint, expression)
        return self._solved.joint.value(self._solved.result.x, known, self._joint._symbols)

    def dual(self, constraint: Constraint) -> Array:
        """What the objective falls by for each unit that a limit gives way.

        For `a == b` it is the fall for each unit added to `b`.
        """
        duals = self._solved.joint.dual(self._solved.result.z, constraint)
        return duals[..., 0] if constraint.kind == "cone" else duals

    def solution(self, model: Model) -> Solution:
        """One model's results, with the prices of the joint optimum.

        It has the model's own cost, and no `bound`. Its `check` and `power_flow` count your
        injections, and its `recover` gives its part of the joint recovery.
        """
        return Solution(self._solved, self._joint._member(model), self._relaxed)

    def recover(
        self, tol: float = 1e-6, *, solver: str = "auto", max_solves: int = 60
    ) -> "JointSolution":
        """Make every model exact as `Solution.recover` does, keeping your variables and rows.

        exact = joint.solve().recover()
        exact.value(battery), exact.solution(model).bus.vm
        """
        return JointSolution(
            self._joint, *recovered(self._solved, self._relaxed, tol, solver, max_solves)
        )

    def __repr__(self) -> str:
        return f"<JointSolution: {self.status}, {self.objective:.8g}>"
