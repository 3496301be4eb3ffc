"""The master problem: the first stage, with cuts in place of the recourse."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coneopf.methods.benders.extension import Extension
from coneopf.network.schema import Array
from coneopf.solve.solver import Solver
from coneopf_backends import Cones, ConicProgram, ConicResult, ProgramBatch, Settings
from coneopf_backends.bound import lower_bound
from coneopf_backends.box import Box, propagate
from coneopf_backends.matrices import canonical
from coneopf_backends.pricing import Pricing, Repriced

FEASIBILITY = -1
# Steps keep this far inside the feasibility cuts, whose own boundary is never quite feasible.
MARGIN = 1e-6
# A column with no more room than this, such as a condenser's output, counts as fixed.
FIXED = 1e-12
# Once the cuts have more entries than this, those that have not bound for a while are left out.
FEW_ENTRIES, PATIENCE = 20_000, 2
# A cut binds if its dual is at least this share of the largest in its group.
BINDING = 1e-3


class Cuts(NamedTuple):
    """theta[group] >= intercept + slope @ x. A feasibility cut has 0 on the left."""

    group: Array
    intercept: Array
    slope: Array

    def at(self, x: Array, groups: int) -> Array:
        """The highest cut of each group."""
        highest, real = np.full(groups, -np.inf), self.group != FEASIBILITY
        np.maximum.at(highest, self.group[real], self.values(x)[real])
        return highest

    def values(self, x: Array) -> Array:
        return np.asarray(self.intercept + self.slope @ x)

    def pick(self, mask: Array) -> "Cuts":
        return Cuts(*(part[mask] for part in self))

    def joined(self, more: "Cuts") -> "Cuts":
        return Cuts(*map(np.concatenate, zip(self, more, strict=True)))

    def without_fixed_columns(self, box: Box) -> "Cuts":
        """Cuts are dense, and a solve costs the square of their width."""
        fixed = box.high - box.low <= FIXED
        ends = self.slope[:, fixed] * box.low[fixed], self.slope[:, fixed] * box.high[fixed]
        return Cuts(self.group, self.intercept + np.minimum(*ends).sum(axis=1), self.slope * ~fixed)


@dataclass
class Master:
    """min first.objective(x) + weights @ theta. Costs here are in the user's units."""

    first: ConicProgram
    box: Box
    weights: Array
    cuts: Cuts
    # About as large as the optimum. The solver sees costs in this unit, if it is below the prices'.
    size: float = np.inf
    # For each cut, the iterations since it last bound. It is left out after `_patience` of them.
    _idle: Array = field(init=False)
    _patience: int = field(default=PATIENCE, init=False)

    def __post_init__(self) -> None:
        self._idle = np.zeros(len(self.cuts.group), dtype=np.int64)

    def add(self, cuts: Cuts, x: Array) -> None:
        """Keep those that say something new at x, where they were made."""
        old, known = self.cuts, self.cuts.at(x, len(self.weights))
        self._idle = np.where(old.values(x) >= known[old.group], 0, self._idle + 1)
        value = cuts.values(x)
        known = np.where(cuts.group == FEASIBILITY, -np.inf, known[cuts.group])
        new = np.isfinite(value) & (value - 1e-9 * np.abs(value) > known)
        self.cuts, self._idle = old.joined(cuts.pick(new)), np.pad(self._idle, (0, new.sum()))
        # Dropping cuts can cycle, unless the memory lengthens with the run.
        self._patience = PATIENCE + int(self._idle.max(initial=0)) // 10

    def estimate(self, x: Array) -> float:
        return self.first.objective(x) + float(self.weights @ self.cuts.at(x, len(self.weights)))

    @property
    def complete(self) -> bool:
        """Whether every group has a cut, without which there is no bound."""
        return bool(np.isin(np.arange(len(self.weights)), self.cuts.group).all())

    def minimise(self) -> tuple[ConicResult, float]:
        """The master's optimum, and a lower bound on the whole problem's."""
        program = self._program(self._repriced(capped=False))
        result = solve(program)
        self._note_use(result)
        usable = np.isfinite(result.z).all()
        return result, lower_bound(program, result.x, result.z) if usable else -np.inf

    def nearest(self, centre: Array, level: float | None) -> ConicResult:
        """The x nearest to the centre that passes the feasibility cuts, and costs at most level."""
        groups, repriced = len(self.weights), self._repriced(capped=True)
        P = canonical(sparse.diags_array(np.pad(np.ones(len(centre)), (0, groups))))
        for margin in (MARGIN, 0.0):  # the feasible first stages may have no interior
            program = self._program(repriced, margin)
            program = program if level is None else _costing_at_most(program, level, len(centre))
            result = solve(replace(program, P=P, c=np.pad(-centre, (0, groups)), offset=0.0))
            if np.isfinite(result.objective) or not (self.cuts.group == FEASIBILITY).any():
                break
        self._note_use(result)
        return replace(result, x=repriced.settled(result.x))

    def first_stage_duals(self) -> Array:
        """The limits of fixed columns have prices too, so the cuts need their whole slopes.

        One cut for each group, the mean by their duals, gives the same prices at far less cost.
        """
        repriced, cuts = self._repriced(capped=False), self.cuts
        first, groups = repriced.batch.program, len(self.weights)
        duals = self._cut_duals(first, solve(self._program(repriced)))
        if self.complete and np.isfinite(duals).all():
            share = (cuts.group == np.arange(groups)[:, None]) * np.maximum(duals, 1e-30)
            share /= share.sum(axis=1, keepdims=True)
            means = Cuts(np.arange(groups), share @ cuts.intercept, share @ cuts.slope)
            cuts = means.joined(cuts.pick(cuts.group == FEASIBILITY))
        extension = self._extension(first, cuts)
        result = solve(extension.apply(first))
        return extension.strip(first, result.z) * repriced.pricing.unit

    def _cut_duals(self, first: ConicProgram, result: ConicResult) -> Array:
        """A cut that was left out has 0."""
        working, duals = self._working(), np.zeros(len(self.cuts.group))
        duals[working] = result.z[first.cones.linear :][: working.sum()]
        return duals

    def _note_use(self, result: ConicResult) -> None:
        duals, group = self._cut_duals(self.first, result), self.cuts.group
        most = np.zeros(len(self.weights) + 1)
        np.fmax.at(most, group, duals)
        self._idle[(duals > 0) & (duals >= BINDING * most[group])] = 0

    def _repriced(self, capped: bool) -> Repriced:
        unit = min(1.0, self.size / self.first.scale)
        return Repriced(ProgramBatch.single(self.first), Pricing(unit, capped))

    @cached_property
    def _own_box(self) -> Box:
        """A column that only the recourse fixes is free here, and needs its slopes."""
        return propagate(ProgramBatch.single(self.first), Box.everything(len(self.first.c)))

    def _working(self) -> Array:
        """A mask of the cuts that are given to the solver. Any subset gives a lower bound."""
        if self.cuts.slope.size <= FEW_ENTRIES:
            return np.ones(len(self._idle), dtype=bool)
        return np.asarray((self._idle <= self._patience) | (self.cuts.group == FEASIBILITY))

    def _program(self, repriced: Repriced, margin: float = 0.0) -> ConicProgram:
        first, cuts = repriced.batch.program, self.cuts.pick(self._working())
        return self._extension(first, cuts.without_fixed_columns(self._own_box), margin).apply(
            first
        )

    def _extension(self, first: ConicProgram, cuts: Cuts, margin: float = 0.0) -> Extension:
        """The cuts and the box as rows, and theta as columns."""
        real, size = cuts.group != FEASIBILITY, len(first.c)
        unit = np.where(real, 1 / first.scale, 1.0)
        theta = sparse.csc_array(
            (-np.ones(real.sum()), (np.flatnonzero(real), cuts.group[real])),
            shape=(len(real), len(self.weights)),
        )
        # The box keeps the master bounded while it has few cuts.
        limits = np.concatenate([self.box.high, -self.box.low])
        finite = np.flatnonzero(np.isfinite(limits))
        signs = sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size)]).tocsr()[finite]
        blocks: list[list[Any]] = [[cuts.slope * unit[:, None], theta], [signs, None]]
        b = np.concatenate([-cuts.intercept * unit - margin * ~real, limits[finite] + 1.0])
        return Extension(
            sparse.csr_array(sparse.block_array(blocks)), b, self.weights * first.scale
        )


def _costing_at_most(program: ConicProgram, level: float, size: int) -> ConicProgram:
    """x'Px/2 <= room, as norm(sqrt(2P) x, room - 1) <= room + 1. x has `size` entries."""
    room, cones = (level - program.offset) / program.scale, program.cones
    spent = sparse.csc_array(program.c[None])
    roots = np.sqrt(2 * program.P.diagonal()[:size])
    squares = sparse.diags_array(-roots, shape=(size, len(program.c)))
    return replace(
        program,
        A=canonical(sparse.vstack([program.A, spent, spent, squares])),
        b=np.concatenate([program.b, [room + 1, room - 1], np.zeros(size)]),
        cones=Cones.joined(cones.zero, cones.nonneg, [cones, Cones(0, 0, [size + 2])]),
    )


def solve(program: ConicProgram) -> ConicResult:
    return Solver("clarabel", Settings(tighten=False)).solve(program)
