"""A block, and the chain of axes that joins its copies: outages, periods, then scenarios.

Copies beyond those are independent samples, which stay a batch.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.block import Block
from coneopf.compiler.iterate import Iterate
from coneopf.compiler.options import Options
from coneopf.compiler.point import Point
from coneopf.compose.axis import Join, join, positions
from coneopf.compose.memory import require_room_to_build
from coneopf.compose.outages import Criteria
from coneopf.compose.stages import shared_columns
from coneopf.devices.bus import P_BALANCE
from coneopf.errors import InputError
from coneopf.network.fingerprint import fingerprint, network_fingerprint
from coneopf.network.network import Network
from coneopf.network.periods import Periods
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram, ProgramBatch
from coneopf_backends.batch import Blocks


@dataclass(frozen=True, eq=False)
class HeldOutages:
    """How a problem holds outages, beyond what its block says."""

    intact: "Problem"
    # For each variable that a state shares with its outages, a mask over its table's rows.
    shared: Mapping[str, Array] = field(default_factory=dict)
    # For each input column, a mask of the copies and rows in which an outage replaces its value.
    replaced: Mapping[str, Array] = field(default_factory=dict)
    # The columns that went into shares and factors, and those of them that have no gradient.
    rests_on: Collection[str] = ()
    without_gradient: Collection[str] = ()
    # For others, what they add to the slope that the stamps give, with a row for each state.
    slopes: Mapping[str, Callable[[Point], Array]] = field(default_factory=dict)
    # The states that screening found after outages, from which an exact solve can start.
    screened: Sequence[Point] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    assembly: Assembly
    # None without scenarios.
    probability: Array | None = None
    # For each decision that the scenarios share, a mask over its table's rows.
    first_stage: Mapping[str, Array] = field(default_factory=dict)
    periods: Periods | None = None
    # The outages to secure against, and how this problem holds those that it has been given.
    criteria: Criteria | None = None
    outages: HeldOutages | None = None

    @property
    def block(self) -> Block:
        return self.assembly.block

    @property
    def intact(self) -> "Problem":
        return self.outages.intact if self.outages else self

    @property
    def axes(self) -> dict[str, int]:
        """The scenario and period axes that results have, with their lengths."""
        axes = {"scenario": self.probability, "period": self.block.options.copies.hours}
        return {name: len(axis) for name, axis in axes.items() if axis is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.axes.values())

    @property
    def weights(self) -> Array:
        """What each state counts for: its probability times its hours."""
        probability = 1.0 if self.probability is None else self.probability
        return np.outer(probability, self.block.options.copies.hours or 1.0).ravel()

    @cached_property
    def within_scenario(self) -> tuple[Join, ...]:
        copies, layout, joins = self.block.options.copies, self.block.layout, list[Join]()
        if copies.variants or copies.hours:
            require_room_to_build(self.assembly, 1)
        if self.outages and copies.variants:
            shared = shared_columns(self.outages.shared, layout)
            joins.append(join(self.assembly.batch, np.ones(copies.per_state), shared))
        if copies.hours:
            batch = joins[-1].batch if joins else self.assembly.batch
            original = np.arange(len(batch.program.c))
            lags = np.zeros_like(original)
            for name, (variable, lag) in layout.stand_ins.items():
                pair = name, variable
                stand_in, own = (positions(joins, "columns", layout.positions(n))[0] for n in pair)
                original[stand_in[stand_in >= 0]] = own[stand_in >= 0]
                lags[stand_in[stand_in >= 0]] = lag
            joins.append(join(batch, np.array(copies.hours), stand_ins=(original, lags)))
        return tuple(joins)

    @property
    def batch(self) -> ProgramBatch:
        """One program for each scenario."""
        return self.within_scenario[-1].batch if self.within_scenario else self.assembly.batch

    @cached_property
    def shared(self) -> Array:
        """A mask of the first stage among the columns of one scenario's program."""
        local = np.flatnonzero(shared_columns(self.first_stage_variables, self.block.layout))
        shared = np.zeros(len(self.batch.program.c), dtype=bool)
        shared[self.scenario_columns(local)] = True
        return shared

    @property
    def first_stage_variables(self) -> dict[str, Array]:
        decisions = self.block.layout.decisions
        return {
            decisions[name]: rows for name, rows in self.first_stage.items() if name in decisions
        }

    @cached_property
    def across_scenarios(self) -> Join | None:
        if self.probability is None:
            return None
        require_room_to_build(self.assembly, len(self.probability))
        return join(self.batch, self.probability, self.shared)

    @property
    def joins(self) -> tuple[Join, ...]:
        return (*self.within_scenario, *filter(None, [self.across_scenarios]))

    @property
    def samples(self) -> ProgramBatch:
        """One program for each independent sample."""
        return self.across_scenarios.batch if self.across_scenarios else self.batch

    @cached_property
    def program(self) -> ConicProgram:
        _require_variables(self.block)
        return self.samples.program

    @cached_property
    def in_blocks(self) -> ConicProgram:
        """`program`, with the copies of the block that make it up, and its lazy rows."""
        if self.block.samples == 1:
            return replace(self.program, lazy=self.block.layout.lazy_rows)
        blocks, lazy = self.blocks_of(self.joins), np.empty(len(self.program.b), dtype=bool)
        lazy[blocks.rows] = self.block.layout.lazy_rows
        return replace(self.program, blocks=blocks, lazy=lazy)

    def blocks_of(self, joins: Sequence[Join]) -> Blocks:
        """The copies that make up the first program after these joins."""
        copies, (rows, columns) = self.assembly.batch, map(np.arange, self.assembly.program.A.shape)
        at = positions(joins, "columns", columns), positions(joins, "rows", rows)
        count = len(at[0])
        return Blocks(copies if count == len(copies) else copies.subset(np.arange(count)), *at)

    def scenario_columns(self, local: Array) -> Array:
        """Where columns of the block are in one scenario's program, with a row for each period."""
        per_state = self.block.options.copies.per_state
        return positions(self.within_scenario, "columns", local)[::per_state]

    def point(self, x: Array, z: Array) -> Point:
        """From the x and z of `program`, or of each of `samples`."""
        return self.scenario_point(
            *(self.across_scenarios.split(x, z) if self.across_scenarios else (x, z))
        )

    def scenario_point(self, x: Array, z: Array) -> Point:
        """From the x and z of each of `batch`."""
        for step in reversed(self.within_scenario):
            x, z = step.split(x, z)
        return Point(self.block, x, z, self.assembly.program.scale)

    def total(self, costs: Array) -> Array:
        """For each sample, the weighted sum of its copies' costs."""
        weights = self.weights
        by_state = costs.reshape(-1, len(weights), self.block.options.copies.per_state).sum(axis=2)
        return np.asarray(np.where(weights > 0, by_state, 0.0) @ weights)

    def mean(self, values: Array) -> Array:
        """The expectation over scenarios. One that cannot happen may hold anything."""
        if self.probability is None:
            return values
        possible = self.probability > 0
        return np.tensordot(self.probability[possible], values[possible], axes=1)

    def fingerprint(self) -> str:
        """Of the inputs and choices, and not of the program, which a later release may improve."""
        block, plain = self.intact.block, asdict(Options())
        choices = {n: v for n, v in asdict(block.options).items() if v != plain[n]}
        choices |= {n: v for n, v in choices.pop("copies", {}).items() if v}
        choices |= {f"first stage {name}": rows for name, rows in self.first_stage.items()}
        choices |= self.criteria.choices() if self.criteria else {}
        if self.probability is not None:
            choices["probability"] = self.probability
        network = network_fingerprint(block.network)
        return fingerprint({"network": network, **block.inputs.varying, **choices})

    def changed(
        self, network: Network, varying: Mapping[str, Array], stale: Collection[str]
    ) -> "Problem":
        """The intact problem with other inputs."""
        return replace(self.intact, assembly=self.intact.assembly.changed(network, varying, stale))

    def around(self, iterate: Iterate) -> "Problem":
        block = self.block
        assembly = self.assembly.changed(block.network, block.inputs.varying, (), iterate)
        return replace(self, assembly=assembly)

    def relaxed(self) -> "Problem":
        """An exact problem under `soc`, which bounds it. Any other stays as it is."""
        held = self.block.options.held
        return self.with_options(formulation="soc", tie_break=0.0) if held else self

    @property
    def has_integers(self) -> bool:
        return self.assembly.program.has_integers

    @property
    def integer_names(self) -> list[str]:
        """The integer variables, by the names that users know them by."""
        layout = self.block.layout
        known = {variable: name for name, variable in layout.decisions.items()}
        return sorted(known.get(variable, variable) for variable in layout.integers)

    def require_continuous(self, user: str) -> None:
        if self.has_integers:
            names = ", ".join(self.integer_names)
            raise InputError(
                f"{user} has no meaning with integer variables ({names}); "
                "it works on their relaxation, with relax=True"
            )

    def without_integers(self) -> "Problem":
        """The problem with its integer variables continuous, if it has any."""
        return self.with_options(relax=True) if self.has_integers else self

    def with_options(self, iterate: Iterate | None = None, **changes: Any) -> "Problem":
        block = self.block
        options = replace(block.options, **changes)
        assembly = Assembly.of(
            block.network, options, block.inputs.varying, iterate, block.appended
        )
        return replace(self, assembly=assembly)


def _require_variables(block: Block) -> None:
    if not (block.layout.groups[P_BALANCE].count or block.table("dc_gen").in_service().any()):
        cause = "every bus is isolated (type 4)"
    elif not block.layout.columns:
        cause = "it has no generator, branch or other device in service"
    else:
        return
    raise InputError(f"{block.network.source or block.network.name} has nothing to solve: {cause}")
