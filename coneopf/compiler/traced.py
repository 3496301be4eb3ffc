"""Arrays that remember how they were computed, so that devices' stamps can be differentiated."""

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from coneopf.compiler.affine import add_at_rows
from coneopf.compiler.switched import whole
from coneopf.network.schema import Array

Pullback = Callable[[Array], Array]

# For each function, its derivative by each argument, given the arguments.
_DERIVATIVES: dict[Any, tuple[Callable[..., Any] | None, ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1.0 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    np.maximum: (lambda a, b: a >= b, lambda a, b: a < b),
    np.minimum: (lambda a, b: a <= b, lambda a, b: a > b),
    np.hypot: (lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b)),
    np.where: (None, lambda when, a, b: when, lambda when, a, b: ~when),
    np.negative: (lambda a: -1.0,),
    np.absolute: (np.sign,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.deg2rad: (lambda a: np.pi / 180,),
    np.remainder: (lambda a, b: 1.0, lambda a, b: -(a // b)),
    np.rad2deg: (lambda a: 180 / np.pi,),
    np.sign: (lambda a: 0.0,),
    np.arccos: (lambda a: -1 / np.sqrt(1 - a * a),),
    np.arctan2: (lambda a, b: b / (a * a + b * b), lambda a, b: -a / (a * a + b * b)),
}
_clock = count()


class Traced(NDArrayOperatorsMixin):
    """A value and the steps that led to it. Comparisons give plain arrays."""

    def __init__(self, value: Array, parents: Iterable[tuple["Traced", Pullback]] = ()) -> None:
        self.value = value
        self.ndim, self.shape = value.ndim, value.shape
        self.parents = list(parents)
        self.born = next(_clock)

    def __len__(self) -> int:
        return len(self.value)

    def __array__(self, *arguments: Any, **options: Any) -> Array:
        raise TypeError("a plain array would lose the derivative")

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        arguments = tuple(map(whole, arguments))
        return self._derived(function, arguments) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        arguments = tuple(map(whole, arguments))
        return self._derived(function, arguments) if function is np.where else NotImplemented

    def _derived(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        return _apply(function, arguments)

    def __getitem__(self, key: Any) -> "Traced":
        rows = key[-1] if isinstance(key, tuple) else key

        def pull(weight: Array) -> Array:
            total = np.zeros((*weight.shape[:-1], self.shape[-1]))
            add_at_rows(total, rows, weight)
            return total

        return Traced(self.value[..., rows], [(self, pull)])


class Tangent(Traced):
    """A value and its slope along one direction. Both may be `Traced`, for second derivatives."""

    def __init__(self, value: Any, slope: Any) -> None:
        super().__init__(value)
        self.slope = slope

    def __getitem__(self, key: Any) -> "Tangent":
        rows = key[-1] if isinstance(key, tuple) else key
        return Tangent(self.value[..., rows], self.slope[..., rows])

    def _derived(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        values = [a.value if isinstance(a, Tangent) else a for a in arguments]
        result = function(*values)
        if not isinstance(result, Traced) and result.dtype == bool:
            return result
        if function not in _DERIVATIVES:
            raise TypeError(f"{function.__name__} has no derivative here")
        slope = np.zeros(result.shape)
        for argument, derivative in zip(arguments, _DERIVATIVES[function], strict=True):
            if isinstance(argument, Tangent) and derivative:
                part = argument.slope * derivative(*values)
                # Rows that are masked out may hold infinite limits.
                slope = slope + np.where(np.isfinite(part), part, 0.0)
        return Tangent(result, slope)


def _apply(function: Any, arguments: tuple[Any, ...]) -> Any:
    values = [a.value if isinstance(a, Traced) else a for a in arguments]
    result = function(*values)
    if result.dtype == bool:
        return result
    if function not in _DERIVATIVES:
        raise TypeError(f"a device's stamp uses {function.__name__}, which has no derivative here")

    def pullback(derivative: Callable[..., Any]) -> Pullback:
        def pull(weight: Array) -> Array:
            # Rows that are masked out may have infinite limits or slopes, which 0 must silence.
            slope = derivative(*values)
            return np.where((weight == 0) | (slope == 0), 0.0, weight * slope)

        return pull

    pairs = zip(arguments, _DERIVATIVES[function], strict=True)
    return Traced(result, [(a, pullback(d)) for a, d in pairs if isinstance(a, Traced) and d])


def gradient(weighted: Iterable[tuple[Traced, Array]], source: Traced) -> Array | float:
    """d sum(weight * value) / d source. Each sample of the weights keeps its own derivative."""
    return gradients(weighted, [source])[0]


def gradients(
    weighted: Iterable[tuple[Traced, Array]], sources: Sequence[Traced]
) -> list[Array | float]:
    """The gradient by each source, from one sweep."""
    pending: dict[int, tuple[Traced, Array]] = {}
    found: dict[int, Array | float] = {source.born: 0.0 for source in sources}

    def add(node: Traced, weight: Array) -> None:
        earlier = pending.get(node.born)
        pending[node.born] = (node, weight if earlier is None else earlier[1] + weight)

    for node, weight in weighted:
        add(node, weight)
    with np.errstate(all="ignore"):
        while pending:
            node, weight = pending.pop(max(pending))
            if node.born in found:
                found[node.born] = weight
                continue
            for parent, pull in node.parents:
                add(parent, pull(weight))
    return [found[source.born] for source in sources]


def plain(value: Any) -> Any:
    """The value without its derivative, for a bound that only has to be wide enough."""
    return plain(value.value) if isinstance(value, Traced) else value


def reordered(value: Any, order: Array) -> Any:
    """A value with its samples in another order."""
    if isinstance(value, Tangent):
        return Tangent(reordered(value.value, order), reordered(value.slope, order))
    if isinstance(value, Traced):
        return Traced(value.value[order], [(value, lambda weight: weight[np.argsort(order)])])
    return value[order]
