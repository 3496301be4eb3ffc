"""Weights on the results of many samples, taken back to the columns that were sampled."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.analysis.cuts import require_gradient
from coneopf.analysis.jacobian import Products, require_differentiable, require_result
from coneopf.compiler.point import Point, result_units
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array
from coneopf.results.runs import ChunkResults
from coneopf.results.tabular import table_of
from coneopf.solve import policy
from coneopf_backends import BatchResult, Status
from coneopf_backends.lanes.adjoint import Adjoint
from coneopf_backends.lanes.pattern import TooDenseError
from coneopf_backends.sensitivity import OneByOne, Steps

_log = logging.getLogger("coneopf")


def require_backward(problem: Problem, samples: Any, executor: Any) -> None:
    """Refuse before anything is solved."""
    require_differentiable(problem, "differentiable=True")
    if not isinstance(samples, Mapping):
        raise InputError("differentiable=True needs the samples as one mapping, not as a stream")
    if executor is not None:
        raise InputError("differentiable=True keeps the answers in this process: use no executor")
    for name in samples:
        require_gradient(problem, name)


class Tape:
    """The answers to the samples at the places `good` in one chunk."""

    def __init__(self, problem: Problem, result: BatchResult, point: Point, good: Array) -> None:
        self.good, self._problem, self._result, self._point = good, problem, result, point
        self._optimal = np.flatnonzero(result.status == Status.OPTIMAL)

    def backward(self, weights: Mapping[str, Array], states: Mapping[str, int]) -> dict[str, Array]:
        products = Products(self._problem, self._point, self._readings)
        for name, values in weights.items():
            if values[self._optimal][products.missing(name)[self._optimal]].any():
                raise InputError(f"weights must be 0 where {name} is nan")
        return products.of(weights, states)

    def _readings(self, u: Array, v: Array) -> list[Steps]:
        return self._solver.solve(u, v)

    @cached_property
    def _solver(self) -> Adjoint | OneByOne:
        problem, result = self._problem, self._result
        answers = problem.samples, result.x, result.z, self._optimal
        if policy.links_samples(problem, len(problem.assembly.batch) // len(result.x)):
            return OneByOne(*answers)
        try:
            return Adjoint(*answers)
        except TooDenseError:
            return OneByOne(*answers)


class Backward:
    """What `Runs.backward` calls."""

    def __init__(
        self, problem: Problem, shapes: Mapping[str, tuple[int, ...]], parts: Sequence[ChunkResults]
    ) -> None:
        """`shapes` are those of the sampled columns."""
        self._problem, self._shapes = problem, shapes
        self._optimal = np.concatenate([part.status for part in parts]) == Status.OPTIMAL
        starts = np.cumsum([0, *map(len, parts)])
        self._tapes: list[tuple[Array, Tape]] = [
            (start + part.tape.good, part.tape)
            for start, part in zip(starts, parts, strict=False)
            if (part.status == Status.OPTIMAL).any()
        ]

    def __call__(self, weights: Mapping[str, ArrayLike]) -> dict[str, Array]:
        if not (isinstance(weights, Mapping) and weights):
            raise InputError('weights must be a mapping such as {"gen.pg": values}, and not empty')
        given = {name: self._checked(name, values) for name, values in weights.items()}
        found = {name: np.full(shape, np.nan) for name, shape in self._shapes.items()}
        states = {name: int(np.prod(shape[1:-1])) for name, shape in self._shapes.items()}
        for samples, tape in self._tapes:
            own = tape.backward({name: w[samples] for name, w in given.items()}, states)
            for name, values in own.items():
                found[name][samples] = values.reshape(len(samples), *self._shapes[name][1:]) + 0.0
        self._warn(found)
        return found

    def _checked(self, name: str, weights: ArrayLike) -> Array:
        """A row for each sample. One that is not optimal may have any weights, even nan."""
        problem, shape = self._problem, self._optimal.shape
        if name != "objective":
            if name not in (units := result_units(problem.block)):
                raise unknown("result", name, ["objective", *units])
            require_result(name)
            shape = (*shape, *problem.shape, len(problem.block.table(table_of(name))))
        try:
            given = np.asarray(weights, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"the weights of {name} must be numbers: {error}") from error
        if given.shape != shape:
            raise InputError(f"the weights of {name} must have its shape {shape}: {given.shape}")
        given = np.where(self._optimal[:, None], given.reshape(shape[0], given[0].size), 0.0)
        if not np.isfinite(given).all():
            raise InputError(f"the weights of {name} must be finite in every optimal sample")
        return given

    def _warn(self, found: Mapping[str, Array]) -> None:
        count, lacking = len(self._optimal), np.zeros_like(self._optimal)
        for values in found.values():
            lacking |= np.isnan(values).any(axis=tuple(range(1, values.ndim)))
        if unsolved := count - int(self._optimal.sum()):
            _log.warning(
                "%d of %d samples are not optimal: their gradients are nan", unsolved, count
            )
        if degenerate := int((lacking & self._optimal).sum()):
            _log.warning(
                "%d of %d samples have derivatives that do not exist and are nan: the answer is "
                "not unique there, or a limit is only just active at this tolerance",
                *(degenerate, count),
            )
