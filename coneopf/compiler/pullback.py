"""Weights on a block's results, pulled back to its point, and from there to an input column.

Nothing here solves anything, so it serves one program or a batch alike. Arrays may have further
axes in front of the point's own, for several sets of weights at once.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value, add_at_rows
from coneopf.compiler.assembly import restamp
from coneopf.compiler.block import Block
from coneopf.compiler.layout import Kind
from coneopf.compiler.parts import Term
from coneopf.compiler.point import Point
from coneopf.compiler.traced import Tangent, Traced, gradient
from coneopf.network.schema import SCHEMAS, Array, split_name

OBJECTIVE = "objective"
_LOADS = {"lmp": "pd", "lmp_q": "qd"}
_OTHER_PRICES = {"reserve.price": "reserve.requirement"}
# Places in the vector [x, 1, 0].
_ONE, _ZERO = -2, -1


class Pulled(NamedTuple):
    """The derivatives of a weighted result by x, by z, and by the column while those stay."""

    x: Array
    # Rows, which may repeat, and what is added to each.
    z: list[tuple[Array, Array]]
    column: Array


class _Product(NamedTuple):
    """A term of the Lagrangian: value * factor * vector[left] * vector[right], or z[right]."""

    value: Value
    factor: Value
    left: Array
    right: Array
    dual: bool = False

    def sides(self, vector: Array, z: Array) -> tuple[Array, Array]:
        return vector[..., self.left], (z if self.dual else vector)[..., self.right]


# Weights on the vector, on rows of z, and on values that depend on the column.
_Weights = tuple[Array, list[tuple[Array, Array]], list[tuple[Traced, Array]]]


def priced_column(result: str) -> str:
    """The input column of which a result is the price, or "" if it is primal."""
    table, _, column = result.partition(".")
    if column in _LOADS or column.startswith("mu_"):
        return f"{table}.{_LOADS.get(column, column.removeprefix('mu_'))}"
    return _OTHER_PRICES.get(result, "")


class Pullback:
    """For one point and one input column. A step that has no derivative raises `TypeError`."""

    def __init__(self, point: Point, column: str) -> None:
        self._point, self._column = point, column
        self._source = Traced(point.block.inputs.column(column).astype(np.float64))
        self._block = self._restamped({column: self._source})
        self._vector = _extended(point.x, 1.0)

    def result(self, name: str, weights: Array) -> Pulled:
        """The derivatives of sum(weights * point[name]), for each sample.

        The "objective" is a result with one row, and leaves out the tie-break.
        """
        pull = (
            self._cost
            if name == OBJECTIVE
            else self._price
            if priced_column(name)
            else self._primal
        )
        with np.errstate(all="ignore"):
            by_vector, by_z, weighted = pull(name, weights)
        direct = self._to_column(weighted, weights.shape[:-1])
        return Pulled(by_vector[..., :_ONE], by_z, direct)

    def inputs(self, dx: Array, dz: Array, tie: float = 0.0) -> Array:
        """How `point.gradient(column)` changes along a step of the point.

        Of two limits that meet, the upper one holds if their net price is below `tie`.
        """
        step, weighted = _extended(dx, 0.0), []
        for term in self._products(self._block, Traced, tie):
            if (term.left == _ONE).all():  # a constant, as loads are
                change = (dz if term.dual else step)[..., term.right]
            else:
                (left, right), (d_left, d_right) = (
                    term.sides(self._vector, self._point.z),
                    term.sides(step, dz),
                )
                change = left * d_right + d_left * right
            weighted.append((term.value, term.factor * change))
        return self._to_column(weighted, dx.shape[:-1])

    def _primal(self, name: str, weights: Array) -> _Weights:
        vector = Traced(self._vector)
        value: Any = _TracedPoint(self._block, self._point, vector)[name]
        weighted = [(value, weights)] if isinstance(value, Traced) else []
        zeros = np.zeros((*weights.shape[:-1], vector.shape[-1]))
        return zeros + gradient(weighted, vector), [], weighted

    def _cost(self, name: str, weights: Array) -> _Weights:
        at, weighted = self._vector, []
        total = np.zeros((*weights.shape[:-1], at.shape[-1]))
        for term in (term for part in self._block.parts.values() for term in part.terms):
            if term.rows is None and term.kind != Kind.TIE_BREAK:
                (i, j), value = _cost_places(term), term.value
                if isinstance(value, Traced):
                    weighted.append((value, weights * at[..., i] * at[..., j]))
                    value = value.value
                slope = value * weights * (2 * at[..., i] if term.kind == Kind.SQUARE else 1.0)
                add_at_rows(total, i, slope)
        return total, [], weighted

    def _price(self, name: str, weights: Array) -> _Weights:
        """A weighted price is the Lagrangian's slope along those weights in its own column."""
        inputs, at = self._block.inputs, self._vector
        moving = {
            column: Tangent(inputs.column(column), along)
            for column, along in self._directions(name, weights).items()
        }
        block = self._restamped({self._column: self._source, **moving})
        total, by_z, weighted = np.zeros((*weights.shape[:-1], at.shape[-1])), [], []
        for term in self._products(block, Tangent, 0.0):
            slope, (left, right) = term.value.slope, term.sides(at, self._point.z)
            if isinstance(slope, Traced):
                weighted.append((slope, term.factor * left * right))
                slope = slope.value
            add_at_rows(total, term.left, slope * term.factor * right)
            if term.dual:
                by_z.append((term.right, slope * term.factor * left))
            else:
                add_at_rows(total, term.right, slope * term.factor * left)
        return total, by_z, weighted

    def _directions(self, name: str, weights: Array) -> dict[str, Array]:
        priced = priced_column(name)
        if split_name(name)[1] in _LOADS:
            return {priced: weights}
        table, column = split_name(priced)
        schema = SCHEMAS[table]
        weights = -weights if schema.column(column).limit == "upper" else weights
        found = {}
        for pair in schema.ranges:
            if column in pair and {schema.column(c).limit for c in pair} == {"lower", "upper"}:
                low, high = (self._point.table(table)[limit] for limit in pair)
                # Where two limits meet, the price is their net, or else 0.
                weights = weights * ((low != high) | (self._point[name] > 0))
                found[f"{table}.{pair[1 - pair.index(column)]}"] = weights * (low == high)
        return found | {priced: weights}

    def _products(self, block: Block, traced: type[Traced], tie: float) -> Iterator[_Product]:
        """The terms of the Lagrangian that `Point.gradient` differentiates."""
        layout, scale = block.layout, self._point.scale
        for part in block.parts.values():
            for term in (term for term in part.terms if isinstance(term.value, traced)):
                left, right = _cost_places(term)
                if term.rows is None:
                    yield _Product(term.value, 1.0, left, right)
                elif (there := term.rows >= 0).any():
                    rows = np.where(there, term.rows + layout.start(term.kind) + term.shift, 0)
                    yield _Product(term.value, -scale * there, left, rows, dual=True)
            for group, (low, high) in part.ranges.items():
                sides = [(v, sign) for v, sign in ((high, 1), (low, -1)) if isinstance(v, traced)]
                if sides and (closed := low == high).any():
                    for rows, share in self._moved_to_one_side(group, tie):
                        for value, sign in sides:
                            factor = sign * scale * share * closed * (rows >= 0)
                            yield _Product(value, factor, np.full(len(rows), _ONE), rows, True)

    def _moved_to_one_side(self, group: str, tie: float) -> list[tuple[Array, Array]]:
        """The share of each multiplier of a closed range that goes to the side that holds."""
        layout, z, found = self._block.layout, self._point.z, []
        for side, sign, own in (("min", 1.0, 0.0), ("max", -1.0, 1.0), ("fixed", 1.0, -0.5)):
            if layout.has(f"{group}.{side}"):
                found.append((layout.positions(f"{group}.{side}"), sign, own))
        upper = np.asarray(sum(sign * (rows >= 0) * z[..., rows] for rows, sign, _ in found)) < tie
        return [(rows, upper * sign + own) for rows, sign, own in found]

    def _restamped(self, columns: Mapping[str, Traced]) -> Block:
        block = self._point.block
        varying = {**block.inputs.varying, **columns}
        return restamp(block, block.network, varying, columns, block.iterate)

    def _to_column(self, weighted: list[tuple[Traced, Array]], leading: tuple[int, ...]) -> Array:
        return np.zeros((*leading, self._source.shape[-1])) + gradient(weighted, self._source)


class _TracedPoint(Point):
    """Computes results by the devices' own code, and remembers how."""

    def __init__(self, block: Block, point: Point, vector: Traced) -> None:
        super().__init__(block, point.x, point.z, point.scale)
        self._vector = vector

    def evaluate(self, expression: Affine) -> Any:
        total = 0.0 if expression.constant is None else expression.constant
        for columns, value in expression.terms:
            total = total + value * self._vector[np.maximum(columns, _ZERO)]
        return total

    def __getitem__(self, name: str) -> Array:
        return self._compute(name)

    def _full(self, values: Array) -> Array:
        return values if isinstance(values, Traced) else super()._full(values)


def _cost_places(term: Term) -> tuple[Array, Array]:
    """The two entries of the vector that a term's value multiplies, if it is a cost."""
    ones = np.full(term.length, _ONE)
    left = ones if term.columns is None else np.maximum(term.columns, _ZERO)
    return left, left if term.kind == Kind.SQUARE else ones


def _extended(x: Array, one: float) -> Array:
    return np.concatenate([x, np.broadcast_to([one, 0.0], (*x.shape[:-1], 2))], axis=-1)
