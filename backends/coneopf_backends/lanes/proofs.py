"""Proofs of infeasibility: made from a lane's duals, and kept for the samples to come.

The duals of a lane that cannot reach feasibility grow along a ray, but `A'z` stays near `-c`.
The duals of the variables' own bounds can cancel that, which leaves a true ray long before
the growth alone would.

Near the edge of feasibility the duals grow too slowly, and a priced variable may have no bound.
`least_violation` serves then. If only b varies, trying a kept ray on a sample is one dot product,
and a sample that is refuted so has 0 iterations.
"""

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import Blocks, ProgramBatch
from coneopf_backends.certificates import CERTIFICATE_TOL, infeasibility_errors
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.program import ConicProgram

# `-b'z` must be this share of its terms, or rounding could refute a program with just one point.
LEAST_MARGIN = 1e-9
# The rays that are kept, and those tried if A varies, when each takes a product with it.
MOST_RAYS, MOST_RAYS_IF_A_VARIES, MOST_NEW_RAYS = 64, 8, 8


def bound_rows(batch: ProgramBatch) -> Bools:
    """The equalities and inequalities that hold one variable."""
    A, cones = batch.program.A, batch.program.cones
    used = A.data != 0
    used[batch.changes("A").positions] = True
    alone: Bools = np.bincount(A.indices[used], minlength=cones.rows) == 1
    alone[cones.linear :] = False
    return alone


@kernel
def make_ray(
    indptr: Ints, indices: Ints, A: Floats, b: Floats, zero: int, bounds: Bools, z: Floats
) -> bool:
    """Give each column's cheapest bound the dual that cancels it. True if that leaves a ray."""
    error = 0.0
    for j in range(len(indptr) - 1):
        left = 0.0
        for k in range(unsigned(indptr[j]), unsigned(indptr[j + 1])):
            if not bounds[unsigned(indices[k])]:
                left += A[k] * z[unsigned(indices[k])]
        best, dual, cost = -1, 0.0, np.inf
        low, high, floor, ceiling = -np.inf, np.inf, 0, 0
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            if bounds[i] and A[k] != 0:
                z[i], needed = 0.0, -left / A[k]
                if (needed > 0 or i < zero) and needed * b[i] < cost:
                    best, dual, cost = i, needed, needed * b[i]
                if (A[k] < 0 or i < zero) and b[i] / A[k] > low:
                    low, floor = b[i] / A[k], k
                if (A[k] > 0 or i < zero) and b[i] / A[k] < high:
                    high, ceiling = b[i] / A[k], k
        if low - high > LEAST_MARGIN * (abs(low) + abs(high)):  # these two rows are the proof
            for i in range(len(z)):
                z[i] = 0.0
            z[indices[floor]], z[indices[ceiling]] = -1.0 / A[floor], 1.0 / A[ceiling]
            return True
        if best >= 0:
            z[best] = dual
        else:
            error = max(error, abs(left))
    progress = terms = length = 0.0
    for i in range(len(z)):
        progress -= b[i] * z[i]
        terms += abs(b[i] * z[i])
        length = max(length, abs(z[i]))
    # Room is left for the common check, whose rounding differs.
    return progress > LEAST_MARGIN * terms and error <= CERTIFICATE_TOL / 2 * min(progress, length)


def refutes(batch: ProgramBatch, sample: int, z: Floats) -> bool:
    """`make_ray` for one sample."""
    program = batch[sample]
    A = program.A
    indptr, indices = (np.array(a, dtype=np.int32) for a in (A.indptr, A.indices))
    values, b = np.array(A.data), np.array(program.b)
    return make_ray(indptr, indices, values, b, int(program.cones.zero), bound_rows(batch), z)


def least_violation(batch: ProgramBatch, price: float) -> ProgramBatch:
    """Minimise one more variable, which widens all inequalities and cones but the bounds.

    Where the optimum is positive, its duals are the ray with the widest margin. They stay bounded
    however thin that margin is, and owe nothing to the costs.
    """
    program, blocks = batch.program, batch.program.blocks if len(batch) == 1 else None
    if blocks is None:
        return _widened(batch, _limits(batch), price)
    own, widened = _limits(blocks.copies), np.zeros(len(program.b), dtype=bool)
    widened[blocks.rows[:, own]] = True
    columns = np.pad(blocks.columns, ((0, 0), (0, 1)), constant_values=len(program.c))
    blocks = Blocks(_widened(blocks.copies, own, price), columns, blocks.rows)
    return _widened(batch, widened, price, blocks)


def _limits(batch: ProgramBatch) -> Bools:
    heads = np.zeros(len(batch.program.b), dtype=bool)
    heads[batch.program.cones.heads] = True
    return heads & ~bound_rows(batch)


def _widened(
    batch: ProgramBatch, rows: Bools, price: float, blocks: Blocks | None = None
) -> ProgramBatch:
    """The new column comes last, so the entries of A that vary keep their positions."""
    old, n = batch.program, len(batch.program.c)
    column = sparse.csc_array(-rows[:, None].astype(np.float64))
    A = sparse.csc_array(sparse.hstack([old.A, column], "csc"), dtype=np.float64)
    P, c = sparse.csc_array((n + 1, n + 1)), np.append(np.zeros(n), price)
    varying = {name: values for name, values in batch.varying.items() if name in ("A", "b")}
    program = ConicProgram(P, c, A, old.b, old.cones, blocks=blocks)
    return ProgramBatch(program, varying, np.zeros(len(batch)))


class Proofs:
    """The rays found so far, the one that served last first. They are checked at every use."""

    def __init__(self) -> None:
        self._rays: list[Floats] = []

    def apply(self, batch: ProgramBatch, samples: Ints, proven: Bools, z: Floats) -> Ints:
        """Mark the samples that a kept ray refutes, and give them that ray. Returns the others."""
        if not (self._rays and len(samples)):
            return samples
        rays = np.array(self._rays[: MOST_RAYS_IF_A_VARIES if "A" in batch.varying else None])
        likely, served = _clear(batch, samples, rays), np.zeros(len(self._rays), dtype=bool)
        # The ray that promises most comes first, so that few need the check.
        for ray in np.argsort(-likely.sum(axis=0))[: likely.any(axis=0).sum()]:
            if len(tried := samples[likely[:, ray] & ~proven[samples]]):
                tried = tried[infeasibility_errors(batch, tried, rays[[ray]]) <= CERTIFICATE_TOL]
                proven[tried], z[tried], served[ray] = True, rays[ray], len(tried) > 0
        self._rays = [self._rays[ray] for ray in np.argsort(~served, kind="stable")]
        return np.asarray(samples[~proven[samples]])

    def learn(self, batch: ProgramBatch, samples: Ints, proven: Bools, z: Floats) -> None:
        """Put the lanes' claims through the common check, and keep enough rays to cover them."""
        if not len(samples := samples[proven[samples]]):
            return
        z[samples] /= np.abs(z[samples]).max(axis=1, keepdims=True)
        proven[samples] = infeasibility_errors(batch, samples, z[samples]) <= CERTIFICATE_TOL
        samples = samples[proven[samples]][:MOST_RAYS]
        covers = _clear(batch, samples, z[samples])
        for _ in range(MOST_NEW_RAYS):
            if not covers.any():
                break
            best = covers.sum(axis=0).argmax()
            self._rays = [z[samples[best]].copy(), *self._rays[: MOST_RAYS - 1]]
            covers = covers[~covers[:, best]]


def _clear(batch: ProgramBatch, samples: Ints, rays: Floats) -> Bools:
    """For each sample and ray, whether `b'z` is clearly negative."""
    positions, values = batch.changes("b")
    shared, own = batch.program.b.copy(), values[samples]
    shared[positions] = 0.0
    terms = np.abs(rays) @ np.abs(shared) + np.abs(own) @ np.abs(rays[:, positions]).T
    return np.asarray(rays @ shared + own @ rays[:, positions].T < -LEAST_MARGIN * terms)
