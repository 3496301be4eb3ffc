"""The kernels that stamp every device's terms into compressed sparse columns.

An entry is one (row, column) of a term. Entries land in one flat vector of values:

    [ A.data | b | c | P.data | offset ]

`slots` keeps each entry's place in it, so that new data is written without any search.
"""

from typing import NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends.jit import kernel, unsigned

DROPPED = -1


class Pattern(NamedTuple):
    indptr: Array
    indices: Array
    p_indptr: Array
    p_indices: Array
    slots: Array


@kernel
def find_pattern(
    rows: Array, columns: Array, ends: Array, shifts: Array, m: int, n: int, work: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Count, allocate once and fill. Term t holds the entries up to ends[t].

    After its term's shift, row m is the linear cost and row m + 1 the quadratic cost.
    Column n is the constant. `rows` and `work`, which has the same size, are overwritten.
    """
    row_next = np.zeros(m + 1, dtype=np.uint32)
    p_indptr = np.zeros(n + 1, dtype=np.int32)
    start = 0
    for term in range(len(ends)):
        for k in range(unsigned(start), unsigned(ends[term])):
            i, j = rows[k], columns[k]
            i = rows[k] = DROPPED if i < 0 or j < 0 else i + shifts[term]
            if 0 <= i < m and j < n:
                row_next[unsigned(i + 1)] += 1
            elif i == m + 1:
                p_indptr[j + 1] = 1
        start = ends[term]
    for i in range(m):
        row_next[i + 1] += row_next[i]

    by_row = work[: row_next[m]].view(np.uint32)
    for k in range(len(rows)):
        if 0 <= rows[k] < m and columns[k] < n:
            row = unsigned(rows[k])
            by_row[row_next[row]] = k
            row_next[row] += 1

    # Going row by row sorts each column, and puts entries that share a place side by side.
    slots = np.empty(len(rows), dtype=np.int32)
    last_row = np.full(n, -1, dtype=np.int32)
    indptr = np.zeros(n + 1, dtype=np.int32)
    count = indptr[1:]
    for entry in by_row:
        column = unsigned(columns[entry])
        count[column] += last_row[column] != rows[entry]
        last_row[column] = rows[entry]
        slots[entry] = count[column] - 1
    for j in range(n):
        indptr[j + 1] += indptr[j]
        p_indptr[j + 1] += p_indptr[j]

    b_start = indptr[n]
    c_start = b_start + m
    p_start = c_start + n
    indices = np.empty(b_start, dtype=np.int32)
    p_indices = np.empty(p_indptr[n], dtype=np.int32)
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        if i == DROPPED:
            slots[k] = DROPPED
        elif i < m and j < n:
            slots[k] = slot = slots[k] + indptr[unsigned(j)]
            indices[unsigned(slot)] = i
        elif i < m:
            slots[k] = b_start + i
        elif i == m:
            slots[k] = c_start + j if j < n else p_start + len(p_indices)
        else:
            slots[k] = p_start + p_indptr[j]
            p_indices[p_indptr[j]] = j
    return indptr, indices, p_indptr, p_indices, slots


@kernel
def add_entries(values: Array, slots: Array, entries: Array) -> None:
    """values[slots] += entries, where a single entry stands for all."""
    step = 1 if len(entries) > 1 else 0
    for k in range(len(slots)):
        if slots[k] != DROPPED:
            values[unsigned(slots[k])] += entries[unsigned(k * step)]


@kernel
def add_samples(table: Array, places: Array, entries: Array, columns: Array, factor: float) -> None:
    """table[:, places] += factor * entries[:, columns], where places may repeat."""
    for s in range(len(table)):
        for k in range(len(places)):
            table[s, unsigned(places[k])] += factor * entries[s, unsigned(columns[k])]


@kernel
def off_where_ever_on(on: Array) -> tuple[Array, Array]:
    """`np.nonzero(on.any(axis=0) & ~on)`, and quick if that is seldom."""
    samples, width = on.shape
    flags = on.view(np.uint8)
    ever, count = np.zeros(width, dtype=np.uint8), 0
    for s in range(samples):
        for k in range(width):
            ever[k] |= flags[s, k]
    # Eight rows are then passed over at once.
    words = np.zeros((samples, (width + 7) // 8), dtype=np.uint64)
    off = words.view(np.uint8)
    for s in range(samples):
        for k in range(width):
            off[s, k] = ever[k] > flags[s, k]
            count += ever[k] > flags[s, k]
    sample, row, count = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64), 0
    for s in range(samples):
        for word in range(words.shape[1]):
            if words[s, word]:
                for k in range(8 * word, 8 * word + 8):
                    sample[unsigned(count)], row[unsigned(count)] = s, k
                    count += off[s, unsigned(k)] != 0
    return sample[:count], row[:count]
