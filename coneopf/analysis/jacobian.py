"""Derivatives of results by input columns, from the optimality conditions at one answer."""

import logging
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from coneopf.analysis import cuts
from coneopf.compiler.affine import add_at_rows
from coneopf.compiler.point import Point
from coneopf.compiler.pullback import Pullback, priced_column
from coneopf.compose.axis import positions
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.results.access import is_diagnostic
from coneopf.results.problem_result import Method, ProblemResult, Setting
from coneopf.results.states import by_state, shaped
from coneopf_backends import Status
from coneopf_backends.sensitivity import Linearised, readings

_log = logging.getLogger("coneopf")

# The two readings agree within this share of an entry, or of an entry of ordinary size.
_RELATIVE, _ABSOLUTE = 1e-3, 1e-6
# Below this, the net multiplier of two limits that meet does not say which of them holds.
_TIE = 1e-7
_NUMBERS_AT_ONCE = 2_000_000


class Derivatives:
    """Keeps the factors of one answer, for any result and column."""

    def __init__(self, solved: ProblemResult) -> None:
        _require_derivatives(solved)
        self._solved, self._problem, self._point = solved, solved.problem, solved.point
        problem, (rows, columns) = solved.problem, solved.problem.assembly.program.A.shape
        # By copy: where its x and z are in the program's, and what it takes of that z.
        self._columns = positions(problem.joins, "columns", np.arange(columns))
        self._rows = positions(problem.joins, "rows", np.arange(rows))
        self._share = np.atleast_2d(problem.point(solved.result.x, np.ones_like(solved.result.z)).z)
        self._per_state = problem.block.options.copies.per_state
        self._weights = np.repeat(problem.weights, self._per_state)[:, None]

    def jacobian(self, result: str, column: str, weights: ArrayLike | None) -> Array:
        values = shaped(self._problem, by_state(self._problem, self._point, result))
        if is_diagnostic(result) and not priced_column(result):
            raise InputError(f"{result} is a figure of the check, and has no Jacobian")
        inputs = cuts.gradient(self._solved, column).shape
        given = None if weights is None else _checked(weights, result, values.shape)
        count = values.size if given is None else 1
        found, pullback = np.empty((count, int(np.prod(inputs)))), Pullback(self._point, column)
        ordinary, missing = self._ordinary(pullback, column), np.isnan(values).ravel()
        at_once = max(1, _NUMBERS_AT_ONCE // (self._columns.size + self._rows.size))
        for start in range(0, count if found.size else 0, at_once):
            some = np.eye(min(at_once, count - start), count, start) if given is None else given
            found[start : start + at_once] = self._products(
                pullback, result, column, some, ordinary
            )
        if lacking := int(np.isnan(found).sum()):
            _log.warning(
                "%d of %d derivatives of %s by %s do not exist and are nan: the answer is not "
                "unique there, or a limit is only just active at this tolerance",
                *(lacking, found.size, result, column),
            )
        if given is None:
            found[missing] = np.nan
        elif given[0, missing].any():
            raise InputError(f"weights must be 0 where {result} is nan")
        return found.reshape(values.shape + inputs if given is None else inputs) + 0.0

    @cached_property
    def _readings(self) -> tuple[Linearised, Linearised]:
        return readings(self._problem.program, self._solved.result.x, self._solved.result.z)

    def _products(
        self, pullback: Pullback, result: str, column: str, weights: Array, ordinary: Array
    ) -> Array:
        """A row of derivatives for each row of weights."""
        try:
            pulled = pullback.result(result, self._by_copy(result, weights))
        except TypeError as error:
            raise InputError(f"the Jacobian of {result} by {column} is not available") from error
        count, (rows, columns) = len(weights), self._problem.program.A.shape
        u, v = np.zeros((count, columns)), np.zeros((count, rows))
        add_at_rows(u, self._columns.ravel(), pulled.x.reshape(count, -1))
        add_at_rows(v, self._rows.ravel(), (pulled.z * self._share).reshape(count, -1))
        # A result with a kink here, such as the size of a flow of 0, has no slope to start from.
        exists = np.asarray(np.isfinite(u).all(axis=1) & np.isfinite(v).all(axis=1))
        u[~exists], v[~exists] = 0.0, 0.0
        direct, found = self._by_input(pulled.column, column), []
        for reading, checking in zip(self._readings, (False, True), strict=True):
            tilt, tie = (self._tilt, _TIE) if checking else (1, -_TIE)
            dx, dz, unique = reading.solve(u, v, scatter=checking)
            found.append(direct - self._through_point(pullback, column, dx, dz, tilt, tie))
            exists &= unique
        size = np.abs(np.hstack([u, v])).max(axis=1, keepdims=True)
        allowed = _RELATIVE * np.abs(found[0]) + _ABSOLUTE * size * ordinary
        agreed = exists[:, None] & (np.abs(found[0] - found[1]) <= allowed)
        return np.where(agreed, found[0], np.nan)

    def _ordinary(self, pullback: Pullback, column: str) -> Array:
        """How strongly each input enters the optimality conditions, from a few random steps."""
        rows, columns = self._problem.program.A.shape
        dx, dz = np.split(np.random.default_rng(0).normal(size=(4, columns + rows)), [columns], 1)
        return np.asarray(np.abs(self._through_point(pullback, column, dx, dz)).max(axis=0))

    def _through_point(
        self,
        pullback: Pullback,
        column: str,
        dx: Array,
        dz: Array,
        tilt: Array | int = 1,
        tie: float = 0.0,
    ) -> Array:
        """How the slope of the program's Lagrangian by the column changes along these steps."""
        point, outages = self._point, self._problem.outages
        dx = dx[:, self._columns].reshape(-1, *point.x.shape)
        dz = (dz[:, self._rows] * self._share * tilt).reshape(-1, *point.z.shape)
        change = pullback.inputs(dx, dz, tie).reshape(len(dx), len(self._weights), -1)
        if outages and column in outages.slopes:
            # That slope is bilinear in x and z, so a central difference is exact.
            for own, x, z in zip(change, dx, dz, strict=True):
                size = max(np.abs(x).max(), np.abs(z).max()) or 1.0
                for h in (1 / size, -1 / size):
                    moved = Point(point.block, point.x + h * x, point.z + h * z, point.scale)
                    own += outages.slopes[column](moved) / (2 * h)
        return self._by_input(change * self._weights / self._problem.program.scale, column)

    @cached_property
    def _tilt(self) -> Array:
        """Another split of the multiplier of a row that copies share, which is just as valid."""
        rows, weights = self._rows, self._weights * self._share
        draws = np.random.default_rng(0).uniform(size=rows.shape)
        total, count = (np.bincount(rows.ravel(), w.ravel()) for w in (weights * draws, weights))
        return np.asarray(1 + draws - total[rows] / count[rows])

    def _by_copy(self, result: str, weights: Array) -> Array:
        """The reverse of `by_state`."""
        values = self._point[result]
        by_state = weights.reshape(len(weights), len(self._problem.weights), -1)
        if priced := priced_column(result):
            counted = ~self._replaced(priced)
        else:
            counted = np.arange(len(self._weights))[:, None] % self._per_state == 0
        by_copy = np.repeat(by_state, self._per_state, axis=1) * (counted & ~np.isnan(values))
        return np.asarray(by_copy.reshape(len(weights), *values.shape))

    def _by_input(self, by_copy: Array, column: str) -> Array:
        """Add up the copies that take their value from the same entry of the column."""
        count, rows = len(by_copy), by_copy.shape[-1]
        own = np.where(
            self._replaced(column), 0.0, by_copy.reshape(count, len(self._weights), rows)
        )
        varies = column in self._problem.intact.block.inputs.varying
        states = len(self._problem.weights) if varies else 1
        by_state = own.reshape(count, states, len(self._weights) // states, rows).sum(axis=2)
        return np.asarray(by_state.reshape(count, states * rows))

    def _replaced(self, column: str) -> Array:
        outages = self._problem.outages
        return np.asarray(outages.replaced.get(column, False) if outages else False)


def _require_derivatives(solved: ProblemResult) -> None:
    options, probability = solved.point.block.options, solved.problem.probability
    if options.formulation not in ("dc", "loop", "soc", "ac"):
        raise InputError(f'jacobian is not available under "{options.formulation}"')
    if solved.setting is not Setting.ALONE:
        raise InputError("jacobian needs a solution of the model alone, not of a Joint or CVXPY")
    if solved.result.status is not Status.OPTIMAL:
        raise InputError(f"jacobian needs an optimal answer; the status is {solved.result.status}")
    if solved.method is Method.RECOVERY and not options.held:
        raise InputError('jacobian is not available after recover by conic solves; solve "ac"')
    if probability is not None and not probability.all():
        raise InputError("jacobian needs every scenario to have a probability above 0")


def _checked(weights: ArrayLike, result: str, shape: tuple[int, ...]) -> Array:
    try:
        given = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be numbers: {error}") from error
    if given.shape != shape or not np.isfinite(given).all():
        raise InputError(f"weights must be finite, with the shape {shape} of {result}")
    return given.reshape(1, -1)
