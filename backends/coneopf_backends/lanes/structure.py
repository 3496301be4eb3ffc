"""The part of the work that all samples share: which rows take part, and where products go.

The unknowns are x and the equalities' duals, in elimination order. Rows are the kept ones:
equalities, inequalities, cones, then the relations that are held, whose duals are unknowns too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.lanes.held import Held
from coneopf_backends.lanes.pattern import MOST_ENTRIES, Factor, TooDenseError, analyse
from coneopf_backends.lanes.progress import ENTRIES
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram

# Each step is a proximal one, so these slow it a little but do not move the answer.
PRIMAL_REGULARISATION, DUAL_REGULARISATION = 1e-7, 1e-9
# This share of them lets very large values settle, but makes rounding errors larger.
STRICT_SHARE = 0.01


class Rows(NamedTuple):
    equalities: int
    linear: int  # equalities and inequalities
    total: int  # and cones
    entries: int
    cones: int
    # The rows in compressed form. Their values come first among a sample's matrix values.
    start: Ints
    unknown: Ints
    # For each equality: its dual among the unknowns, and its entries' places in the matrix.
    dual: Ints
    place: Ints
    # For each other row, the place of the product of every two of its entries.
    pair_start: Ints
    pair_place: Ints
    # For each cone: its rows, and likewise the place of every two of the unknowns that it holds.
    cone_start: Ints
    member_start: Ints
    member: Ints
    outer_start: Ints
    outer_place: Ints
    # The entries of P, whose values come after the rows'.
    squares: int
    square_row: Ints
    square_column: Ints
    square_place: Ints
    # The inequalities and cones that take part in the iteration.
    active_rows: int
    active_row: Ints
    active_cones: int
    active_cone: Ints

    @property
    def pairs(self) -> int:
        """How many inequalities and cones share the gap."""
        return max(self.active_rows + self.active_cones, 1)


@dataclass(frozen=True, eq=False)
class Structure:
    rows: Rows
    held: Held | None
    factor: Factor
    # Masks over the program's rows, the entries of A, and the blocks that are held as relations.
    kept: Bools
    nonzero: Bools
    holds: Bools
    # The program's row behind each row.
    order: Ints
    # The position of each x among the unknowns, and the entry of A behind each row value.
    position: Ints
    source: Ints

    @classmethod
    def of(
        cls,
        program: ConicProgram,
        kept: Bools,
        nonzero: Bools,
        holds: Bools,
        border: Bools | None = None,
    ) -> "Structure":
        """The `border` columns come last, and the factorisation stops before them."""
        A, P, cones = program.A, program.P, program.cones
        n, equalities, linear = A.shape[1], cones.zero, int(kept[: cones.linear].sum())
        in_relation = np.pad(np.repeat(holds, cones.soc_sizes), (cones.linear, 0))
        order = np.concatenate(
            [np.flatnonzero(kept & side) for side in (~in_relation, in_relation)]
        )
        rank = np.zeros(len(kept), dtype=np.int64)
        rank[order] = np.arange(len(order))
        cone_start = linear + _starts(cones.soc_sizes[kept[cones.soc_heads] & ~holds])
        total = int(cone_start[-1])
        held_start = total + _starts(cones.soc_sizes[kept[cones.soc_heads] & holds])

        source = np.flatnonzero(nonzero & kept[A.indices])
        source = source[np.argsort(rank[A.indices[source]], kind="stable")]
        row, column = rank[A.indices[source]], owners(A.indptr)[source]
        start = _starts(np.bincount(row, minlength=len(order)))
        in_equality = slice(start[equalities])
        first, second, pairs = _pairs(start[equalities : total + 1])
        cone, relation = (
            _Members.of(own, start, row, column, n) for own in (cone_start, held_start)
        )
        entries = [
            (n + row[in_equality], column[in_equality]),
            (column[first], column[second]),
            cone.pairs(np.diff(cone.start)),
            (P.indices, owners(P.indptr)),
            (n + equalities + owners(relation.start), relation.column),
            relation.pairs(relation.in_tail),
        ]
        # A column of small entries belongs to a large variable, which must be free to move far.
        largest = np.full(n, 1e-3)
        np.maximum.at(largest, column, np.abs(A.data[source]))
        primal = PRIMAL_REGULARISATION * np.minimum(largest, 1.0) ** 4
        duals = equalities + len(held_start) - 1
        shift = np.pad(primal, (0, duals), constant_values=-DUAL_REGULARISATION)
        last = None if border is None else np.pad(border, (0, duals))
        all_rows, all_columns = (np.concatenate(side) for side in zip(*entries, strict=True))
        factor, at = analyse(all_rows, all_columns, shift, last)
        places = [factor.places(at[i], at[j]) for i, j in entries]

        rows = Rows(
            equalities=int(equalities),
            linear=linear,
            total=total,
            entries=len(source),
            cones=len(cone_start) - 1,
            start=_narrow(start),
            unknown=_narrow(at[column]),
            dual=_narrow(at[n : n + equalities]),
            place=places[0],
            pair_start=_narrow(_starts(np.pad(pairs, (equalities, 0)))),
            pair_place=places[1],
            cone_start=_narrow(cone_start),
            member_start=_narrow(cone.start),
            member=_narrow(at[cone.column]),
            outer_start=_narrow(_starts(np.diff(cone.start) * (np.diff(cone.start) + 1) // 2)),
            outer_place=places[2],
            squares=len(P.indices),
            square_row=_narrow(at[entries[3][0]]),
            square_column=_narrow(at[entries[3][1]]),
            square_place=places[3],
            active_rows=linear - int(equalities),
            active_row=np.arange(equalities, linear, dtype=np.int32),
            active_cones=len(cone_start) - 1,
            active_cone=np.arange(len(cone_start) - 1, dtype=np.int32),
        )
        held = Held(
            blocks=len(held_start) - 1,
            tag=cones.tags[kept[cones.soc_heads] & holds],
            start=_narrow(held_start),
            dual=_narrow(at[n + equalities :]),
            member_start=_narrow(relation.start),
            curved=_narrow(relation.in_tail),
            member=_narrow(at[relation.column]),
            place=places[4],
            outer_place=places[5],
            slot=_narrow(np.pad(relation.slot, (start[total], 0))),
        )
        exact = held if cones.kinds else None
        return cls(rows, exact, factor, kept, nonzero, holds, order, at[:n], source)

    def regularise(self, strict: bool) -> None:
        """It is multipliers that can be very large with relations, and variables without."""
        lessened = (self._usual_shift < 0) == (self.held is not None)
        self.factor.shift[:] = self._usual_shift * np.where(lessened & strict, STRICT_SHARE, 1.0)

    @cached_property
    def _usual_shift(self) -> Floats:
        return self.factor.shift.copy()

    def lengths(self) -> dict[str, int]:
        """How many entries each array of a `State` has."""
        rows, factor = self.rows, self.factor
        members = int(np.diff(self.held.member_start).max(initial=1)) if self.held else 1
        return {
            **dict.fromkeys(("c", "u", "du", "rhs"), factor.size),
            **dict.fromkeys(("b", "s", "z", "ds", "dz", "residual", "v"), len(self.order)),
            **dict.fromkeys(("s_norm", "z_norm"), rows.cones),
            **dict.fromkeys(("p", "q"), members),
            "values": rows.entries + rows.squares,
            "K": len(factor.row),
            "column": factor.longest,
            "progress": ENTRIES,
        }

    def packed(self, x: Floats, s: Floats, z: Floats) -> Floats:
        """Points as rows of u, s and z. An equality's dual is in u, and its s and z are 0."""
        size, rows, kept = self.factor.size, self.rows, self.order
        packed = np.zeros((len(x), size + 2 * len(kept)))
        packed[:, self.position] = x
        packed[:, self.z_at[kept]] = z[:, kept]
        packed[:, size + rows.equalities : size + rows.total] = s[
            :, kept[rows.equalities : rows.total]
        ]
        if self.held:
            packed[:, self.held.dual] = z[:, kept[self.held.start[:-1]]]
        return packed

    @cached_property
    def z_at(self) -> Ints:
        """Where each row's dual is in a packed point; -1 for a row that is left out."""
        at = consecutive(len(self.kept), self.order, self.factor.size + len(self.order))
        at[: self.rows.equalities] = self.rows.dual
        return at


def consecutive(count: int, items: Ints, first: int) -> Ints:
    """Consecutive places for these items, and -1 for the others."""
    places = np.full(count, -1, dtype=np.int64)
    places[items] = first + np.arange(len(items))
    return places


class _Members(NamedTuple):
    """The columns that each block of rows holds. Those in its rows after the first come first."""

    start: Ints
    column: Ints
    in_tail: Ints
    # For each entry of these rows, which of its block's members it belongs to.
    slot: Ints

    @classmethod
    def of(cls, heads: Ints, row_start: Ints, row: Ints, column: Ints, n: int) -> "_Members":
        own = slice(row_start[heads[0]], row_start[heads[-1]])
        block, blocks = np.searchsorted(heads, row[own], "right") - 1, len(heads) - 1
        keys, member = np.unique(block * n + column[own], return_inverse=True)
        in_tail = np.bincount(member, row[own] != heads[block], len(keys)) > 0
        order = np.lexsort((~in_tail, keys // n))
        start = _starts(np.bincount(keys // n, minlength=blocks))
        slot = np.argsort(order)[member] - start[block]
        return cls(start, keys[order] % n, np.bincount(keys[in_tail] // n, minlength=blocks), slot)

    def pairs(self, counts: Ints) -> tuple[Ints, Ints]:
        """The columns of every two among each block's first so many members."""
        block = owners(self.start)
        chosen = self.column[np.arange(len(block)) - self.start[block] < counts[block]]
        one, other, _ = _pairs(_starts(counts))
        return chosen[one], chosen[other]


def _narrow(indices: Ints) -> Ints:
    return indices.astype(np.int32)


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _pairs(start: Ints) -> tuple[Ints, Ints, Ints]:
    """Every a <= b within each stretch, a first, and how many pairs each stretch has."""
    length = np.diff(start)
    if (length * length).sum() > MOST_ENTRIES:
        raise TooDenseError
    item = np.arange(start[0], start[-1])
    partners = np.repeat(start[1:], length) - item
    first = np.repeat(item, partners)
    second = first + np.arange(len(first)) - np.repeat(_starts(partners)[:-1], partners)
    return first, second, length * (length + 1) // 2
