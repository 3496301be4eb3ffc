"""Arrays of linear expressions over the columns of a joint program."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from coneopf.arguments import as_numbers
from coneopf.errors import InputError
from coneopf.network.schema import Array

Matrix: TypeAlias = "sparse.csr_array[np.float64]"


class Expression:
    """`matrix @ x + constant`, with a row for each entry. It broadcasts as NumPy does."""

    __array_ufunc__ = None  # makes arrays on the left defer to the methods here

    def __init__(self, owner: object, matrix: Any, constant: Array) -> None:
        self.owner, self.constant = owner, np.asarray(constant)
        self.matrix: Matrix = sparse.csr_array(matrix)
        self.shape, self.size = self.constant.shape, self.constant.size

    @classmethod
    def of(cls, owner: object, value: Any) -> "Expression":
        if not isinstance(value, Expression):
            constant = numbers(value)
            return cls(owner, sparse.csr_array((constant.size, 0)), constant)
        if value.owner is not owner:
            raise InputError("this expression belongs to another Joint")
        return value

    def over(self, columns: int) -> Matrix:
        """The matrix, widened to the columns that have been added since."""
        m = self.matrix
        return sparse.csr_array((m.data, m.indices, m.indptr), shape=(self.size, columns))

    def broadcast_to(self, shape: tuple[int, ...]) -> "Expression":
        if common_shape(self.shape, shape) != shape:
            raise InputError(f"shape {self.shape} does not fit {shape}")
        return self._taken(np.broadcast_to(self._entries, shape))

    @property
    def _entries(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    def _taken(self, entries: Array) -> "Expression":
        return Expression(self.owner, self.matrix[entries.ravel()], self.constant.ravel()[entries])

    def _mapped(self, by: Any, shape: tuple[int, ...]) -> "Expression":
        return Expression(self.owner, by @ self.matrix, (by @ self.constant.ravel()).reshape(shape))

    def __getitem__(self, key: Any) -> "Expression":
        return self._taken(np.asarray(self._entries[key]))

    def sum(self, axis: int | None = None) -> "Expression":
        kept = self.constant.sum(axis=axis, keepdims=True)
        rows = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        entries = np.ones(self.size), (rows, np.arange(self.size))
        adding = sparse.csr_array(entries, shape=(kept.size, self.size))
        return self._mapped(adding, np.shape(self.constant.sum(axis=axis)))

    def __add__(self, other: Any) -> "Expression":
        other = Expression.of(self.owner, other)
        shape = common_shape(self.shape, other.shape)
        a, b = self.broadcast_to(shape), other.broadcast_to(shape)
        width = max(a.matrix.shape[1], b.matrix.shape[1])
        return Expression(self.owner, a.over(width) + b.over(width), a.constant + b.constant)

    def __mul__(self, other: Any) -> "Expression":
        factor = numbers(other)
        shape = common_shape(self.shape, factor.shape)
        scaling = sparse.diags_array(np.broadcast_to(factor, shape).ravel())
        return self.broadcast_to(shape)._mapped(scaling, shape)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expression":
        return self + -Expression.of(self.owner, other)

    def __rsub__(self, other: Any) -> "Expression":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "Expression":
        return self * (1 / numbers(other))

    def __matmul__(self, other: Any) -> "Expression":
        right: Any = other if sparse.issparse(other) else numbers(other)
        if right.ndim not in (1, 2) or self.shape[-1:] != right.shape[:1]:
            raise InputError(f"shapes {self.shape} and {right.shape} do not fit for @")
        each = sparse.csr_array(right.reshape(right.shape[0], -1).T)
        by = sparse.kron(sparse.eye_array(self.size // self.shape[-1]), each, format="csr")
        return self._mapped(by, self.shape[:-1] + right.shape[1:])

    def __rmatmul__(self, other: Any) -> "Expression":
        left: Any = other if sparse.issparse(other) else numbers(other)
        if {left.ndim, len(self.shape)} - {1, 2} or left.shape[-1] != self.shape[0]:
            raise InputError(f"shapes {left.shape} and {self.shape} do not fit for @")
        each = sparse.csr_array(left.reshape(-1, left.shape[-1]))
        by = sparse.kron(each, sparse.eye_array(self.size // self.shape[0]), format="csr")
        return self._mapped(by, left.shape[:-1] + self.shape[1:])

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint("nonneg", self - other)

    def __le__(self, other: Any) -> "Constraint":
        return Constraint("nonneg", -self + other)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint("zero", -self + other)

    def __repr__(self) -> str:
        return f"<Expression of shape {self.shape}>"


@dataclass(frozen=True, eq=False)
class Constraint:
    """`slack` is "zero", "nonneg", or in a second-order "cone" along its last axis."""

    kind: str
    slack: Expression

    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value; write a <= x <= b as two constraints")


def numbers(value: Any) -> Array:
    if isinstance(value, Expression):
        raise InputError("a product of expressions is not linear; see square_cost and cone")
    array = as_numbers("an expression", value, copy=False)
    if not np.isfinite(array).all():
        raise InputError("the numbers in an expression must be finite")
    return array


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError as error:
        raise InputError(f"shapes {' and '.join(map(str, shapes))} do not fit") from error
