"""Which columns link a program's blocks, and the maps between the blocks and the whole."""

from dataclasses import dataclass, replace

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import Blocks, with_values
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram


@dataclass(frozen=True, eq=False)
class Links:
    blocks: Blocks
    # For each entry of the block's A, its largest size in any copy.
    largest: Floats
    # By copy and column: whether it enters a row or the cost there, and whether it is the one
    # copy that pays that column's cost.
    live: Bools
    pays: Bools
    # A mask of the block's columns that some copy shares with another.
    border: Bools

    @classmethod
    def of(cls, blocks: Blocks, kept: Bools) -> "Links":
        copies, columns = blocks.copies, blocks.columns
        block, (at, values) = copies.program, copies.changes("A")
        largest, column = np.abs(block.A.data), owners(block.A.indptr)
        if len(copies) == 1:
            everything = np.ones(columns.shape, dtype=bool)
            return cls(blocks, largest, everything, everything, ~everything[0])
        largest[at] = 0.0
        squared = np.diff(block.P.indptr) > 0
        always = squared | (block.c != 0)
        always[column[(largest > 0) & kept[block.A.indices]]] = True
        always[copies.changes("c").positions] = True
        live = np.tile(always, (len(copies), 1))
        copy, entry = np.nonzero(values * (kept[block.A.indices[at]] & ~always[column[at]]))
        live[copy, column[at[entry]]] = True
        largest[at] = np.abs(values).max(axis=0)

        places, payer = np.arange(live.size).reshape(live.shape), np.empty(columns.max() + 1, int)
        for candidates in (~live, live & ~squared, live & squared):
            payer[columns[candidates]] = places[candidates]
        shared = np.bincount(columns[live], minlength=len(payer)) > 1
        border = (shared[columns] & live).any(axis=0)
        return cls(blocks, largest, live, payer[columns] == places, border)

    @property
    def typical(self) -> ConicProgram:
        """The block, with every entry that any copy has."""
        block = self.blocks.copies.program
        return replace(with_values(block, block.values() | {"A": self.largest}, 0.0), blocks=None)

    def linked(self, order: Ints) -> Ints:
        """For each copy, where these of its columns are in the whole; -1 if it does not use one."""
        return np.where(self.live[:, order], self.blocks.columns[:, order], -1)

    def data(self, whole: ConicProgram, copies: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """c, b, and the values of A and P, with a row for each of these copies."""
        batch, columns, rows = self.blocks
        if len(batch) == 1:
            return whole.c[None], whole.b[None], whole.A.data[None], whole.P.data[None]
        A, (at, values) = np.tile(batch.program.A.data, (len(copies), 1)), batch.changes("A")
        A[:, at] = values[copies]
        columns, pays, squared = columns[copies], self.pays[copies], batch.program.P.indices
        P = whole.P.data[whole.P.indptr[columns[:, squared]]] * pays[:, squared]
        return whole.c[columns] * pays, whole.b[rows[copies]], A, P


def needed_rows(blocks: Blocks, whole: ConicProgram) -> Bools:
    """A mask of the block's rows, without links that the columns' own bounds imply in every copy.

    Such as a ramp that is wider than its unit's range. Without it, its columns link nothing.
    """
    batch, columns, rows = blocks
    block, kept = batch.program, np.ones(rows.shape[1], dtype=bool)
    if len(batch) == 1:
        return kept
    row, column = block.A.indices, owners(block.A.indptr)
    shared = np.bincount(columns.ravel())[columns].max(axis=0) > 1
    count = np.bincount(row, minlength=len(kept))
    on_links = (np.bincount(row, shared[column], len(kept)) == count) & (block.cones.sections < 2)
    entries = np.flatnonzero(on_links[row])
    a, (at, values) = np.tile(block.A.data[entries], (len(batch), 1)), batch.changes("A")
    a[:, np.searchsorted(entries, at[on_links[row[at]]])] = values[:, on_links[row[at]]]
    row, where = row[entries], columns[:, column[entries]]
    b, equal = whole.b[rows[:, row]], row < block.cones.zero

    low, high = np.full(len(whole.c), -np.inf), np.full(len(whole.c), np.inf)
    for side, tighter, sign in ((low, np.maximum, -1.0), (high, np.minimum, 1.0)):
        bounds = (count[row] == 1) & (a != 0) & ((sign * a > 0) | equal)
        tighter.at(side, where[bounds], b[bounds] / a[bounds])
    most = a * np.where(a > 0, high[where], np.where(a < 0, low[where], 0.0))
    order = np.argsort(row, kind="stable")
    own, first = np.unique(row[order], return_index=True)
    if len(own):
        excess = np.add.reduceat(most[:, order], first, axis=1) - b[:, order[first]]
        implied = np.asarray(excess.max(axis=0) <= 0)
        kept[own[implied & (count[own] > 1) & (own >= block.cones.zero)]] = False
    return kept
