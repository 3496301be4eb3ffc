"""A quadratic objective from below, for a search that takes only linear ones.

With `R'R = P`, each row `r` of `R` gets a column `t` in place of `(r'x)^2 / 2`. The tangent at
`r'x = a` is the row `t >= a r'x - a^2 / 2`. This is known as outer approximation.

Where a binary column `u` switches `r'x` off, the constant is paid only when on:
`t >= a r'x - u a^2 / 2`. That perspective cut is much tighter for a fraction `u`.
"""

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.box import Box, propagate
from coneopf_backends.epigraph import factorise
from coneopf_backends.matrices import canonical
from coneopf_backends.program import Cones, ConicProgram

# More tangents at the outset would slow the search by more than a further round costs.
_MOST_AT_FIRST = 8
# A box is rounded outwards by less than this.
_ROUNDING = 1e-10


class Tangents:
    """The tangents so far. Those at the relaxation's optimum keep the linear program bounded."""

    def __init__(self, program: ConicProgram, relaxed: Floats, error: float) -> None:
        """Further tangents are spread over each term's range, to miss by `error` in all."""
        self._program, self._factor = program, sparse.csr_array(factorise(program.P)[0])
        terms, optimum = np.arange(self._factor.shape[0]), self._sides(relaxed)
        self._terms: list[Ints] = [terms]
        self._points: list[Floats] = [optimum]
        box = propagate(ProgramBatch.single(program), Box.everything(program.c.size))
        first, alone = self._factor.indptr[:-1], np.diff(self._factor.indptr) == 1
        self._switch = np.where(alone, _switches(program, box)[self._factor.indices[first]], -1)
        low, high = self._ranges(box)
        reach = 1 + np.abs(optimum)  # an open side needs a tangent that is steeper than the costs
        low = np.where(np.isfinite(low), low, optimum - reach)
        width = np.where(np.isfinite(high), high, optimum + reach) - low
        # Between two tangents that are h apart, the square is missed by h^2 / 8 at most.
        spacing = np.sqrt(8 * max(error, 1e-12) / len(terms))
        steps = np.ceil(width / spacing).clip(1, _MOST_AT_FIRST)
        for step in range(_MOST_AT_FIRST + 1):
            self._terms.append(terms[step <= steps])
            self._points.append((low + width * step / steps)[step <= steps])

    def _sides(self, x: Floats) -> Floats:
        return np.asarray(self._factor @ x)

    def _ranges(self, box: Box) -> tuple[Floats, Floats]:
        R, (low, high) = self._factor, box
        least = R.data * np.where(R.data > 0, low[R.indices], high[R.indices])
        most = R.data * np.where(R.data > 0, high[R.indices], low[R.indices])
        return np.add.reduceat(least, R.indptr[:-1]), np.add.reduceat(most, R.indptr[:-1])

    def add(self, x: Floats) -> None:
        """Make the approximation exact at `x`."""
        self._terms.append(np.arange(self._factor.shape[0]))
        self._points.append(self._sides(x))

    def lifted(self, x: Floats) -> Floats:
        """A point of the quadratic program, as one of `linear()`."""
        return np.concatenate([x, self._sides(x) ** 2 / 2])

    def linear(self) -> ConicProgram:
        """The program with the columns `t` last, and the tangents after its inequalities."""
        program, count = self._program, self._factor.shape[0]
        pairs = np.column_stack([np.concatenate(self._terms), np.concatenate(self._points)])
        pairs = np.unique(pairs.round(7), axis=0)
        term, point = pairs[:, 0].astype(np.int64), pairs[:, 1]
        constant, switched = point**2 / 2, self._switch[term] >= 0
        entries = constant[switched], (np.flatnonzero(switched), self._switch[term[switched]])
        on_u = sparse.csr_array(entries, shape=(len(term), program.c.size))
        on_x = sparse.diags_array(point) @ self._factor[term] - on_u
        on_t = -sparse.eye_array(count, format="csr")[term]
        A = sparse.block_array([[program.A, None], [on_x, on_t]], format="csr")
        cones, columns = program.cones, program.c.size + count
        order = np.insert(np.arange(cones.rows), cones.linear, cones.rows + np.arange(len(term)))
        assert program.integer is not None
        return ConicProgram(
            canonical(sparse.csc_array((columns, columns))),
            np.concatenate([program.c, np.ones(count)]),
            canonical(A[order]),
            np.concatenate([program.b, constant * ~switched])[order],
            Cones.joined(cones.zero, cones.nonneg + len(term), [cones]),
            program.scale,
            program.offset,
            integer=np.concatenate([program.integer, np.zeros(count, dtype=bool)]),
        )


def _switches(program: ConicProgram, box: Box) -> Ints:
    """For each column, a binary one that at 0 leaves it no room to rise from 0; or -1."""
    assert program.integer is not None
    rows = slice(program.cones.zero, program.cones.linear)
    A, b = sparse.csr_array(program.A)[rows].tocoo(), program.b[rows]
    A.eliminate_zeros()
    least = A.data * np.where(A.data > 0, box.low[A.col], box.high[A.col])
    room = b - np.bincount(A.row, least, len(b))
    from_zero = np.abs(box.low) <= _ROUNDING
    binary = np.flatnonzero((program.integer & from_zero & (box.high < 1.5))[A.col] & (A.data < 0))
    closing = binary[room[A.row[binary]] + least[binary] <= _ROUNDING]
    of_row, of_column = np.full(len(b), -1), np.full(program.c.size, -1)
    of_row[A.row[closing]] = A.col[closing]
    held = (A.data > np.sqrt(_ROUNDING)) & from_zero[A.col] & (of_row[A.row] >= 0)
    of_column[A.col[held]] = of_row[A.row[held]]
    return of_column
