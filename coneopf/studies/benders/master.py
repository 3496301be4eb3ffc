"""The master problem: the first stage, with cuts in place of the recourse."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coneopf.compiler.assembly import csc
from coneopf.network.schema import Array
from coneopf.studies.solver import Solver
from coneopf_backends import Cones, ConicProgram, ConicResult, Settings
from coneopf_backends.bound import lower_bound
from coneopf_backends.box import Box

FEASIBILITY = -1
# Steps keep this far inside the feasibility cuts, whose own boundary is never quite feasible.
MARGIN = 1e-6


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
        first, groups = self.first, len(self.weights)
        P = sparse.block_diag([first.P, sparse.csc_array((groups, groups))], format="csc")
        program = self._program(P, np.concatenate([first.c, self.weights]), 0.0)
        result = solve(program)
        everything = Box.everything(len(program.c))
        usable = np.isfinite(result.z).all()
        return result, lower_bound(program, result.x, result.z, everything) if usable else -np.inf

    def nearest(self, centre: Array, level: float | None) -> ConicResult:
        """The x nearest to the centre that passes the feasibility cuts, and costs at most level."""
        first, groups = self.first, len(self.weights)
        P = sparse.diags_array(np.pad(np.ones(len(centre)), (0, groups))).tocsc()
        cone = None
        if level is not None:
            # x'Px/2 <= room, as norm(sqrt(2P) x, room - 1) <= room + 1.
            room = (level - first.offset) / first.scale
            spent = sparse.csc_array(np.concatenate([first.c, self.weights])[None])
            root = sparse.diags_array(
                -np.sqrt(2 * first.P.diagonal()), shape=(len(centre), P.shape[0])
            )
            sides = np.pad([room + 1, room - 1], (0, len(centre)))
            cone = sparse.vstack([spent, spent, root]), sides
        for margin in (MARGIN, 0.0):  # the feasible first stages may have no interior
            result = solve(self._program(P, np.pad(-centre, (0, groups)), margin, cone))
            if np.isfinite(result.objective) or not (self.cuts.group == FEASIBILITY).any():
                break
        return result

    def first_stage_duals(self, result: ConicResult) -> Array:
        cones, added = self.first.cones, len(result.z) - len(self.first.b)
        return np.delete(result.z, np.arange(added) + cones.zero + cones.nonneg)

    def _program(
        self,
        P: Array | sparse.sparray,
        c: Array,
        margin: float,
        cone: tuple[Any, Array] | None = None,
    ) -> ConicProgram:
        first, cuts, groups = self.first, self.cuts, len(self.weights)
        real, size = cuts.group != FEASIBILITY, len(first.c)
        unit = np.where(real, 1 / first.scale, 1.0)
        theta = sparse.csc_array(
            (-np.ones(real.sum()), (np.flatnonzero(real), cuts.group[real])),
            shape=(len(real), groups),
        )
        # The box keeps the master bounded while it has few cuts.
        limits = np.concatenate([self.box.high, -self.box.low])
        finite = np.flatnonzero(np.isfinite(limits))
        signs = sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size)]).tocsr()[finite]
        own, linear = first.A.tocsr(), first.cones.zero + first.cones.nonneg
        blocks: list[list[Any]] = [
            [own[:linear], None],
            [signs, None],
            [cuts.slope * unit[:, None], theta],
            [own[linear:], None],
        ]
        A: Any = sparse.block_array(blocks)
        sides = [
            first.b[:linear],
            limits[finite] + 1.0,
            -cuts.intercept * unit - margin * ~real,
            first.b[linear:],
        ]
        soc = first.cones.soc
        if cone:
            A, sides, soc = sparse.vstack([A, cone[0]]), [*sides, cone[1]], [*soc, len(cone[1])]
        cones = Cones(first.cones.zero, first.cones.nonneg + len(finite) + len(real), soc)
        return ConicProgram(
            tidy(P), c, tidy(A), np.concatenate(sides), cones, first.scale, first.offset
        )


def tidy(matrix: Array | sparse.sparray) -> "sparse.csc_array[np.float64]":
    result = sparse.csc_array(matrix, dtype=np.float64)
    result.sum_duplicates()
    return csc(
        result.data,
        result.indices.astype(np.int32),
        result.indptr.astype(np.int32),
        result.shape[0],
    )


def solve(program: ConicProgram) -> ConicResult:
    return Solver("clarabel", Settings(tighten=False)).solve(program)
