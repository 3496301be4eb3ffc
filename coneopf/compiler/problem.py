"""A block together with the scenarios that it is copied for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.guide import Guide
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compiler.stages import shared_columns
from coneopf.compiler.tiling import Tiling, tile
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram, ConicResult


@dataclass(frozen=True, eq=False)
class Problem:
    assembly: Assembly
    # None without scenarios.
    probability: Array | None
    # For each decision that the scenarios share, a mask over its table's rows.
    first_stage: Mapping[str, Array]

    @cached_property
    def shared(self) -> Array:
        """A mask over the block's columns."""
        return shared_columns(self.first_stage, self.assembly.block.layout)

    @cached_property
    def tiling(self) -> Tiling | None:
        if self.probability is None:
            return None
        return tile(self.assembly.batch, self.probability, self.shared)

    @property
    def program(self) -> ConicProgram:
        return self.tiling.program if self.tiling else self.assembly.program

    def changed(
        self, network: Network, varying: Mapping[str, Array], stale: Collection[str]
    ) -> "Problem":
        return replace(self, assembly=self.assembly.changed(network, varying, stale))

    def around(self, guide: Guide) -> "Problem":
        block = self.assembly.block
        return replace(
            self, assembly=self.assembly.changed(block.network, block.inputs.varying, (), guide)
        )

    def with_options(self, guide: Guide | None = None, **changes: Any) -> "Problem":
        block = self.assembly.block
        options = replace(block.options, **changes)
        return replace(
            self, assembly=Assembly.of(block.network, options, block.inputs.varying, guide)
        )

    def answered_by(self, result: ConicResult) -> "Solved":
        x, z = self.tiling.split(result.x, result.z) if self.tiling else (result.x, result.z)
        return Solved(self, result, Point(self.assembly.block, x, z, self.assembly.program.scale))

    def mean(self, values: Array) -> Array:
        """The expectation over scenarios. One that cannot happen may hold anything."""
        if self.probability is None:
            return values
        possible = self.probability > 0
        return np.asarray(self.probability[possible] @ values[possible])


class Iteration(NamedTuple):
    """The bounds on the optimum after one pass over all scenarios, and the seconds used so far."""

    lower: float
    upper: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Solved:
    problem: Problem
    result: ConicResult
    point: Point
    # Set by a decomposition, which has a bound of its own and no tiled program.
    bound: float | None = None
    history: tuple[Iteration, ...] = ()

    @cached_property
    def tie_break(self) -> float:
        return float(self.problem.mean(self.point.cost(Kind.TIE_BREAK)))

    @property
    def objective(self) -> float:
        return self.result.objective - self.tie_break

    @property
    def counted(self) -> Array | bool:
        """The scenarios that were optimised, which those of probability 0 are not."""
        return self.problem.probability is None or self.problem.probability > 0

    def noting(self, message: str, **changes: Any) -> "Solved":
        return replace(self, result=replace(self.result, message=message, **changes))
