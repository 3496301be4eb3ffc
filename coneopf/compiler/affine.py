"""One affine expression for every row of a table, kept as columns and coefficients."""

from typing import Any

import numpy as np

from coneopf.compiler.switched import Switched, switched
from coneopf.network.schema import Array

# A float, or an array of shape (rows,) or (samples, rows). `Switched` may stand for the last.
Value = Any


def take(value: Value, rows: Array) -> Value:
    """Pick rows of a value that may be a scalar or have a sample axis."""
    if isinstance(value, Switched):
        return value.of_rows(rows)
    ndim = getattr(value, "ndim", 0)
    return value if ndim == 0 else value[rows] if ndim == 1 else value[..., rows]


def add_at_rows(total: Array, rows: Array, values: Array) -> None:
    """The reverse of `take`: add values into these rows, which may repeat."""
    np.add.at(total.T, rows, np.broadcast_to(values, (*total.shape[:-1], len(rows))).T)


def _times(value: Value, factor: Value) -> Value:
    """A mask with a sample axis stays two-valued."""
    if type(value) is float and isinstance(factor, np.ndarray) and factor.dtype == bool:
        return switched(factor, value, 0.0)
    return value * factor


class Affine:
    """sum(coefficient * x[columns]) + constant, row by row.

    Arithmetic only touches the coefficient arrays, so a device's equations turn into stamps with
    no expression tree between. Column -1 is a variable that does not exist, and counts as 0.
    """

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that `array * affine` comes here

    def __init__(self, terms: list[tuple[Array, Value]], constant: Value = None) -> None:
        self.terms = terms
        self.constant = constant

    def is_plain(self) -> bool:
        """Whether it is built from variables and fixed numbers alone, with no data."""
        values = [self.constant, *(value for _, value in self.terms)]
        return all(value is None or type(value) is float for value in values)

    def __add__(self, other: "Affine | Value") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.terms, other if self.constant is None else self.constant + other)
        terms = self.terms.copy()
        for columns, coefficient in other.terms:
            for k, (known, mine) in enumerate(self.terms):
                if known is columns:
                    terms[k] = (columns, mine + coefficient)
                    break
            else:
                terms.append((columns, coefficient))
        total = Affine(terms, self.constant)
        return total if other.constant is None else total + other.constant

    def __mul__(self, factor: Value) -> "Affine":
        return Affine(
            [
                (columns, factor if type(value) is float and value == 1.0 else value * factor)
                for columns, value in self.terms
            ],
            None if self.constant is None else _times(self.constant, factor),
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        constant = None if self.constant is None else -self.constant
        return Affine([(columns, -value) for columns, value in self.terms], constant)

    def __sub__(self, other: "Affine | Value") -> "Affine":
        return self.__add__(-other)

    def __rsub__(self, other: Value) -> "Affine":
        return (-self).__add__(other)

    def __truediv__(self, divisor: Value) -> "Affine":
        return self.__mul__(1.0 / divisor)

    def masked(self, where: Array, neutral: float) -> "Affine":
        """The expression where it is wanted, and a constant elsewhere."""
        terms = [(columns, switched(where, value, 0.0)) for columns, value in self.terms]
        if self.constant is None and not neutral:
            return Affine(terms)
        own = 0.0 if self.constant is None else self.constant
        return Affine(terms, switched(where, own, neutral))

    def __getitem__(self, rows: Array) -> "Affine":
        terms = [(columns[rows], take(value, rows)) for columns, value in self.terms]
        return Affine(terms, take(self.constant, rows))


def constant(value: Value) -> Affine:
    return Affine([], value)
