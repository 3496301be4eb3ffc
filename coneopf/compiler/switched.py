"""Values that vary between samples only by whether each row is switched on."""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from coneopf.network.schema import Array


class Switched(NDArrayOperatorsMixin):
    """Stands for `np.where(on, yes, no)`, where only the mask has a sample axis.

    Arithmetic with values that do not vary takes two numbers for each row, however many samples
    there are. Anything else gets the whole array.
    """

    ndim = 2

    def __init__(self, on: Array, yes: Any, no: Any) -> None:
        self.on, self.yes, self.no, self.shape = on, yes, no, on.shape

    def __len__(self) -> int:
        return len(self.on)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(np.where(self.on, self.yes, self.no), dtype=dtype)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if any(isinstance(out, Switched) for out in options.get("out", ())):
            del options["out"]  # `+=` gives a new value, as it does for a float
        if method == "__call__" and not options and function in _BY_ROW:
            sides = [self._sides(argument) for argument in arguments]
            if pairs := all(sides) and list(filter(None, sides)):
                return Switched(self.on, *(function(*side) for side in zip(*pairs, strict=True)))
        return getattr(function, method)(*map(whole, arguments), **options)

    def _sides(self, other: Any) -> tuple[Any, Any] | None:
        """What another value is where this one is on and off, if that does not vary."""
        if isinstance(other, Switched):
            same = other.on is self.on or np.array_equal(other.on, self.on)
            return (other.yes, other.no) if same else None
        return (other, other) if _is_fixed(other, self.on) else None

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def sides(self) -> tuple[Array, Array]:
        """`yes` and `no`, with a value for each row."""
        return np.broadcast_to(self.yes, self.shape[1:]), np.broadcast_to(self.no, self.shape[1:])

    def of_rows(self, rows: Array) -> "Switched":
        return Switched(self.on.take(rows, axis=1), *(side[rows] for side in self.sides()))


_BY_ROW = frozenset((np.add, np.subtract, np.multiply, np.divide, np.negative, np.absolute))


def whole(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Switched) else value


def switched(where: Array, value: Any, otherwise: float) -> Any:
    """`np.where`, but without an array of all samples if only the mask varies."""
    if where.ndim == 2:
        if _is_fixed(value, where):
            return Switched(where, value, otherwise)
        if isinstance(value, Switched) and value.shape == where.shape:
            if value.on is where or not (where > value.on).any():
                return Switched(where, value.yes, otherwise)
            if np.all(value.no == otherwise):
                return Switched(where & value.on, value.yes, otherwise)
    return np.where(where, whole(value), otherwise)


def _is_fixed(value: Any, mask: Array) -> bool:
    """Whether it is one number, or one for each row."""
    if isinstance(value, np.ndarray):
        return value.shape in ((), mask.shape[1:])
    return isinstance(value, float | int)
