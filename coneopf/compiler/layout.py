"""Which columns and rows a block has, by name."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from math import isqrt

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends import Cones
from coneopf_backends.jit import kernel


class Kind(IntEnum):
    """Where a term goes. `ROW_KINDS` are the program's row sections, in order."""

    ZERO = 0
    NONNEG = 1
    SOC = 2
    COST = 3
    # A price set high to deter. It counts in the objective, but not in the objective's scale.
    PENALTY = 4
    # A small price on losses. It steers the optimum, and is reported apart from the objective.
    TIE_BREAK = 5
    SQUARE = 6
    VARIABLE = 7
    PSD = 8


ROW_KINDS = (Kind.ZERO, Kind.NONNEG, Kind.SOC, Kind.PSD)


def stand_in(name: str, lag: int) -> str:
    """The name of the columns that stand for a variable so many periods before."""
    return f"{name}.earlier" if lag == 1 else f"{name}.earlier({lag})"


class Outgrown(Exception):
    """New data needs a column or row that the frozen layout lacks."""


@dataclass(frozen=True, slots=True)
class Group:
    """One column, row or cone for each kept row of a table."""

    kind: Kind
    kept: Array
    # The first position within its kind, or -1 for a row that is not kept.
    index: Array
    count: int
    width: int
    lazy: bool

    def matches(self, where: Array) -> bool:
        """Whether exactly the kept rows are wanted, in every sample."""
        return where is self.kept or (where.ndim == 1 and bool((where == self.kept).all()))


class Layout:
    """Hands out positions while a block is first stamped, and is frozen after that.

    A layout that grows out of an older one keeps all that the older one had.
    """

    def __init__(self, older: "Layout | None" = None) -> None:
        self.groups: dict[str, Group] = {}
        # The variable behind each result that users may name as a decision.
        self.decisions: dict[str, str] = {}
        # The variable that each stand-in is the earlier value of, and by how many periods.
        self.stand_ins: dict[str, tuple[str, int]] = {}
        # The kind of relation that a group in the cone section holds, if it is no cone.
        self.tags: dict[str, int] = {}
        # The variables that take only whole numbers.
        self.integers: set[str] = set()
        self.sizes = [0] * len(Kind)
        self.frozen = False
        self._older = older.groups if older else {}

    def has(self, name: str) -> bool:
        return name in self.groups or name in self._older

    def is_variable(self, name: str) -> bool:
        return name in self.groups and self.groups[name].kind == Kind.VARIABLE

    def kept(self, name: str, rows: int) -> Array:
        group = self.groups.get(name) or self._older.get(name)
        return group.kept if group else np.zeros(rows, dtype=bool)

    def group(
        self, name: str, kind: Kind, where: Array, width: int = 1, lazy: bool = False
    ) -> Group:
        kept = where if where.ndim == 1 else np.asarray(where.any(axis=0))
        if self.frozen:
            if name not in self.groups or (kept > self.groups[name].kept).any():
                raise Outgrown(name)
            return self.groups[name]
        if name in self._older:
            kept = kept | self._older[name].kept
        index = np.empty(len(kept), dtype=np.int32)
        count = _number(kept, self.sizes[kind], width, index)
        self.sizes[kind] += count * width
        group = self.groups[name] = Group(kind, kept, index, count, width, lazy)
        return group

    @property
    def columns(self) -> int:
        return self.sizes[Kind.VARIABLE]

    @property
    def rows(self) -> int:
        return self.start(Kind.PSD) + self.sizes[Kind.PSD]

    def start(self, kind: Kind) -> int:
        """The program's first row of a section."""
        return sum(self.sizes[: Kind.SOC + 1 if kind == Kind.PSD else kind])

    def positions(self, name: str) -> Array:
        """A group's columns, or first rows, in the program; -1 where there is none."""
        group = self.groups[name]
        if group.kind == Kind.VARIABLE:
            return group.index
        return np.where(group.kept, group.index + self.start(group.kind), -1)

    @cached_property
    def lazy_rows(self) -> Array:
        """A mask over the program's rows. Ask for it only once the layout is frozen."""
        groups = [g for kind in ROW_KINDS for g in self.groups.values() if g.kind == kind]
        return np.repeat([g.lazy for g in groups], [g.count * g.width for g in groups])

    def integer_columns(self) -> Array | None:
        """A mask over the program's columns, or None if all are continuous."""
        mask = np.zeros(self.columns, dtype=bool)
        for group in (self.groups[name] for name in self.integers):
            mask[group.index[group.kept]] = True
        return mask if mask.any() else None

    def cones(self) -> Cones:
        sizes: list[int] = []
        tags: list[int] = []
        sides: list[int] = []
        for name, group in self.groups.items():
            if group.kind == Kind.SOC:
                sizes += [group.width] * group.count
                tags += [self.tags.get(name, 0)] * group.count if self.tags else []
            elif group.kind == Kind.PSD:
                sides += [isqrt(2 * group.width)] * group.count
        kinds = tuple(tags) if any(tags) else ()
        return Cones(self.sizes[Kind.ZERO], self.sizes[Kind.NONNEG], sizes, kinds=kinds, psd=sides)


@kernel
def _number(kept: Array, start: int, width: int, index: Array) -> int:
    count = 0
    for row in range(len(kept)):
        index[row] = start + width * count if kept[row] else -1
        count += kept[row]
    return count
