"""Where the iteration starts: from nothing, or from a solved sample nearby."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.flat_start import flat_start
from coneopf_backends.jit import kernel
from coneopf_backends.matrices import owners
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.relations import NORM

COLD_SLACK, COLD_GAP = 10.0, 10.0
# With relations: the least slack and the gap of each limit, at a flat start and at a given one.
FLAT_SLACK, FLAT_GAP, GIVEN_SLACK, GIVEN_GAP = 1.0, 1.0, 0.1, 0.01
# A cautious start has so many times that gap, with relations and without.
CAUTIOUS_GAP, CONVEX_GAP = 10.0, 0.3
# Ordinary prices are scaled to 1 at most.
PENALTY = 2.0
# An optimum lies on the cones' boundary, where no step fits. It is pushed in by this much.
WARM_SLACK, WARM_DUAL = 2e-2, 3e-4
# With relations, and further if the matrix varies too: an outage moves the optimum far.
EXACT_PUSH, EXACT_FAR_PUSH = (1e-2, 1e-4), (5e-2, 1e-3)
# Anchors serve a new batch unless its samples are this many times further from them.
MOST_DRIFT = 1.5


class Starts(NamedTuple):
    """Points of the whole program, one in each row."""

    x: Floats
    s: Floats
    z: Floats


def cold(program: ConicProgram, cautious: bool = False) -> Starts:
    """Every cone at its centre, with the same gap in each however far away its bound is."""
    if program.cones.kinds:
        return _guessed(program, CAUTIOUS_GAP if cautious else 1.0)
    if cautious:
        return _guessed(program, CONVEX_GAP)
    heads = program.cones.heads
    s, z = np.zeros((2, 1, len(program.b)))
    s[0, heads] = np.maximum(np.abs(program.b[heads]), COLD_SLACK)
    z[0, heads] = COLD_GAP * np.abs(program.c).max(initial=1.0) / s[0, heads]
    return Starts(np.zeros((1, len(program.c))), s, z)


def _guessed(program: ConicProgram, widening: float) -> Starts:
    """Relations need an x at which they are defined. Every multiplier starts at 0."""
    cones, given = program.cones, program.start is not None
    x = flat_start(program) if program.start is None else program.start
    s, z, heads = program.b - program.A @ x, np.zeros(len(program.b)), _cone_heads(cones)
    least, gap = (GIVEN_SLACK, GIVEN_GAP) if given else (FLAT_SLACK, FLAT_GAP)
    margins = cones.margins(s)[heads]
    s[cones.heads[heads]] += np.maximum(least - margins, 0.0)
    z[cones.heads[heads]] = widening * gap / np.maximum(margins, least)
    # A bound that holds back a penalty starts with that price, and with a slack to suit it.
    A = program.A
    alone = (np.bincount(A.indices, minlength=len(s)) == 1) & (cones.sections == 1)
    entries = np.flatnonzero(alone[A.indices] & (A.data != 0))
    rows, columns = A.indices[entries], owners(A.indptr)[entries]
    price = -program.c[columns] / A.data[entries]
    rows, price = rows[price > PENALTY], price[price > PENALTY]
    z[rows] = np.maximum(z[rows], price)
    s[rows] = np.maximum((program.b - A @ x)[rows], widening * gap / z[rows])
    return Starts(x[None], s[None], z[None])


def _cone_heads(cones: Cones) -> Bools:
    """A mask over `cones.heads`. A norm counts too, as it is first tried as a cone."""
    return np.append(np.ones(cones.nonneg, dtype=bool), np.isin(cones.tags, (0, NORM.tag)))


def solved_points(batch: ProgramBatch, samples: Ints, x: Floats, z: Floats) -> Starts:
    """These samples' answers, with their slacks."""
    programs = ((batch[sample], x[sample]) for sample in samples)
    slacks = [program.b - program.A @ point for program, point in programs]
    return Starts(x[samples], np.reshape(slacks, (len(samples), z.shape[1])), z[samples])


def warm(batch: ProgramBatch, solved: Starts) -> Starts:
    program, cones = batch.program, batch.program.cones
    s, z = solved.s.copy(), solved.z.copy()
    # Penalty prices make duals large, and the best balance of the two shifts moves with them.
    balance = np.sqrt(np.abs(program.c).max(initial=1.0))
    exact = EXACT_FAR_PUSH if "A" in batch.varying else EXACT_PUSH
    slack, dual = exact if cones.kinds else (WARM_SLACK, WARM_DUAL)
    for point, push in ((s, slack / balance), (z, dual * balance)):
        point[:, cones.heads] += (push + np.maximum(-cones.margins(point), 0.0)) * _cone_heads(
            cones
        )
    return Starts(solved.x, s, z)


@dataclass(frozen=True, eq=False)
class Anchors:
    """Solved programs at the centres of clusters of samples."""

    points: Starts
    centres: ProgramBatch
    # The median squared distance from a sample to its anchor, when they were chosen.
    reach: float

    def nearest(self, batch: ProgramBatch) -> tuple[Ints, bool]:
        """Each sample's anchor, and whether the anchors still suit the batch."""
        if not batch.varies_like(self.centres):
            return np.arange(len(batch)) * len(self.centres) // len(batch), False
        labels, distances = _nearest(batch.table, self.centres.table)
        return labels, bool(np.median(distances) <= MOST_DRIFT**2 * self.reach)


def cluster(batch: ProgramBatch, count: int) -> tuple[ProgramBatch, float]:
    """A few rounds of k-means. A mean of programs is a program with the same pattern."""
    table = batch.table[:: max(1, len(batch) // 256)]
    centres = table[np.linspace(0, len(table) - 1, min(count, len(table))).astype(int)]
    for _ in range(3):
        labels, distances = _nearest(table, centres)
        for label in np.unique(labels):
            centres[label] = table[labels == label].mean(axis=0)
    return batch.with_table(centres), float(np.median(distances))


@kernel(fastmath={"reassoc", "contract"})
def _nearest(table: Floats, centres: Floats) -> tuple[Ints, Floats]:
    labels, distances = np.zeros(len(table), dtype=np.int64), np.full(len(table), np.inf)
    for sample in range(len(table)):
        for centre in range(len(centres)):
            distance = 0.0
            for k in range(table.shape[1]):
                distance += (table[sample, k] - centres[centre, k]) ** 2
            if distance < distances[sample]:
                labels[sample], distances[sample] = centre, distance
    return labels, distances
