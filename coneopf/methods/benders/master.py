"""The master problem: the first stage, with cuts in place of the recourse."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coneopf.methods.benders.extension import Extension
from coneopf.network.schema import Array
from coneopf.solve.solver import Solver
from coneopf_backends import Cones, ConicProgram, ConicResult, ProgramBatch, Settings
from coneopf_backends.bound import lower_bound
from coneopf_backends.box import Box
from coneopf_backends.matrices import canonical
from coneopf_backends.pricing import Pricing, Repriced

FEASIBILITY = -1
# Steps keep this far inside the feasibility cuts, whose own boundary is never quite feasible.
MARGIN = 1e-6
# A column with no more room than this, such as a condenser's output, counts as fixed.
FIXED = 1e-12


class Cuts(NamedTuple):
    """theta[group] >= intercept + slope @ x. A feasibility cut has 0 on the left."""

    group: Array
    intercept: Array
    slope: Array

    def at(self, x: Array, groups: int) -> Array:
        """The highest cut of each group."""
        highest, real = np.full(groups, -np.inf), self.group != FEASIBILITY
        np.maximum.at(highest, self.group[real], (self.intercept + self.slope @ x)[real])
        return highest


@dataclass
class Master:
    """min first.objective(x) + weights @ theta. Costs here are in the user's units."""

    first: ConicProgram
    box: Box
    weights: Array
    cuts: Cuts
    # About as large as the optimum. The solver sees costs in this unit, if it is below the prices'.
    size: float = np.inf

    def add(self, cuts: Cuts, x: Array) -> None:
        """Keep those that say something new at x, where they were made."""
        value, known = cuts.intercept + cuts.slope @ x, self.cuts.at(x, len(self.weights))
        known = np.where(cuts.group == FEASIBILITY, -np.inf, known[cuts.group])
        new = np.isfinite(value) & (value - 1e-9 * np.abs(value) > known)
        self.cuts = Cuts(
            *(np.concatenate([a, b[new]]) for a, b in zip(self.cuts, cuts, strict=True))
        )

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
        return replace(result, x=repriced.settled(result.x))

    def first_stage_duals(self) -> Array:
        """The limits of a fixed column have prices too, which come from its slopes."""
        repriced = self._repriced(capped=False)
        first = repriced.batch.program
        extension = self._extension(first, every_slope=True)
        result = solve(extension.apply(first))
        return extension.strip(first, result.x, result.z)[1] * repriced.pricing.unit

    def _repriced(self, capped: bool) -> Repriced:
        unit = min(1.0, self.size / self.first.scale)
        return Repriced(ProgramBatch.single(self.first), Pricing(unit, capped))

    def _program(self, repriced: Repriced, margin: float = 0.0) -> ConicProgram:
        first = repriced.batch.program
        return self._extension(first, margin).apply(first)

    def _cuts_without_fixed_columns(self) -> Cuts:
        """Cuts are dense, and a solve costs the square of their width."""
        low, high, slope = self.box.low, self.box.high, self.cuts.slope
        fixed = high - low <= FIXED
        least = np.minimum(slope[:, fixed] * low[fixed], slope[:, fixed] * high[fixed]).sum(axis=1)
        return Cuts(self.cuts.group, self.cuts.intercept + least, slope * ~fixed)

    def _extension(
        self, first: ConicProgram, margin: float = 0.0, every_slope: bool = False
    ) -> Extension:
        """The box and the cuts as rows, and theta as columns."""
        cuts = self.cuts if every_slope else self._cuts_without_fixed_columns()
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
        blocks: list[list[Any]] = [[signs, None], [cuts.slope * unit[:, None], theta]]
        b = np.concatenate([limits[finite] + 1.0, -cuts.intercept * unit - margin * ~real])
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
