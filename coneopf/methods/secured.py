"""One problem solved with the outages that matter, for methods that need no security report."""

from coneopf.compiler.point import Point
from coneopf.compose.problem import Problem
from coneopf.methods.security.rounds import until_secure
from coneopf.results.problem_result import ProblemResult
from coneopf.solve import policy
from coneopf.solve.solver import Solver


def solve_secured(problem: Problem, solver: Solver) -> ProblemResult:
    def solve(secured: Problem) -> tuple[Point, ProblemResult]:
        solved = policy.solve_alone(secured, solver)
        return solved.point, solved

    return until_secure(problem, solve)
