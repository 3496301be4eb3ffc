"""A model as CVXPY variables and constraints."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coneopf.api.solution import Solution
from coneopf.compose.joint import Share
from coneopf.compose.linear import fed_rows, injection, linear_result
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.methods.security.rounds import reported
from coneopf.network.schema import Array
from coneopf.results.problem_result import JointResult, ProblemResult, Setting
from coneopf_backends import ConicResult, Residuals, Status
from coneopf_backends.residuals import measure

# Mixed-integer solvers hold their rows to about 1e-6.
_FEASIBLE = 1e-5


def _unpacking(side: int) -> Any:
    """The map from a semidefinite cone's rows to all entries of its matrix."""
    j, i = np.tril_indices(side)
    halves = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2)
    places = np.append(i * side + j, j * side + i), np.tile(np.arange(len(i)), 2)
    return sparse.csr_array((halves, places), shape=(side * side, len(i)))


class CvxpyModel:
    """`Model.to_cvxpy` returns these parts of a CVXPY problem. `bridge["gen.pg"]` gives a result.

    Attributes:
        x: The variable that holds all of the program's columns.
        cost: The model's objective, as an expression.

    Examples:
        >>> import cvxpy as cp
        >>> bridge = model.to_cvxpy()
        >>> problem = cp.Problem(cp.Minimize(bridge.cost), bridge.constraints)
    """

    def __init__(self, problem: Problem) -> None:
        problem.block.options.require_convex("the CVXPY bridge")
        self._cp = cp = import_extra("cvxpy", "cvxpy")
        self._problem, program = problem, problem.program
        whole = False if program.integer is None else np.nonzero(program.integer)
        self.x = cp.Variable(len(program.c), integer=whole)
        self.cost = (program.scale * program.c) @ self.x + program.offset
        diagonal = program.P.diagonal() * (program.scale / 2)  # devices price single squares only
        if len(squared := np.flatnonzero(diagonal)):
            self.cost += diagonal[squared] @ cp.square(self.x[squared])
        self._b = cp.Constant(program.b)

    def __getitem__(self, name: str) -> Any:
        """A variable or linear result, with the shape and unit that a solution gives it."""
        matrix, constant = linear_result(self._problem, name)
        return self._cp.reshape(matrix @ self.x + constant.ravel(), constant.shape, order="C")

    def inject(self, bus: ArrayLike, power: Any, balance: str = "bus.p_balance") -> None:
        """Feed MW or MVAr into the buses with these ids, in every scenario and period.

        Args:
            bus: One bus id, or several.
            power: A CVXPY expression, positive into the network.
            balance: "bus.p_balance", "bus.q_balance" or "dc_bus.balance".

        Examples:
            >>> import cvxpy as cp
            >>> model.to_cvxpy().inject(3, cp.Variable(nonneg=True))
        """
        if "_parts" in vars(self):
            raise InputError("inject before reading `constraints`, which hold the balances")
        rows = fed_rows(self._problem, bus, balance)
        matrix, shape = injection(self._problem, rows, balance), (*self._problem.shape, *rows.shape)
        fed = self._cp.Constant(np.zeros(shape)) + power
        if fed.shape != shape:
            raise InputError(f"the power has shape {fed.shape}, but these buses ask for {shape}")
        self._b = self._b + matrix @ self._cp.vec(fed, order="C")

    @property
    def constraints(self) -> list[Any]:
        """These are the model's constraints. Read them after the last call of `inject`."""
        return [constraint for _, constraint in self._parts]

    @cached_property
    def _parts(self) -> list[tuple[Array, Any]]:
        """Each constraint with its rows. Cones of one size make one constraint."""
        cp, program = self._cp, self._problem.program
        A, cones = program.A.tocsr(), program.cones

        def slack(rows: Array) -> Any:
            return self._b[rows] - A[rows] @ self.x

        equal, unequal = np.arange(cones.zero), cones.zero + np.arange(cones.nonneg)
        parts = [(equal, -slack(equal) == 0)] if cones.zero else []
        parts += [(unequal, slack(unequal) >= 0)] if cones.nonneg else []
        for size in np.unique(cones.soc_sizes):
            rows = cones.soc_heads[cones.soc_sizes == size] + np.arange(size)[:, None]
            tails = cp.reshape(slack(rows[1:].ravel()), rows[1:].shape, order="C")
            parts.append((rows, cp.SOC(slack(rows[0]), tails, axis=0)))
        for side, by_matrix in cones.matrices():
            unpack = _unpacking(side)
            for rows in by_matrix:
                parts.append((rows, cp.reshape(unpack @ slack(rows), (side, side), order="C") >> 0))
        return parts

    def solution(self, problem: Any) -> Solution:
        """Return the model's results in your CVXPY problem. With integers, prices are nan.

        The status is CVXPY's, but `inaccurate` if the model's rows are missed by over 1e-5.

        Args:
            problem: The problem, once it is solved.

        Examples:
            >>> import cvxpy as cp
            >>> bridge = model.to_cvxpy()
            >>> problem = cp.Problem(cp.Minimize(bridge.cost), bridge.constraints)
            >>> cost = problem.solve(solver="CLARABEL")
            >>> print(bridge.solution(problem).status)
            optimal
        """
        if problem.status is None or self.x.id not in {v.id for v in problem.variables()}:
            raise InputError("give a solved CVXPY problem that holds this model's constraints")
        program = self._problem.program
        x, z = np.full(len(program.c), np.nan), np.full(len(program.b), np.nan)
        proven = {"infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
        status, primal = proven.get(problem.status, Status.FAILED), np.nan
        if self.x.value is not None:
            x = np.array(self.x.value, dtype=np.float64)
            fed = replace(program, b=np.asarray(self._b.value, dtype=np.float64))
            primal = measure(fed, x, np.zeros(len(z)))[0].primal
            passed = problem.status == "optimal" and primal <= _FEASIBLE
            status = Status.OPTIMAL if passed else Status.INACCURATE
            for rows, constraint in self._parts:
                duals = [variable.value for variable in constraint.dual_variables]
                if not problem.is_mixed_integer() and all(dual is not None for dual in duals):
                    flat = np.concatenate([np.ravel(dual) for dual in duals])
                    if isinstance(constraint, self._cp.constraints.PSD):
                        flat = _unpacking(constraint.shape[0]).T @ flat
                    z[rows.ravel()] = flat / program.scale
        stats, residuals = problem.solver_stats, Residuals(primal, np.nan, np.nan)
        effort = stats.num_iters or 0, stats.solver_name, 0.0, stats.solve_time or 0.0
        result = ConicResult(status, x, z, np.nan, residuals, *effort, f"CVXPY: {problem.status}")
        if status in (Status.OPTIMAL, Status.INACCURATE):
            result = replace(result, objective=program.objective(x))
        share = Share(x, z, np.zeros(len(z)) if self.x.value is None else self._b.value - program.b)
        own = {id(part) for part in (self.cost, *self.constraints)}
        whole = own == {id(part) for part in (problem.objective.expr, *problem.constraints)}
        setting = Setting.JOINT if whole and not share.added_to_b.any() else Setting.FOREIGN
        solved = ProblemResult.within(setting, self._problem, result, share)
        return Solution(reported(JointResult.alone(solved)))
