"""States a program's prices in a unit that suits its answer.

A solver's tolerances are absolute below 1, so it cannot find an objective that is tiny beside the
largest price. Only an answer shows how large the objective is. Each answer therefore either stands,
or names the pricing to try next.

- An objective that is too small is solved again, with prices divided by the mean price it pays.
- A very high price, on a variable that is bounded at 0, is cut down. If the variable still ends at
  0, it is set to exactly 0 and its bound's dual takes the rest of the price. If it is used, the
  program is solved again at its true price.

So an idle unit may have any `c1`. The tests take `c2` and the slopes of a cost curve to 1e14; far
beyond that, the status can be `inaccurate`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch, Varying, with_values
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE, objective_size

# Solvers are held to an objective of this size at least. A smaller one is priced again.
SMALLEST_OBJECTIVE = 1e-2
# A variable that stays at 0 for this price stays there for any higher one, which would only drown
# the other prices in its rounding errors.
DEAREST = 1e5
MOST_PRICINGS = 6


class Pricing(NamedTuple):
    """Prices are divided by `unit`, and then cut down to `DEAREST` if `capped`."""

    unit: float = 1.0
    capped: bool = True


class Repriced:
    """`batch` has the same optima as the original, as long as no capped variable is used."""

    def __init__(self, original: ProgramBatch, pricing: Pricing) -> None:
        self._original, self.pricing = original, pricing
        program, unit = original.program, pricing.unit
        positions, sampled = original.changes("c")
        dearest = max(np.abs(prices).max(initial=0.0) for prices in (program.c, sampled))
        self._columns = np.zeros(0, dtype=np.int64)
        self.batch = original
        if unit == 1 and not (pricing.capped and dearest > DEAREST):
            return
        c, sampled = program.c / unit, sampled / unit
        if pricing.capped and dearest > DEAREST * unit:
            self._floors, self._ceilings = _zero_bounds(original)
            low = np.where(self._ceilings >= 0, -DEAREST, -np.inf)
            high = np.where(self._floors >= 0, DEAREST, np.inf)
            cut = (c < low) | (c > high)
            cut[positions] = ((sampled < low[positions]) | (sampled > high[positions])).any(axis=0)
            self._columns = np.flatnonzero(cut)
            c, sampled = c.clip(low, high), sampled.clip(low[positions], high[positions])
        values = program.values() | {"c": c, "P": program.P.data / unit}
        varying = dict(original.varying)
        if "c" in varying:
            varying["c"] = Varying(positions, sampled)
        if "P" in varying:
            varying["P"] = Varying(varying["P"].positions, varying["P"].values / unit)
        stated = with_values(program, values, program.offset, program.scale * unit)
        self.batch = replace(original, program=stated, varying=varying)

    @property
    def changes_nothing(self) -> bool:
        return self.pricing.unit == 1 and not len(self._columns)

    def tolerance(self, tol: float) -> float:
        """For the solver. Setting capped variables to 0 may use up the other half."""
        return tol / 2 if len(self._columns) else tol

    def settled(self, x: Floats) -> Floats:
        """x with 0 for the capped variables that it does not use."""
        x = x.copy()
        x[self._columns] *= np.abs(x[self._columns]) > 1 / DEAREST
        return x

    def restore(
        self, x: Floats, z: Floats, residuals: Floats, objective: Floats, tol: float
    ) -> dict[int, Pricing]:
        """Turn each sample's answer, in place, into one to the original.

        Returns the samples whose answers do not stand, each with the pricing to try next. A sample
        whose objective is nan is left alone.
        """
        small = np.abs(objective) < SMALLEST_OBJECTIVE * self.batch.program.scale
        used = np.zeros(len(x), dtype=bool)
        if len(self._columns):
            used = self._settle(x, z, residuals, objective, ACCEPTED_TOL_MULTIPLE * tol)
        if self.pricing.unit != 1:
            z *= self.pricing.unit
        again = {}
        for sample in np.flatnonzero(small | used).tolist():
            size, unit = natural_unit(self._original[sample], x[sample])
            if used[sample] or size < SMALLEST_OBJECTIVE * self.pricing.unit:
                again[sample] = Pricing(unit, capped=not used[sample])
        return again

    def _settle(
        self, x: Floats, z: Floats, residuals: Floats, objective: Floats, accepted: float
    ) -> Bools:
        """Set capped variables to 0, and give their bounds the rest of the price.

        Returns a mask of the samples in which one is used, whose x stays as it is.
        """
        columns, A = self._columns, self.batch.program.A
        stated = _prices(self.batch, columns)
        excess = _prices(self._original, columns) / self.pricing.unit - stated
        left = np.where(excess != 0, x[:, columns], 0.0)
        reach = np.maximum.reduceat(np.append(np.abs(A.data), 0.0), A.indptr[:-1])[columns]
        paid, scale = (stated * left).sum(axis=1), self.batch.program.scale
        most = np.maximum(np.abs(objective - self.batch.offsets) / scale, 1.0)
        size = np.clip(np.abs(objective) / scale, SMALLEST_OBJECTIVE, most)
        residuals[:, 0] += np.abs(left) @ reach
        residuals[:, 2] += np.abs(paid) / size
        used: Bools = np.isfinite(objective) & (residuals.max(axis=1) > accepted)
        objective += scale * np.where(used, (excess * left).sum(axis=1), -paid)
        x[:, columns] -= left * ~used[:, None]
        for entries, side in ((self._floors, excess > 0), (self._ceilings, excess < 0)):
            at = entries[columns]
            z[:, A.indices[at[at >= 0]]] -= (excess * side)[:, at >= 0] / A.data[at[at >= 0]]
        return used


def natural_unit(program: ConicProgram, x: Floats) -> tuple[float, float]:
    """The size of the objective at x, and a power of 10 near the mean price that it pays."""
    P, offset = program.P, program.offset / program.scale
    objective = replace(program, scale=1.0, offset=0.0).objective(x)
    c, x = np.array(program.c), np.array(x)
    size = objective_size(P.indptr.copy(), P.data.copy(), c, x, objective, offset)
    volume = np.abs(x[(c != 0) | (P.diagonal() != 0)]).sum()
    return size, float(10 ** np.round(np.log10(size / np.clip(volume, 1.0, 1e3))))


def _prices(batch: ProgramBatch, columns: Ints) -> Floats:
    """Each sample's c in these sorted columns."""
    prices = np.tile(batch.program.c[columns], (len(batch), 1))
    positions, values = batch.changes("c")
    among = np.isin(positions, columns)
    prices[:, np.searchsorted(columns, positions[among])] = values[:, among]
    return prices


def _zero_bounds(batch: ProgramBatch) -> tuple[Ints, Ints]:
    """For each column, an entry of A whose row says x >= 0, and one for x <= 0; or -1."""
    program = batch.program
    A, cones = program.A, program.cones
    plain = (np.bincount(A.indices[A.data != 0], minlength=cones.rows) == 1) & (program.b == 0)
    plain[cones.linear :] = False
    plain[batch.changes("b").positions] = plain[A.indices[batch.changes("A").positions]] = False
    sides = np.full((2, A.shape[1]), -1)
    for side, sign in zip(sides, (-1, 1), strict=True):
        holds = (sign * A.data > 0) | ((A.indices < cones.zero) & (A.data != 0))
        entries = np.flatnonzero(plain[A.indices] & holds)
        side[owners(A.indptr)[entries]] = entries
    return sides[0], sides[1]
