"""Derivatives of results by input columns, from the optimality conditions at the answers."""

import logging
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from coneopf.analysis import cuts
from coneopf.compiler.affine import add_at_rows
from coneopf.compiler.point import Point
from coneopf.compiler.pullback import OBJECTIVE, Pullback, priced_column
from coneopf.compose.axis import positions
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.results.access import is_diagnostic
from coneopf.results.problem_result import Method, ProblemResult, Setting
from coneopf.results.states import by_state, shaped
from coneopf_backends import Status
from coneopf_backends.sensitivity import Linearised, Steps, readings, solve_both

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

    def jacobian(self, result: str, column: str, weights: ArrayLike | None) -> Array:
        values = shaped(self._problem, by_state(self._problem, self._point, result))
        require_result(result)
        inputs = cuts.gradient(self._solved, column).shape
        given = None if weights is None else _checked(weights, result, values.shape)
        count = values.size if given is None else 1
        found, missing = np.empty((count, int(np.prod(inputs)))), np.isnan(values).ravel()
        products = Products(self._problem, self._point, self._solve)
        states = {column: int(np.prod(inputs[:-1]))}
        at_once = max(1, _NUMBERS_AT_ONCE // (self._point.x.size + self._point.z.size))
        for start in range(0, count if found.size else 0, at_once):
            some = np.eye(min(at_once, count - start), count, start) if given is None else given
            found[start : start + at_once] = products.of({result: some}, states)[column]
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

    def _solve(self, u: Array, v: Array) -> list[Steps]:
        return solve_both(self._readings, u, v)


class Products:
    """Weights on results times their Jacobians, for the point of one sample or of many.

    Arrays have a row for each set of weights if there is one sample, or else for each sample.
    `solve` gives both readings of the linearised conditions for such rows.
    """

    def __init__(
        self, problem: Problem, point: Point, solve: Callable[[Array, Array], list[Steps]]
    ) -> None:
        self._problem, self._point, self._solve = problem, point, solve
        self._size = rows, columns = problem.program.A.shape
        block_rows, block_columns = problem.assembly.program.A.shape
        # By copy: where its x and z are in the program's, and what it takes of that z.
        self._columns = positions(problem.joins, "columns", np.arange(block_columns))
        self._rows = positions(problem.joins, "rows", np.arange(block_rows))
        self._share = np.atleast_2d(problem.point(np.zeros(columns), np.ones(rows)).z)
        self._per_state = problem.block.options.copies.per_state
        self._weights = np.repeat(problem.weights, self._per_state)[:, None]
        self._samples = len(np.atleast_2d(point.x)) // len(self._weights)
        self._pullbacks: dict[str, Pullback] = {}
        self._ordinaries: dict[str, Array] = {}

    def missing(self, result: str) -> Array:
        """A mask of the entries that are nan, with a row for each sample."""
        if result == OBJECTIVE:
            return np.zeros((self._samples, 1), dtype=bool)
        values = by_state(self._problem, self._point, result)
        return np.asarray(np.isnan(values).reshape(self._samples, values.size // self._samples))

    def of(self, weights: Mapping[str, Array], states: Mapping[str, int]) -> dict[str, Array]:
        """The derivatives by each column, which has values of its own in so many `states`."""
        u, v, direct = self._right_sides(weights, states)
        size = np.maximum(*(np.maximum(a.max(axis=1), -a.min(axis=1)) for a in (u, v)))
        # A result with a kink here, such as the size of a flow of 0, has no slope to start from.
        exists = np.isfinite(size)
        u[~exists], v[~exists] = 0.0, 0.0
        first, second = self._solve(u, v)
        exists &= first.exist & second.exist
        found = {}
        for column, count in states.items():
            one, other = (
                direct[column] - self._through_point(column, count, steps.dx, steps.dz, tilt, tie)
                for steps, tilt, tie in ((first, 1, -_TIE), (second, self._tilt, _TIE))
            )
            ordinary = np.where(exists, size, 0.0)[:, None] * self._ordinary(column, count)
            agreed = np.abs(one - other) <= _RELATIVE * np.abs(one) + _ABSOLUTE * ordinary
            found[column] = np.where(exists[:, None] & agreed, one, np.nan)
        return found

    def _right_sides(
        self, weights: Mapping[str, Array], states: Mapping[str, int]
    ) -> tuple[Array, Array, dict[str, Array]]:
        """The weighted results' derivatives by x, by z, and by each column while those stay."""
        count, (rows, columns) = len(next(iter(weights.values()))), self._size
        u, v, direct = np.zeros((count, columns)), np.zeros((count, rows)), dict[str, Array]()
        for result, own in weights.items():
            by_copy = self._by_copy(result, own)
            for column in states:
                cuts.require_gradient(self._problem, column)
                try:
                    if column not in self._pullbacks:
                        self._pullbacks[column] = Pullback(self._point, column)
                    pulled = self._pullbacks[column].result(result, by_copy)
                except TypeError as error:
                    cause = f"the Jacobian of {result} by {column} is not available"
                    raise InputError(cause) from error
                by_input = self._by_input(pulled.column, column, states[column], count)
                direct[column] = direct.get(column, 0.0) + by_input
            if self._problem.joins:
                add_at_rows(u, self._columns.ravel(), pulled.x.reshape(count, -1))
            else:
                u += pulled.x.reshape(u.shape)
            for at, values in pulled.z:
                by_z = np.broadcast_to(values, (*by_copy.shape[:-1], len(at)))
                by_z = by_z.reshape(count, len(self._share), len(at)) * self._share[:, at]
                add_at_rows(v, self._rows[:, at].ravel(), by_z.reshape(count, -1))
        return u, v, direct

    def _ordinary(self, column: str, states: int) -> Array:
        """How strongly each input enters the optimality conditions, from a few random steps."""
        if column not in self._ordinaries:
            rows, columns = self._size
            steps = np.random.default_rng(0).normal(size=(4, 1, columns + rows))
            steps = np.broadcast_to(steps, (4, self._samples, columns + rows))
            dx, dz = steps[..., :columns], steps[..., columns:]
            sizes = np.abs(self._through_point(column, states, dx, dz))
            self._ordinaries[column] = sizes.reshape(4, self._samples, sizes.shape[1]).max(axis=0)
        return self._ordinaries[column]

    def _through_point(
        self,
        column: str,
        states: int,
        dx: Array,
        dz: Array,
        tilt: Array | int = 1,
        tie: float = 0.0,
    ) -> Array:
        """How the slope of the program's Lagrangian by the column changes along these steps."""
        point, outages, count = self._point, self._problem.outages, dx.size // dx.shape[-1]
        if self._problem.joins:
            dx, dz = dx[..., self._columns], dz[..., self._rows] * self._share * tilt
        dx, dz = dx.reshape(-1, *point.x.shape), dz.reshape(-1, *point.z.shape)
        change = self._pullbacks[column].inputs(dx, dz, tie)
        if outages and column in outages.slopes:
            # That slope is bilinear in x and z, so a central difference is exact.
            for own, x, z in zip(change, dx, dz, strict=True):
                size = np.abs(np.hstack([x, z])).reshape(self._samples, -1).max(axis=1)
                size = np.where(size > 0, size, 1.0).repeat(len(self._weights))[:, None]
                for h in (1 / size, -1 / size):
                    moved = Point(point.block, point.x + h * x, point.z + h * z, point.scale)
                    own += (outages.slopes[column](moved) / (2 * h)).reshape(own.shape)
        weights = self._weights / self._problem.program.scale
        change = change.reshape(count, len(weights), change.shape[-1]) * weights
        return self._by_input(change, column, states, count)

    @cached_property
    def _tilt(self) -> Array:
        """Another split of the multiplier of a row that copies share, which is just as valid."""
        rows, weights = self._rows, self._weights * self._share
        draws = np.random.default_rng(0).uniform(size=rows.shape)
        total, count = (np.bincount(rows.ravel(), w.ravel()) for w in (weights * draws, weights))
        return np.asarray(1 + draws - total[rows] / count[rows])

    def _by_copy(self, result: str, weights: Array) -> Array:
        """The reverse of `by_state`."""
        sets, copies = len(weights) // self._samples, self._samples * len(self._weights)
        if result == OBJECTIVE:
            return np.asarray((weights * self._weights.T).reshape(sets, copies, 1))
        values = self._point[result]
        by_state = weights.reshape(sets, copies // self._per_state, values.shape[-1])
        if priced := priced_column(result):
            counted = ~self._replaced(priced)
        else:
            counted = np.arange(copies)[:, None] % self._per_state == 0
        by_copy = np.repeat(by_state, self._per_state, axis=1) * (counted & ~np.isnan(values))
        return np.asarray(by_copy.reshape(sets, *values.shape))

    def _by_input(self, by_copy: Array, column: str, states: int, count: int) -> Array:
        """Add up the copies that take their value from the same entry of the column."""
        rows, copies = by_copy.shape[-1], self._samples * len(self._weights)
        by_copy = by_copy.reshape(count // self._samples, copies, rows)
        own = np.where(self._replaced(column), 0.0, by_copy)
        alike = len(self._problem.weights) // states
        by_state = own.reshape(count, alike, states, self._per_state, rows).sum(axis=(1, 3))
        return np.asarray(by_state.reshape(count, states * rows))

    def _replaced(self, column: str) -> Array:
        outages = self._problem.outages
        return np.asarray(outages.replaced.get(column, False) if outages else False)


def require_result(result: str) -> None:
    if is_diagnostic(result) and not priced_column(result):
        raise InputError(f"{result} is a figure of the check, and has no Jacobian")


def require_differentiable(problem: Problem, user: str) -> None:
    formulation = problem.block.options.formulation
    if formulation not in ("dc", "loop", "soc", "ac"):
        raise InputError(f'{user} is not available under "{formulation}"')
    if problem.probability is not None and not problem.probability.all():
        raise InputError(f"{user} needs every scenario to have a probability above 0")


def _require_derivatives(solved: ProblemResult) -> None:
    require_differentiable(solved.problem, "jacobian")
    if solved.setting is not Setting.ALONE:
        raise InputError("jacobian needs a solution of the model alone, not of a Joint or CVXPY")
    if solved.result.status is not Status.OPTIMAL:
        raise InputError(f"jacobian needs an optimal answer; the status is {solved.result.status}")
    if solved.method is Method.RECOVERY and not solved.point.block.options.held:
        raise InputError('jacobian is not available after recover by conic solves; solve "ac"')


def _checked(weights: ArrayLike, result: str, shape: tuple[int, ...]) -> Array:
    try:
        given = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be numbers: {error}") from error
    if given.shape != shape or not np.isfinite(given).all():
        raise InputError(f"weights must be finite, with the shape {shape} of {result}")
    return given.reshape(1, -1)
