"""One conic program from several models and the user's own variables, rows and costs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coneopf.api.answers import part_of_larger
from coneopf.api.solution import Solution
from coneopf.compose.expression import Constraint, Expression, numbers
from coneopf.compose.linear import Compiled, injection, linear_result
from coneopf.compose.problem import Problem, ProblemResult
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.solve.rare import with_rare_scenarios_solved
from coneopf.solve.solver import Solver, checked_settings
from coneopf_backends import Cones, ConicProgram, ConicResult
from coneopf_backends.matrices import canonical

_SECTIONS = {"zero": 0, "nonneg": 1, "cone": 2}


class _Member(NamedTuple):
    problem: Problem
    columns: slice
    rows: slice


class Joint:
    """Minimises the sum of the models' objectives and of your own costs.

    It takes the models as they are now, and leaves them unchanged.
    """

    def __init__(self, *models: Compiled) -> None:
        if not models or not all(hasattr(model, "_embedded") for model in models):
            raise InputError("Joint takes one or more models from coneopf.compile")
        if len(set(models)) < len(models):
            raise InputError("a model can join only once; compile the network again for a copy")
        self._members: dict[Compiled, _Member] = {}
        self._width = self._height = 0
        for model in models:
            problem = model._embedded()
            rows, columns = problem.program.A.shape
            spans = (
                slice(self._width, self._width + columns),
                slice(self._height, self._height + rows),
            )
            self._members[model] = _Member(problem, *spans)
            self._width, self._height = spans[0].stop, spans[1].stop
        self._constraints: list[Constraint] = []
        self._injected = Expression.of(self, np.zeros(self._height))
        self._cost = Expression.of(self, 0.0)
        self._squares: list[Expression] = []

    def result(self, model: Compiled, name: str) -> Expression:
        """A model's variable or linear result, with the shape and unit that a solution gives it."""
        member = self._member(model)
        matrix, constant = linear_result(member.problem, name)
        before = sparse.csr_array((constant.size, member.columns.start))
        return Expression(self, sparse.hstack([before, matrix]), constant)

    def variable(self, shape: int | tuple[int, ...] = ()) -> Expression:
        """New variables, without limits."""
        zeros = np.zeros(shape)
        start, self._width = self._width, self._width + zeros.size
        return Expression(self, sparse.eye_array(zeros.size, self._width, k=start), zeros)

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
        self, model: Compiled, bus: ArrayLike, power: Any, balance: str = "bus.p_balance"
    ) -> None:
        """Feed MW or MVAr into the buses with these ids, in every scenario and period."""
        member = self._member(model)
        matrix, shape = injection(member.problem, bus, balance)
        placed = sparse.eye_array(self._height, matrix.shape[0], k=-member.rows.start) @ matrix
        fed = Expression.of(self, power).broadcast_to(shape)
        self._injected = self._injected + fed._mapped(placed, (self._height,))

    def solve(
        self,
        solver: str = "auto",
        tol: float | None = None,
        *,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> "JointSolution":
        settings = checked_settings(tol, max_iter, time_limit, verbose, options)
        program, order = self._assemble()
        native = Solver(solver, settings)
        result = native.solve(program)
        duals = result.z[np.argsort(order)] * program.scale
        held, answers = self._columns_in_use(), {}
        for model, (problem, columns, rows) in self._members.items():
            own = replace(result, x=result.x[columns], z=duals[rows] / problem.program.scale)
            solved = part_of_larger(problem, own)
            answers[model] = solved = with_rare_scenarios_solved(solved, native, held[columns])
            result.x[columns] = solved.result.x
            result = replace(result, status=solved.result.status, message=solved.result.message)
        return JointSolution(self, result, duals, answers)

    def _columns_in_use(self) -> Array:
        """A mask of the columns that the user's rows, costs and injections hold."""
        used = np.zeros(self._width, dtype=bool)
        slacks = (constraint.slack for constraint in self._constraints)
        for expression in (self._injected, self._cost, *self._squares, *slacks):
            used[expression.matrix.indices] = True
        return used

    def _member(self, model: Compiled) -> _Member:
        if model not in self._members:
            raise InputError("this model is not part of the Joint")
        return self._members[model]

    def _assemble(self) -> tuple[ConicProgram, Array]:
        """The program, and the order that sorts the models' rows and then ours into sections."""
        programs, width = [m.problem.program for m in self._members.values()], self._width
        own = width - sum(len(p.c) for p in programs)
        scale = max(p.scale for p in programs)
        networks = sparse.block_diag([*(p.A for p in programs), sparse.csr_array((0, own))])
        rows = [sparse.csr_array(networks) - self._injected.over(width)]
        b = [np.concatenate([p.b for p in programs]) + self._injected.constant]
        sections = [p.cones.sections for p in programs]
        soc = [size for p in programs for size in p.cones.soc]
        for constraint in self._constraints:
            slack = constraint.slack
            rows.append(-slack.over(width))
            b.append(slack.constant.ravel())
            sections.append(np.full(slack.size, _SECTIONS[constraint.kind]))
            if constraint.kind == "cone":
                soc += [slack.shape[-1]] * (slack.size // slack.shape[-1])
        section = np.concatenate(sections)
        order = np.argsort(section, kind="stable")

        P = sparse.block_diag([*(p.P * p.scale for p in programs), sparse.csr_array((own, own))])
        c = np.concatenate([*(p.c * p.scale for p in programs), np.zeros(own)])
        c += self._cost.over(width).toarray()[0]
        offset = sum(p.offset for p in programs) + float(self._cost.constant)
        for square in self._squares:
            matrix, constant = square.over(width), square.constant.ravel()
            P = P + sparse.triu(matrix.T @ matrix) * 2.0
            c += 2 * (matrix.T @ constant)
            offset += float(constant @ constant)
        A = sparse.csr_array(sparse.vstack(rows))[order]
        cones = Cones(int((section == 0).sum()), int((section == 1).sum()), soc)
        limits = np.concatenate(b)[order]
        data = canonical(P / scale), c / scale, canonical(A), limits
        return ConicProgram(*data, cones, scale, offset), order


class JointSolution:
    """`objective` counts every model's objective and tie-break, and your own costs."""

    def __init__(
        self,
        joint: Joint,
        result: ConicResult,
        duals: Array,
        answers: Mapping[Compiled, ProblemResult],
    ) -> None:
        self._answers = answers
        self.status, self.objective, self.message = result.status, result.objective, result.message
        self._joint, self._result, self._duals = joint, result, duals
        starts = np.cumsum([joint._height, *(c.slack.size for c in joint._constraints)])
        self._starts = dict(zip(joint._constraints, starts.tolist(), strict=False))

    def value(self, expression: Expression) -> Array:
        x, known = self._result.x, Expression.of(self._joint, expression)
        if known.matrix.shape[1] > len(x):
            raise InputError("this variable was added after the solve")
        return np.asarray((known.over(len(x)) @ x).reshape(known.shape) + known.constant)

    def dual(self, constraint: Constraint) -> Array:
        """What the objective falls by for each unit that a limit gives way.

        For `a == b` it is the fall for each unit added to `b`.
        """
        if constraint not in self._starts:
            raise InputError("this constraint was not part of the solve")
        slack, start = constraint.slack, self._starts[constraint]
        duals = self._duals[start : start + slack.size].reshape(slack.shape)
        return duals[..., 0] if constraint.kind == "cone" else duals

    def solution(self, model: Compiled) -> Solution:
        """One model's results, with the prices of the joint optimum."""
        self._joint._member(model)
        return Solution(self._answers[model])

    def __repr__(self) -> str:
        return f"<JointSolution: {self.status}, {self.objective:.8g}>"
