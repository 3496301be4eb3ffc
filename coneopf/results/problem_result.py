"""The answer to a problem, or to several that were joined, and what kind of answer it is."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coneopf.compiler.assembly import restamp
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compose.joint import JointProblem, Share
from coneopf.compose.linear import FEED, Feed
from coneopf.compose.problem import Problem
from coneopf.results.security import Security
from coneopf_backends import ConicResult


class Method(Enum):
    """How an answer was found."""

    ONE_PROGRAM = auto()
    BENDERS = auto()
    RECOVERY = auto()
    ROBUST = auto()
    ROLLING = auto()


class Setting(Enum):
    """What else was solved with the problem. The duals of a larger one bound nothing about it."""

    ALONE = auto()
    JOINT = auto()
    # In a problem that is not ours, so its further rows and costs are unknown.
    FOREIGN = auto()


class Iteration(NamedTuple):
    """This records one pass of Benders over all scenarios.

    Attributes:
        lower: The lower bound on the optimum after it.
        upper: The upper bound.
        seconds: The time used so far.

    Examples:
        >>> wind = co.Scenarios({"wind.available": [[0, 0], [60, 80]]})
        >>> two = co.compile(net, "dc", scenarios=wind, first_stage={"gen.pg": [0]}, shed_cost=1000)
        >>> last = two.solve("clarabel", method="benders").history[-1]
        >>> print(last.upper - last.lower < 1e-3 * last.upper)
        True
    """

    lower: float
    upper: float
    seconds: float


@dataclass(frozen=True, eq=False)
class ProblemResult:
    problem: Problem
    result: ConicResult
    point: Point
    method: Method = Method.ONE_PROGRAM
    setting: Setting = Setting.ALONE
    security: Security | None = None
    # Of Benders: its own bound, its iterations, and the level if the objective holds a CVaR.
    bound: float = -np.inf
    history: tuple[Iteration, ...] = ()
    cvar: float | None = None
    # Of a recovery: the formulation that it set out from.
    recovered_from: str = ""

    @classmethod
    def of(cls, problem: Problem, result: ConicResult) -> "ProblemResult":
        return cls(problem, result, problem.point(result.x, result.z))

    @classmethod
    def within(
        cls, setting: Setting, problem: Problem, whole: ConicResult, share: Share
    ) -> "ProblemResult":
        """The problem's share of a larger answer."""
        has_point = bool(np.isfinite(whole.objective))
        objective = problem.program.objective(share.x) if has_point else np.nan
        result = replace(whole, x=share.x, z=share.z, objective=objective, ray=None)
        point, block = problem.point(share.x, share.z), problem.block
        if has_point and (feed := Feed.of(problem, share.added_to_b)).power:
            fed = restamp(
                block, block.network, block.inputs.varying, (), block.iterate, {FEED: feed}
            )
            point = Point(fed, point.x, point.z, point.scale)
        return cls(problem, result, point, setting=setting)

    @cached_property
    def tie_break(self) -> float:
        return float(self.problem.total(self.point.cost(Kind.TIE_BREAK))[0])

    @property
    def objective(self) -> float:
        return self.result.objective - self.tie_break

    @property
    def has_point(self) -> bool:
        return bool(np.isfinite(self.result.objective))

    @property
    def is_searched(self) -> bool:
        """Whether a search for integers found it, and gave the bound."""
        return not np.isnan(self.result.bound)

    @property
    def formulation(self) -> str:
        return "exact" if self.method is Method.RECOVERY else self.point.block.options.formulation

    @property
    def is_exact(self) -> bool:
        """Whether it answers the exact equations, so that its bound must come from `soc`."""
        return self.method is Method.RECOVERY or self.point.block.options.held

    def noting(self, message: str, **changes: Any) -> "ProblemResult":
        return replace(self, result=replace(self.result, message=message, **changes))


@dataclass(frozen=True, eq=False)
class JointResult:
    joint: JointProblem
    result: ConicResult
    members: tuple[ProblemResult, ...]

    @classmethod
    def alone(cls, solved: ProblemResult) -> "JointResult":
        return cls(JointProblem((solved.problem,)), solved.result, (solved,))

    @classmethod
    def of(cls, joint: JointProblem, result: ConicResult) -> "JointResult":
        if not joint.additions:
            return cls.alone(ProblemResult.of(joint.members[0], result))
        pairs = zip(joint.members, joint.split(result.x, result.z), strict=True)
        members = (ProblemResult.within(Setting.JOINT, own, result, share) for own, share in pairs)
        return cls(joint, result, tuple(members))

    @property
    def objective(self) -> float:
        return self.result.objective - sum(member.tie_break for member in self.members)

    @property
    def has_point(self) -> bool:
        return bool(np.isfinite(self.result.objective))

    def with_members(self, members: Iterable[ProblemResult]) -> "JointResult":
        return replace(self, members=tuple(members))

    def noting(self, message: str, **changes: Any) -> "JointResult":
        members = tuple(member.noting(message, **changes) for member in self.members)
        return JointResult(self.joint, replace(self.result, message=message, **changes), members)
