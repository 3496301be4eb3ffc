"""A block together with the scenarios and periods that it is copied for."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.block import Block
from coneopf.compiler.iterate import Iterate
from coneopf.compiler.layout import Kind
from coneopf.compiler.options import Options
from coneopf.compiler.point import Point
from coneopf.compose.extension import Extension
from coneopf.compose.horizon import Horizon, join_periods
from coneopf.compose.memory import (
    require_room_to_build,
)
from coneopf.compose.stages import shared_columns
from coneopf.compose.tiling import Tiling, tile
from coneopf.errors import InputError
from coneopf.network.fingerprint import fingerprint, network_fingerprint
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram, ConicResult, ProgramBatch


@dataclass(frozen=True, eq=False)
class Problem:
    assembly: Assembly
    # None without scenarios.
    probability: Array | None
    # For each decision that the scenarios share, a mask over its table's rows.
    first_stage: Mapping[str, Array]
    extension: Extension | None = None

    @cached_property
    def horizon(self) -> Horizon | None:
        require_room_to_build(self.assembly, 1)
        return join_periods(self.assembly) if self.assembly.block.options.copies.hours else None

    @property
    def batch(self) -> ProgramBatch:
        """One program for each scenario."""
        return self.horizon.batch if self.horizon else self.assembly.batch

    @cached_property
    def shared(self) -> Array:
        """A mask over the columns of one scenario's program."""
        shared = shared_columns(self.first_stage, self.assembly.block.layout)
        if self.horizon:
            return np.tile(shared[~self.horizon.stand_in], len(self.horizon.tiling.weights))
        return shared

    def shared_names(self) -> list[str]:
        """Such as "gen.pg 2 0", by row and period from 0, for each shared column in its order."""
        layout, names = self.assembly.block.layout, dict[int, str]()
        for name, rows in self.first_stage.items():
            group = layout.groups[layout.decisions[name]]
            names |= {
                group.index[row]: f"{name} {row}" for row in np.flatnonzero(rows & group.kept)
            }
        periods = range(self.assembly.block.options.copies.periods)
        return [f"{names[column]} {period}" for period in periods for column in sorted(names)]

    @cached_property
    def tiling(self) -> Tiling | None:
        if self.probability is None:
            return None
        require_room_to_build(self.assembly, len(self.probability))
        return tile(self.batch, self.probability, self.shared)

    @property
    def _compiled(self) -> ConicProgram:
        return self.tiling.program if self.tiling else self.batch.program

    @cached_property
    def program(self) -> ConicProgram:
        _require_variables(self.assembly.block)
        return self.extension.apply(self._compiled) if self.extension else self._compiled

    @property
    def weights(self) -> Array | None:
        """What each of the block's samples counts for: its probability times its hours."""
        hours = self.assembly.block.options.copies.hours
        if not hours:
            return self.probability
        return np.outer(1.0 if self.probability is None else self.probability, hours).ravel()

    def fingerprint(self) -> str:
        """Of the inputs and choices, and not of the program, which a later release may improve."""
        block, plain = self.assembly.block, asdict(Options())
        choices = {n: v for n, v in asdict(block.options).items() if v != plain[n]}
        choices |= {n: v for n, v in choices.pop("copies", {}).items() if v}
        choices |= {f"first stage {name}": rows for name, rows in self.first_stage.items()}
        if self.probability is not None:
            choices["probability"] = self.probability
        network = network_fingerprint(block.network)
        return fingerprint({"network": network, **block.inputs.varying, **choices})

    def columns(self, samples: Array) -> Array:
        """Where the block's columns are in the program, for each of these samples."""
        scenario, period = np.divmod(samples, self.assembly.block.options.copies.periods)
        columns = np.arange(self.assembly.block.layout.columns)[None]
        columns = self.horizon.columns[period] if self.horizon else columns
        if not self.tiling:
            return columns
        first, stride, _ = self.tiling.columns
        return np.asarray(first[columns] + scenario[:, None] * stride[columns])

    def point(self, x: Array, z: Array) -> Point:
        """From each scenario's x and z."""
        x, z = self.horizon.split(x, z) if self.horizon else (x, z)
        return Point(self.assembly.block, x, z, self.assembly.program.scale)

    def changed(
        self, network: Network, varying: Mapping[str, Array], stale: Collection[str]
    ) -> "Problem":
        return replace(self, assembly=self.assembly.changed(network, varying, stale))

    def around(self, iterate: Iterate) -> "Problem":
        block = self.assembly.block
        return replace(
            self, assembly=self.assembly.changed(block.network, block.inputs.varying, (), iterate)
        )

    def with_options(self, iterate: Iterate | None = None, **changes: Any) -> "Problem":
        block = self.assembly.block
        options = replace(block.options, **changes)
        return replace(
            self, assembly=Assembly.of(block.network, options, block.inputs.varying, iterate)
        )

    def answered_by(self, result: ConicResult) -> "ProblemResult":
        x, z = result.x, result.z
        x, z = self.extension.strip(self._compiled, x, z) if self.extension else (x, z)
        x, z = self.tiling.split(x, z) if self.tiling else (x, z)
        return ProblemResult(self, result, self.point(x, z))

    def mean(self, values: Array) -> Array:
        """The expectation over scenarios. One that cannot happen may hold anything."""
        if self.probability is None:
            return values
        possible = self.probability > 0
        return np.tensordot(self.probability[possible], values[possible], axes=1)


def _require_variables(block: Block) -> None:
    if not any(block.table(table).in_service().any() for table in ("bus", "dc_gen")):
        cause = "every bus is isolated (type 4)"
    elif not block.layout.columns:
        cause = "it has no generator, branch or other device in service"
    else:
        return
    raise InputError(f"{block.network.source or block.network.name} has nothing to solve: {cause}")


class Iteration(NamedTuple):
    """The bounds on the optimum after one pass over all scenarios, and the seconds used so far."""

    lower: float
    upper: float
    seconds: float


@dataclass(frozen=True, eq=False)
class ProblemResult:
    problem: Problem
    result: ConicResult
    point: Point
    # Set by a decomposition, which has a bound of its own and no tiled program.
    bound: float | None = None
    history: tuple[Iteration, ...] = ()

    @cached_property
    def tie_break(self) -> float:
        weights, costs = self.problem.weights, self.point.cost(Kind.TIE_BREAK)
        return float(costs if weights is None else weights @ np.where(weights > 0, costs, 0.0))

    @property
    def objective(self) -> float:
        return self.result.objective - self.tie_break

    @property
    def has_point(self) -> bool:
        return bool(np.isfinite(self.result.objective))

    def noting(self, message: str, **changes: Any) -> "ProblemResult":
        return replace(self, result=replace(self.result, message=message, **changes))
