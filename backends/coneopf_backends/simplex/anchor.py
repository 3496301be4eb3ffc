"""Solves the program with everything switched on, and then each sample from that basis."""

from copy import deepcopy

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Bools, Floats
from coneopf_backends.batch import BatchResult, ProgramBatch, repeated, stored, with_values
from coneopf_backends.batch_check import checkable
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import Status
from coneopf_backends.simplex.pivots import LEEWAY, UNFINISHED, Basis, Tableau, optimise
from coneopf_backends.simplex.samples import Feed, Found, Sample, Table, Whole, bound, run, shift
from coneopf_backends.simplex.separable import NONE, separate
from coneopf_backends.tables import Departures, Varying

NAME = "simplex"
# A sample that needs more pivots is no longer cheaper than in the lanes.
MOST_PIVOTS = 100
# The dense tableau has at most this many entries, and takes a batch of this size to pay for itself.
LARGEST_TABLEAU, FEWEST_SAMPLES = 2_000_000, 32
# An infinite bound, as a multiple of the largest right-hand side.
FAR = 1e3


class Simplex:
    """Keeps its anchor from one batch to the next, and gives up where a new one does not serve."""

    def __init__(self) -> None:
        self._anchor: Anchor | None = None
        self._given_up = False

    def solve(self, batch: ProgramBatch, tol: float, stop: Bools) -> BatchResult:
        """The samples that it leaves have no `solver`."""
        program, fresh = batch.program, self._anchor is None
        if self._given_up or not suits(program) or (fresh and len(batch) < FEWEST_SAMPLES):
            return BatchResult.blank(batch)
        try:
            self._anchor = self._anchor or Anchor(switched_on(batch))
        except np.linalg.LinAlgError:
            self._given_up = True
            return BatchResult.blank(batch)
        result = self._anchor.solve(batch, tol, stop)
        if (result.solver == "").mean() > 0.5:
            self._anchor, self._given_up = None, fresh
        return result


def suits(program: ConicProgram) -> bool:
    """Whether it is linear, and not plainly too large."""
    linear = program.cones.linear == len(program.b) and not program.P.nnz
    return linear and program.cones.zero * len(program.c) <= LARGEST_TABLEAU


def switched_on(batch: ProgramBatch) -> ConicProgram:
    """Every entry and price that any sample has, and each row's median side while it is on."""
    program = batch.program
    values = {name: shared.copy() for name, shared in program.values().items()}
    for name in ("A", "c"):
        positions, sampled = batch.changes(name)
        values[name][positions] = sampled[np.abs(sampled).argmax(axis=0), np.arange(len(positions))]
    (entries, sampled), (rows, sides) = batch.changes("A"), batch.changes("b")
    in_row = program.A.indices
    always = np.isin(rows, np.delete(in_row, entries)[np.delete(program.A.data, entries) != 0])
    of_row = sparse.eye_array(len(program.b), dtype=bool, format="csr")[in_row[entries]]
    on = (sampled != 0) @ of_row[:, rows] | always
    ordered = np.sort(np.where(on | ~on.any(axis=0), sides, np.inf), axis=0)
    values["b"][rows] = ordered[on.sum(axis=0) // 2, np.arange(len(rows))]
    return with_values(program, values, program.offset)


def _table(given: Varying | Departures, anchor: Floats, array: Floats) -> Table:
    """Also writes the usual values to `array`. Those of a full table are the anchor's."""
    if isinstance(given, Varying):
        given = Departures.of(given, anchor[given.positions])
    array[given.positions] = given.usual
    order = np.argsort(given.sample, kind="stable")
    start = np.r_[0, np.bincount(given.sample, minlength=given.samples).cumsum()]
    places = given.positions.astype(np.int64)[given.column[order]]
    return Table(start, places, given.value[order], array.copy())


class Anchor:
    """Raises `LinAlgError` for a program that has no usable dense tableau."""

    def __init__(self, program: ConicProgram) -> None:
        self._scale, (self._form, matrix) = program.scale, separate(program)
        (m, n), form, A = matrix.shape, self._form, program.A
        if not 0 < m * n <= LARGEST_TABLEAU:
            raise np.linalg.LinAlgError("the tableau is empty or too large")
        row, column = A.indices.astype(np.int64), owners(A.indptr).astype(np.int64)
        quantity = np.full(A.shape[1], NONE)
        quantity[form.column] = np.arange(n)
        far = FAR * float(np.abs(program.b).max(initial=1.0))
        self._whole = Whole(A.data, program.b, row, column, quantity, far)
        self._basis = Basis(
            basic=np.arange(n, n + m),
            value=np.empty(m),
            resting=np.arange(n + 1),
            price=np.zeros(n + 1),
            place=form.curves.first[:-1].copy(),
            fixed=np.empty(m + n, dtype=bool),
            point=np.zeros(len(form.curves.at)),
        )
        bound(form, self._whole, self._sample(A.data, program.b), self._basis)
        self._tableau = self._optimal_tableau(matrix.toarray())

    def _sample(self, A: Floats, b: Floats) -> Sample:
        """With these values, and all its bounds yet to be found."""
        whole, count = self._whole, len(self._basis.fixed)
        present = (A != 0) & (whole.A != 0)
        in_row = np.bincount(whole.row[present], minlength=len(b))
        in_column = np.bincount(whole.column[present], minlength=len(whole.quantity))
        every, rows = np.ones(count, dtype=bool), np.empty((2, count), dtype=np.int64)
        return Sample(A, b, in_row, in_column, every, *rows, *np.empty((2, count)))

    def _optimal_tableau(self, matrix: Floats) -> Tableau:
        """If the anchor is infeasible, the last basis still has prices that any sample can use."""
        basis, tableau = self._basis, self._start_from(matrix.copy())
        for _ in range(1 + 4 * sum(matrix.shape) // MOST_PIVOTS):
            ending, pivots = optimise(tableau, basis, self._form.curves.slope)
            tableau.T[:] -= tableau.U[:pivots].T @ tableau.V[:pivots]
            tableau.transposed[:] = tableau.T.T
            if ending != UNFINISHED:
                break
        equations = np.hstack([matrix, -np.eye(len(matrix))])
        T = -np.linalg.solve(equations[:, basis.basic], equations[:, basis.resting[:-1]])
        return self._start_from(np.ascontiguousarray(T))

    def _start_from(self, T: Floats) -> Tableau:
        """Find the prices afresh, and rest each quantity where its price allows."""
        basis, (first, _, slope, *_), (m, n) = self._basis, self._form.curves, T.shape
        basis.price[:n] = -slope[basis.place[basis.basic]] @ T
        for quantity, price in zip(basis.resting[:n].tolist(), basis.price.tolist(), strict=False):
            slopes = slope[first[quantity] : first[quantity + 1] - 2]
            margin = 100 * LEEWAY * max(1.0, abs(price))
            low, high = first[quantity] + np.searchsorted(slopes, [price - margin, price + margin])
            if basis.fixed[quantity] or not low <= basis.place[quantity] <= high:
                basis.place[quantity] = (low + high) // 2
        basis.value[:] = T @ basis.point[basis.place[basis.resting[:n]]]
        return Tableau(
            T=T,
            transposed=T.T.copy(),
            U=np.empty((MOST_PIVOTS, m)),
            V=np.empty((MOST_PIVOTS, n)),
            rate=np.empty(n + 1),
            moved=np.zeros(n),
            movers=np.empty(n, dtype=np.int64),
            heap=np.empty(n + 1, dtype=np.int64),
            ratio=np.zeros(n + 2),
        )

    def solve(self, batch: ProgramBatch, tol: float, stop: Bools) -> BatchResult:
        """A sample that differs in more than its bounds fails the check, and is left unsolved."""
        program, count = batch.program, len(batch)
        _, _, views, check = checkable(batch, smallest=0.0)
        usual = {"c": program.c, "A": self._whole.A, "b": self._whole.b}
        c, A, b = (_table(stored(batch, name), usual[name], views[name]) for name in usual)
        offsets, unit = batch.offsets / program.scale, self._scale / program.scale
        feed = Feed(c, A, b, views["c"], offsets, unit)
        # What all these samples share may differ from the anchor too.
        start, at_start = deepcopy(self._basis), self._sample(views["A"], views["b"])
        bound(self._form, self._whole, at_start, start)
        shift(self._tableau, self._basis.point, start, at_start.changed)
        at_start.changed[:] = False
        basis, sample = deepcopy(start), deepcopy(at_start)._replace(A=views["A"], b=views["b"])
        x, z = np.empty((count, len(program.c))), np.empty((count, len(program.b)))
        result = BatchResult.blank(batch, x, z)
        out = Found(x, z, np.full((count, 4), np.nan), result.iterations)
        anchor = self._form, self._whole, self._tableau, start, at_start
        run(*anchor, basis, sample, feed, check, stop, out)
        solved = out.measures[:, :3].max(axis=1) <= tol
        x[~solved] = z[~solved] = np.nan
        result.status[solved] = repeated(Status.OPTIMAL, 1)
        result.solver[solved] = NAME
        result.residuals[solved] = out.measures[solved, :3]
        result.objective[solved] = (program.scale * out.measures[:, 3] + batch.offsets)[solved]
        return result
