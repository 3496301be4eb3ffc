"""The pattern of a symmetric factor: its order, its supernodes, and where its products go.

Column j of the lower triangle lies at column[j] .. column[j + 1], diagonal first. A supernode is a
run of columns with the same rows below it, which are eliminated together.
"""

from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.lanes.ordering import minimum_degree
from coneopf_backends.lanes.vector import WIDTH

# Of one factor. In 8 lanes they take 3.2 GB.
MOST_ENTRIES = 50_000_000
# A supernode whose first column is this long is eliminated as a dense matrix.
DENSE = 32


class TooDenseError(Exception):
    """The factor has too much fill for this method."""


class Factor(NamedTuple):
    size: int
    # How many columns are eliminated. The others are the border, and hold a Schur complement.
    interior: int
    longest: int
    column: Ints
    row: Ints
    # For each column, the end of its supernode.
    run_end: Ints
    # Where products are subtracted, in the order they are formed. A sparse supernode lists the
    # place of each. A dense one lists how far its rows are from the end of a column that it
    # reaches, once for all the columns of a supernode.
    target: Ints
    # The regularisation of each pivot, with the pivot's sign.
    shift: Floats

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries of the symmetric matrix are stored."""
        return _places(self.column, self.row, _narrow(rows), _narrow(columns))


def analyse(
    rows: Ints, columns: Ints, shift: Floats, border: Bools | None = None
) -> tuple[Factor, Ints]:
    """The factor for a matrix with these entries, and the position of each unknown in it."""
    size = len(shift)
    hollow, last = np.ones(size, dtype=bool), np.zeros(size, bool) if border is None else border
    hollow[rows[rows == columns]] = False
    return _analysed(
        rows, columns, np.ones(size, dtype=np.int64), hollow, last, shift, MOST_ENTRIES
    )


def analyse_groups(rows: Ints, columns: Ints, sizes: Ints, shift: Floats) -> tuple[Factor, Ints]:
    """Likewise for a matrix of dense blocks, between groups of so many consecutive unknowns."""
    none = np.zeros(len(sizes), dtype=bool)
    most = WIDTH * MOST_ENTRIES  # it is factorised one wide
    return _analysed(rows, columns, sizes.astype(np.int64), none, none, shift, most)


def _analysed(
    rows: Ints, columns: Ints, sizes: Ints, hollow: Bools, last: Bools, shift: Floats, most: int
) -> tuple[Factor, Ints]:
    graph = _graph(_narrow(rows), _narrow(columns), len(sizes))
    order, pointers, neighbours = minimum_degree(*graph, sizes, hollow, last, most)
    if len(order) < len(sizes) or sizes.max(initial=0) ** 2 > 2 * most:
        raise TooDenseError
    first = np.empty(len(sizes), dtype=np.int64)
    first[order] = np.cumsum(sizes[order]) - sizes[order]
    position = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(len(shift))
    column, row = _lower_triangle(order, pointers, neighbours, first, sizes, len(shift))
    ordered, interior = np.empty(len(shift)), len(shift) - int(last.sum())
    ordered[position] = shift
    longest, targets = int(np.diff(column).max(initial=0)), _targets(column, row, interior)
    return Factor(len(shift), interior, longest, column, row, *targets, ordered), position


def _narrow(indices: Ints) -> Ints:
    return np.ascontiguousarray(indices, dtype=np.int32)


@kernel
def _graph(rows: Ints, columns: Ints, size: int) -> tuple[Ints, Ints]:
    """Each node's neighbours, once each, as pointers and nodes."""
    end = np.zeros(size + 1, dtype=np.int32)
    for k in range(len(rows)):
        end[unsigned(rows[k] + 1)] += 1
        end[unsigned(columns[k] + 1)] += 1
    for v in range(size):
        end[v + 1] += end[v]
    nodes = np.empty(end[size], dtype=np.int32)
    for k in range(len(rows)):
        for one, other in ((rows[k], columns[k]), (columns[k], rows[k])):
            nodes[unsigned(end[unsigned(one)])] = other
            end[unsigned(one)] += 1
    pointers, seen, used = np.zeros(size + 1, dtype=np.int32), np.zeros(size, dtype=np.int32), 0
    for v in range(size):
        seen[v] = v + 1
        for k in range(unsigned(end[v - 1] if v else 0), unsigned(end[v])):
            node = unsigned(nodes[k])
            nodes[unsigned(used)] = node
            used, seen[node] = used + (seen[node] != v + 1), v + 1
        pointers[v + 1] = used
    return pointers, nodes[:used]


@kernel
def _lower_triangle(
    order: Ints, pointers: Ints, neighbours: Ints, first: Ints, sizes: Ints, size: int
) -> tuple[Ints, Ints]:
    """The columns' rows, sorted by going through the rows of each step's neighbours in order."""
    column, count = np.zeros(size + 1, dtype=np.int32), np.zeros(len(order) + 1, dtype=np.int32)
    for step, node in enumerate(order):
        below = sizes[node]
        for k in range(unsigned(pointers[step]), unsigned(pointers[step + 1])):
            below += sizes[unsigned(neighbours[k])]
            count[unsigned(neighbours[k] + 1)] += 1
        for j in range(first[node], first[node] + sizes[node]):
            column[j + 1] = column[j] + below - (j - first[node])
    for node in range(len(order)):
        count[node + 1] += count[node]
    earlier = np.empty(len(neighbours), dtype=np.int32)
    for step, node in enumerate(order):
        for k in range(unsigned(pointers[step]), unsigned(pointers[step + 1])):
            earlier[unsigned(count[unsigned(neighbours[k])])] = first[node]
            count[unsigned(neighbours[k])] += 1

    row, filled = np.empty(column[size], dtype=np.int32), column.copy()
    for node in order:
        for i in range(first[node], first[node] + sizes[node]):
            row[filled[first[node]]] = i
            filled[first[node]] += 1
            for k in range(unsigned(count[node - 1] if node else 0), unsigned(count[node])):
                row[unsigned(filled[unsigned(earlier[k])])] = i
                filled[unsigned(earlier[k])] += 1
    for node in order:  # a group's other columns have the rows of its first
        for j in range(first[node] + 1, first[node] + sizes[node]):
            for k in range(column[j + 1] - column[j]):
                row[unsigned(column[j] + k)] = row[unsigned(column[j - 1] + 1 + k)]
    return column, row


@kernel
def _places(column: Ints, row: Ints, rows: Ints, columns: Ints) -> Ints:
    places = np.empty(len(rows), dtype=np.int32)
    for k in range(len(rows)):
        i, j = max(rows[k], columns[k]), unsigned(min(rows[k], columns[k]))
        places[k] = _find(row, i, column[j], column[j + unsigned(1)])
    return places


@kernel(inline="always")
def _find(row: Ints, i: int, low: int, end: int) -> int:
    count = end - low
    while count > 1:
        half = count >> 1
        low, count = low + half * (row[unsigned(low + half)] <= i), count - half
    return low


@kernel
def _targets(column: Ints, row: Ints, interior: int) -> tuple[Ints, Ints]:
    size = len(column) - 1
    run_end = np.empty(size, dtype=np.int32)
    for j in range(size - 1, -1, -1):
        below = column[j + 1] - column[j] - 1
        joins = j + 1 < interior and below and row[column[j] + 1] == j + 1
        run_end[j] = run_end[j + 1] if joins and below == column[j + 2] - column[j + 1] else j + 1
    j = 0
    while j < interior:  # short columns are quicker in pairs
        stop = run_end[j]
        for k in range(j, stop if column[j + 1] - column[j] < DENSE else j):
            run_end[k] = min(k + 2 - (k - j) % 2, stop)
        j = stop
    target = np.empty(0, dtype=np.int32)
    for counting in (True, False):
        j = count = 0
        while j < interior:
            stop = run_end[j]
            first, end = column[stop - 1] + 1, column[stop]
            dense = column[j + 1] - column[j] >= DENSE
            for a in range(first, end):
                if dense and a > first and run_end[row[a]] == run_end[row[a - 1]]:
                    continue
                place, other_end = column[row[a]], column[row[a] + 1]
                for b in range(a, a if counting else end):
                    while row[unsigned(place)] != row[unsigned(b)]:
                        place += 1
                    target[unsigned(count + b - a)] = other_end - place if dense else place
                count += end - a
            j = stop
        target = np.empty(count, dtype=np.int32) if counting else target
    return run_end, target
