"""A stamp with one short row for each limit that an outage would break under `dc`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant, take
from coneopf.compiler.block import Block
from coneopf.compiler.layout import Kind
from coneopf.methods.security.factors import CORRECTION, Key, amount
from coneopf.network.schema import Array

ROWS = "outage.limit"


class Limits(NamedTuple):
    """Side 0 is a quantity's upper limit, and side 1 the upper limit of its negative."""

    case: Array
    side: Array
    quantity: Array

    def values(self, block: Block, rating: str) -> Value:
        """In per unit. An island must have no mismatch at all."""
        branch, gen = block.table("branch"), block.table("gen")
        is_branch, lines, is_gen, gens = self._elements(block)
        limit = np.zeros(len(self.case))
        if len(branch):
            emergency = take(branch[rating], lines)
            rate: Value = np.where(
                (self.case > 0) & (emergency > 0), emergency, take(branch.rate_a, lines)
            )
            limit = np.where(is_branch, np.where(rate > 0, rate, np.inf), limit)
        if len(gen):
            own = np.where(self.side == 0, take(gen.pmax, gens), -take(gen.pmin, gens))
            limit = np.where(is_gen, own, limit)
        return limit / block.base_mva

    def before(self, block: Block) -> Affine:
        """The quantities in the base case."""
        is_branch, lines, is_gen, gens = self._elements(block)
        level = constant(None)
        for name, rows, where in (("branch.p", lines, is_branch), ("gen.pg", gens, is_gen)):
            level = level + _times(block[name], rows, 1.0 * where) if where.any() else level
        return level

    def _elements(self, block: Block) -> tuple[Array, Array, Array, Array]:
        """A mask and rows for the branches, and the same for the generators."""
        lines, gens = len(block.table("branch")), len(block.table("gen"))
        is_branch = self.quantity < lines
        is_gen = ~is_branch & (self.quantity < lines + gens)
        return is_branch, self.quantity * is_branch, is_gen, (self.quantity - lines) * is_gen


@dataclass(frozen=True, eq=False)
class FlowLimits:
    """Masks and effects have a row for each state if the states differ in them."""

    limits: Limits
    watched: Array
    # What uncertain wind may add.
    margin: Array
    # A kind of source, and for each row its element and effect.
    terms: list[tuple[Key, Array, Array]]
    # A mask by case and link of those that have a setting of their own; None if none may.
    corrected: Array | None
    rating: str
    price: float | None

    def __call__(self, block: Block) -> None:
        if self.corrected is not None:
            _correct_links(block, self.corrected)
        limit = self.limits.values(block, self.rating)
        where = self.watched & (limit < np.inf)
        room = constant(limit - self.margin)
        if self.price:
            excess = block.variable(f"{ROWS}.excess", where)
            block.nonneg(f"{ROWS}.excess.min", excess, where)
            block.cost(excess * (self.price * block.base_mva), Kind.PENALTY)
            room = room + excess
        level = self.limits.before(block)
        for key, elements, effect in self.terms:
            level = level + _times(amount(block, key), elements, effect)
        block.nonneg(ROWS, room - level * (1.0 - 2 * self.limits.side), where, lazy=True)


def _correct_links(block: Block, corrected: Array) -> None:
    link = block.table("hvdc")
    rows = np.arange(corrected.shape[-1]) % len(link)
    setting = block.variable("hvdc.setting", corrected)
    low, high = (take(link[limit], rows) / block.base_mva for limit in ("pmin", "pmax"))
    block.between("hvdc.setting", low, setting, high, corrected)
    block.define(CORRECTION, setting - block["hvdc.p"][rows] * (1.0 * corrected), corrected)


def _times(expression: Affine, elements: Array, factor: Array) -> Affine:
    """It has no entry in a row whose factor is always 0."""
    product, used = expression[elements] * factor, np.atleast_2d(factor).any(axis=0)
    terms = [(np.where(used, columns, -1), value) for columns, value in product.terms]
    return Affine(terms, product.constant)
