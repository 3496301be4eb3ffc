"""A minimum-degree elimination order, and the pattern of the factor that it gives."""

import heapq

import numpy as np

from coneopf_backends.arrays import Bools, Ints
from coneopf_backends.jit import kernel


@kernel
def minimum_degree(
    indptr: Ints, indices: Ints, hollow: Bools, budget: int
) -> tuple[Ints, Ints, Ints]:
    """Eliminate the nodes of a symmetric graph without self-loops, fewest neighbours first.

    A `hollow` node has nothing but regularisation on its diagonal, so it waits until a neighbour
    has gone and given it a real pivot. Returns the order, and for each step the neighbours left,
    as pointers and nodes. The order is cut short if the factor would cost over `budget` products.
    """
    n = len(indptr) - 1
    start = indptr[:n].astype(np.int64)
    degree = (indptr[1:] - indptr[:n]).astype(np.int64)
    room = degree.copy()
    pool, used = _grown(indices, 3 * len(indices) + n), len(indices)
    waiting = np.empty(n, dtype=np.int64)
    heap = [0][:0]
    for v in range(n):
        waiting[v] = n if hollow[v] and degree[v] > 1 else 0
        heap.append((waiting[v] + degree[v]) * n + v)
    heapq.heapify(heap)

    order, pointers = np.empty(n, dtype=np.int32), np.zeros(n + 1, dtype=np.int32)
    neighbours: Ints = np.empty(len(pool), dtype=np.int32)
    seen = np.full(n, -1, dtype=np.int64)
    step = visit = 0
    while step < n:
        key, v = divmod(heapq.heappop(heap), n)
        if degree[v] < 0 or key != waiting[v] + degree[v]:
            continue  # an entry from before its degree changed
        count, first = degree[v], pointers[step]
        budget -= count * (count + 1) // 2
        if budget < 0:
            break
        neighbours = _grown(neighbours, first + count)
        for k in range(count):
            neighbours[first + k] = pool[start[v] + k]
        order[step], pointers[step + 1], degree[v] = v, first + count, -1
        step += 1

        # Its neighbours become a clique.
        for u in neighbours[first : first + count]:
            if degree[u] + count > room[u]:
                room[u] = 2 * (degree[u] + count)
                pool = _grown(pool, used + room[u])
                for k in range(degree[u]):
                    pool[used + k] = pool[start[u] + k]
                start[u], used = used, used + room[u]
            visit += 1
            seen[u], end = visit, start[u]
            for k in range(start[u], start[u] + degree[u]):
                if pool[k] != v:
                    seen[pool[k]], pool[end] = visit, pool[k]
                    end += 1
            for other in neighbours[first : first + count]:
                if seen[other] != visit:
                    pool[end] = other
                    end += 1
            degree[u], waiting[u] = end - start[u], 0
            heapq.heappush(heap, degree[u] * n + u)
    return order[:step], pointers, neighbours[: pointers[step]]


@kernel
def _grown(array: Ints, size: int) -> Ints:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, dtype=array.dtype)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger
