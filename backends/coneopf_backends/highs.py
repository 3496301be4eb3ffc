"""HiGHS: simplex for linear programs, from the last basis, and active sets for quadratic ones.

With integer columns it is branch and cut, which takes only a linear objective.

Where the optimum or its prices are not unique, simplex gives a vertex, which after an update can
depend on the solve before. The active-set method always starts cold, and `max_iter` does not cover
its search for a first feasible point, nor does Ctrl-C end that search.

Where HiGHS leaves no ray that holds, as after presolve, a further linear program finds one within
the same limits. An unbounded program always needs that.
"""

from time import perf_counter

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats
from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.certificates import CERTIFICATE_TOL, infeasibility_error
from coneopf_backends.clarabel import solve_by_clarabel
from coneopf_backends.highs_native import FAR, NativeHighs
from coneopf_backends.program import ConicProgram
from coneopf_backends.ranges import Ranges
from coneopf_backends.result import ConicResult, Status
from coneopf_backends.search import Found, Goal
from coneopf_backends.wedges import wedge_sides

_STATUSES = {
    "Optimal": Status.OPTIMAL,
    "ModelEmpty": Status.OPTIMAL,
    "TimeLimit": Status.LIMIT,
    "IterationLimit": Status.LIMIT,
}
_SEARCH_STATUSES = _STATUSES | {
    "SolutionLimit": Status.LIMIT,
    "Infeasible": Status.INFEASIBLE,
    "Unbounded": Status.UNBOUNDED,
    "UnboundedOrInfeasible": Status.UNBOUNDED,
}
# Simplex can lose its way on an infeasible program, and then ends in one of the last two.
_MAY_BE_INFEASIBLE = ("Infeasible", "UnboundedOrInfeasible", "Unknown", "SolveError")
_MAY_BE_UNBOUNDED = ("Unbounded", "UnboundedOrInfeasible")


class HighsBackend(Backend):
    name = "highs"
    conic = False
    integers = True

    def _set_up(self, attempt: Attempt) -> None:
        self._solver = NativeHighs(self.settings)
        self._load()

    def _load(self) -> None:
        self._ranges = ranges = Ranges(self.program)
        self._solver.load(self.program.c, ranges.matrix, ranges.lower, ranges.upper, self.program.P)

    def _update(self, changes: dict[str, Floats]) -> None:
        api, ranges = self._solver.api, self._ranges
        same_wedges = np.array_equal(wedge_sides(self.program), ranges.sides)
        if "A" in changes or "P" in changes or not same_wedges:
            basis = api.getBasis()
            self._load()
            if basis.valid and np.array_equal(ranges.target, self._ranges.target):
                api.setBasis(basis)
            return
        columns = np.arange(n := ranges.columns, dtype=np.int32)
        if "c" in changes:
            api.changeColsCost(n, columns, changes["c"])
        if "b" in changes:
            old_lower, old_upper = ranges.lower, ranges.upper
            ranges.set_bounds(changes["b"])
            lower, upper = ranges.lower, ranges.upper
            moved = (lower != old_lower) | (upper != old_upper)
            statuses = [api.changeColsBounds(n, columns, lower[:n], upper[:n])]
            for row in np.flatnonzero(moved[n:]).tolist():
                statuses.append(api.changeRowBounds(row, lower[n + row], upper[n + row]))
            if any(status.name == "kError" for status in set(statuses)):
                self._load()

    def _run(self, attempt: Attempt) -> Answer:
        ranges, api = self._ranges, self._solver.api
        x, z = np.zeros(ranges.columns), np.zeros(self.program.b.size)
        if (ray := ranges.contradiction(attempt.tol)) is not None:
            return Answer(Status.INFEASIBLE, x, ray, 0, "the bounds contradict each other")
        budget = _Budget(attempt)
        ending = budget.run(self._solver)
        if ending in _MAY_BE_INFEASIBLE:
            ending, ray = self._dual_ray(ending, budget)
            if ray is not None:
                return Answer(Status.INFEASIBLE, x, ray, budget.iterations, ending)
        if ending in _MAY_BE_UNBOUNDED:
            ending, ray = self._primal_ray(budget)
            if ray is not None:
                return Answer(Status.UNBOUNDED, ray, z, budget.iterations, ending)
        solution = api.getSolution()
        if solution.value_valid:
            x = np.array(solution.col_value)
        if solution.dual_valid:
            z = ranges.duals(np.array(solution.col_dual + solution.row_dual))
        # Regularisation gives an unbounded quadratic program an optimum, far out.
        if ending == "Optimal" and self.program.P.nnz and np.abs(x).max() > FAR:
            ray = self._primal_ray(budget)[1]
            if ray is not None and self.program.c @ ray < -attempt.tol:
                return Answer(Status.UNBOUNDED, ray, z, budget.iterations, "Unbounded")
        return Answer(_STATUSES.get(ending, Status.FAILED), x, z, budget.iterations, ending)

    def _branch(self, program: ConicProgram, goal: Goal) -> Found:
        ranges, solver = Ranges(program), NativeHighs(self.settings)
        if ranges.contradiction(goal.feasibility) is not None:
            return Found(Status.INFEASIBLE, None, np.inf, 0, "the bounds contradict each other")
        bounds, offset = (ranges.lower, ranges.upper), program.offset / program.scale
        solver.load(program.c, ranges.matrix, *bounds, None, program.integer, offset)
        ending = solver.search(goal, self.settings.threads)
        info, solution = solver.api.getInfo(), solver.api.getSolution()
        return Found(
            _SEARCH_STATUSES.get(ending, Status.FAILED),
            np.array(solution.col_value) if solution.value_valid else None,
            program.scale * info.mip_dual_bound if info.valid else -np.inf,
            max(info.mip_node_count, 0),
            ending,
        )

    def _solve_continuous(self, program: ConicProgram) -> ConicResult:
        if program.P.data.any():  # active sets are slow on a schedule's many bounds
            return solve_by_clarabel(program, self.settings)
        return super()._solve_continuous(program)

    def _dual_ray(self, ending: str, budget: "_Budget") -> tuple[str, Floats | None]:
        """Simplex's own ray if it holds, and else the duals of the least violation of the rows."""
        ranges, api = self._ranges, self._solver.api
        if api.getDualRayExist()[1]:
            ray = ranges.ray(np.asarray(api.getDualRay()[2]))
            if infeasibility_error(self.program, ray) <= CERTIFICATE_TOL:
                return "Infeasible", ray
        (m, n), solver = ranges.matrix.shape, NativeHighs(self.settings)
        give = sparse.eye_array(m, format="csr")
        solver.load(
            np.repeat([0.0, 1.0], [n, 2 * m]),
            sparse.hstack([ranges.matrix, give, -give], format="csr"),
            np.insert(ranges.lower, n, np.zeros(2 * m)),
            np.insert(ranges.upper, n, np.full(2 * m, np.inf)),
            None,
        )
        if (found := budget.run(solver)) != "Optimal":
            return found, None
        if solver.api.getObjectiveValue() <= budget.attempt.tol:
            return ending, None
        return "Infeasible", ranges.ray(np.array(solver.api.getSolution().row_dual))

    def _primal_ray(self, budget: "_Budget") -> tuple[str, Floats | None]:
        """The steepest direction in the unit box that no bound stops, and on which `Px = 0`."""
        ranges, P, n = self._ranges, self.program.P, self._ranges.columns
        rows = sparse.vstack([ranges.matrix, P + sparse.triu(P, 1).T], format="csr")
        reach = np.concatenate([np.ones(n), np.full(ranges.matrix.shape[0], np.inf)])
        lower = np.concatenate([np.where(np.isinf(ranges.lower), -reach, 0), np.zeros(n)])
        upper = np.concatenate([np.where(np.isinf(ranges.upper), reach, 0), np.zeros(n)])
        solver = NativeHighs(self.settings)
        solver.load(self.program.c, rows, lower, upper, None)
        if (ending := budget.run(solver)) != "Optimal":
            return ending, None
        return "Unbounded", np.array(solver.api.getSolution().col_value)


class _Budget:
    """The limits of one attempt, which the solve shares with the search for a ray."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self._start, self.iterations = attempt, perf_counter(), 0

    def run(self, solver: NativeHighs) -> str:
        tol, max_iter, seconds = self.attempt
        if max_iter is not None and (max_iter := max_iter - self.iterations) <= 0:
            return "IterationLimit"
        if seconds is not None and (seconds := seconds - (perf_counter() - self._start)) <= 0:
            return "TimeLimit"
        ending, iterations = solver.run(Attempt(tol, max_iter, seconds))
        self.iterations += iterations
        return ending
