"""A minimum-degree elimination order, and the pattern of the factor that it gives."""

import numpy as np

from coneopf_backends.arrays import Bools, Ints
from coneopf_backends.jit import kernel, unsigned


@kernel
def minimum_degree(
    indptr: Ints, indices: Ints, weight: Ints, hollow: Bools, last: Bools, budget: int
) -> tuple[Ints, Ints, Ints]:
    """Eliminate the nodes of a symmetric graph without self-loops, lightest neighbours first.

    A `hollow` node has nothing but regularisation on its diagonal, so it waits until a neighbour
    has gone and given it a real pivot. The `last` nodes are listed, but not eliminated. Returns
    the order, and for each step the neighbours left, as pointers and nodes. The order is cut short
    if the factor would have over `budget` entries.
    """
    n, used = len(indptr) - 1, len(indices)
    pool = _grown(indices, 2 * used + n)
    start, degree, room = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    # A queue for each key: a ring of nodes, whose head is the node n + key.
    latest = 2 * _MOST_KEY + 1
    before, after = np.empty(n + latest + 1, np.int64), np.empty(n + latest + 1, np.int64)
    for v in range(len(before)):
        before[v] = after[v] = v
    for v in range(n - 1, -1, -1):
        start[v], degree[v], room[v] = indptr[v], indptr[v + 1] - indptr[v], 0
        key = 0
        for k in range(indptr[v], indptr[v + 1]):
            key += weight[indices[k]]
        key = min(key, _MOST_KEY) + (_MOST_KEY if hollow[v] and degree[v] > 1 else 0)
        _enqueue(before, after, v, n + (latest if last[v] else key))

    order, pointers = np.empty(n, dtype=np.int32), np.zeros(n + 1, dtype=np.int32)
    neighbours: Ints = np.empty(len(pool), dtype=np.int32)
    clique, mark = np.empty(n, dtype=np.int32), np.zeros(n, dtype=np.int64)
    step = least = 0
    while step < n and budget >= 0:
        while after[n + least] == n + least:
            least += 1
        clique[0] = v = after[n + least]
        count, gone, mark[v] = 1, 1, v + 1
        for k in range(unsigned(start[v]), unsigned(start[v] + degree[v])):
            if degree[pool[k]] >= 0:
                clique[count], mark[pool[k]] = pool[k], v + 1
                count += 1
        # Neighbours with no others of their own go with it, in the order of their numbers.
        for a in range(1, count):
            u, inside = clique[a], 0
            if last[u] or degree[u] >= count:
                continue
            for k in range(unsigned(start[u]), unsigned(start[u] + degree[u])):
                inside += mark[unsigned(pool[k])] == v + 1
            if inside == degree[u]:
                clique[a], place, gone = clique[gone], gone, gone + 1
                while place > 1 and clique[place - 1] > u:
                    clique[place], place = clique[place - 1], place - 1
                clique[place] = u
        total = 0
        for a in range(count):
            total += weight[clique[a]]
        if pointers[step] + gone * count > len(neighbours):
            neighbours = _grown(neighbours, pointers[step] + gone * count)
        for a in range(gone):
            u, end = clique[a], pointers[step]
            for b in range(a + 1, count):
                neighbours[unsigned(end + b - a - 1)] = clique[unsigned(b)]
            order[step], pointers[step + 1], degree[u] = u, end + count - a - 1, -1
            _dequeue(before, after, u)
            step, budget, total = step + 1, budget - weight[u] * total, total - weight[u]

        # The other neighbours become a clique.
        for a in range(gone, 0 if last[v] else count):
            u = clique[a]
            first, key = start[u], total - weight[u]
            if degree[u] + count - gone - 2 > max(room[u], degree[u]):
                room[u] = 2 * (degree[u] + count)
                if used + room[u] > len(pool):
                    pool = _grown(pool, used + room[u])
                start[u], used = used, used + room[u]
            end = start[u]
            for k in range(unsigned(first), unsigned(first + degree[u])):
                other = unsigned(pool[k])
                if mark[other] != v + 1:
                    pool[unsigned(end)], end, key = other, end + 1, key + weight[other]
            for b in range(gone, count):
                if b != a:
                    pool[unsigned(end)], end = clique[unsigned(b)], end + 1
            degree[u] = end - start[u]
            if not last[u]:
                _dequeue(before, after, u)
                _enqueue(before, after, u, n + min(key, _MOST_KEY))
                least = min(least, key)
    return order[:step], pointers, neighbours[: pointers[step]]


# Nodes whose neighbours weigh more than this are not told apart.
_MOST_KEY = 8192


@kernel(inline="always")
def _enqueue(before: Ints, after: Ints, node: int, head: int) -> None:
    """At the front: what was touched last is still in the cache, here and in the factor."""
    second = after[unsigned(head)]
    before[unsigned(node)], after[unsigned(node)] = head, second
    after[unsigned(head)] = before[unsigned(second)] = node


@kernel(inline="always")
def _dequeue(before: Ints, after: Ints, node: int) -> None:
    left, right = before[unsigned(node)], after[unsigned(node)]
    after[unsigned(left)], before[unsigned(right)] = right, left


@kernel
def _grown(array: Ints, size: int) -> Ints:
    larger = np.empty(2 * size, dtype=array.dtype)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger
