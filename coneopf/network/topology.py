"""Islands, spanning trees and parallel branches."""

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends.jit import inner_kernel, kernel


def reference_nodes(start: Array, end: Array, closed: Array, preferred: Array) -> Array:
    """For every node, the reference of its island: its first preferred node, or else its first.

    `closed` (edges) and `preferred` (nodes) may have a sample axis.
    """
    roots = _reference_nodes(start, end, _samples(closed), _samples(preferred))
    return roots if max(closed.ndim, preferred.ndim) == 2 else roots[0]


def potentials(start: Array, end: Array, closed: Array, drop: Array, order: Array, n: int) -> Array:
    """Node values with value[start] - value[end] = drop along a spanning forest.

    The forest takes edges in the given order. Each island's values have an arbitrary offset.
    """
    values = _potentials(start, end, _samples(closed), _samples(drop), order, n)
    return values if max(closed.ndim, drop.ndim) == 2 else values[0]


def parallel_pairs(start: Array, end: Array, closed: Array) -> tuple[Array, Array, Array]:
    """All pairs (earlier, later) of edges between the same two nodes, and which of them count.

    Those that count tie each closed edge to the first closed edge beside it.
    """
    key = np.minimum(start, end) * (max(start.max(), end.max()) + 1) + np.maximum(start, end)
    earlier, later, counts = _parallel_pairs(key, np.argsort(key, kind="stable"), _samples(closed))
    return earlier, later, counts if closed.ndim == 2 else counts[0]


def _samples(values: Array) -> Array:
    # One layout and writability, so that each kernel is compiled once.
    return np.array(values, ndmin=2, order="C")


@inner_kernel
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _reference_nodes(start: Array, end: Array, closed: Array, preferred: Array) -> Array:
    samples, nodes = max(len(closed), len(preferred)), preferred.shape[1]
    roots = np.empty((samples, nodes), dtype=np.int64)
    for s in range(samples):
        parent, wanted, on = roots[s], preferred[s % len(preferred)], closed[s % len(closed)]
        for node in range(nodes):
            parent[node] = node
        for edge in range(len(start)):
            if on[edge]:
                a, b = _root(parent, start[edge]), _root(parent, end[edge])
                if wanted[a] > wanted[b] or (wanted[a] == wanted[b] and a < b):
                    parent[b] = a
                else:
                    parent[a] = b
        for node in range(nodes):
            parent[node] = _root(parent, node)
    return roots


@inner_kernel
def _root_with_offset(parent: Array, above_parent: Array, node: int) -> tuple[int, float]:
    offset = 0.0
    while parent[node] != node:
        above_parent[node] += above_parent[parent[node]]
        parent[node] = parent[parent[node]]
        offset += above_parent[node]
        node = parent[node]
    return node, offset


@kernel
def _potentials(
    start: Array, end: Array, closed: Array, drop: Array, order: Array, nodes: int
) -> Array:
    samples = max(len(closed), len(drop))
    values = np.empty((samples, nodes))
    parent, above_parent = np.empty(nodes, dtype=np.int64), np.empty(nodes)
    for s in range(samples):
        on, drops = closed[s % len(closed)], drop[s % len(drop)]
        for node in range(nodes):
            parent[node], above_parent[node] = node, 0.0
        for edge in order:
            if on[edge]:
                a, above_a = _root_with_offset(parent, above_parent, start[edge])
                b, above_b = _root_with_offset(parent, above_parent, end[edge])
                if a != b:
                    parent[b], above_parent[b] = a, above_a - above_b - drops[edge]
        for node in range(nodes):
            values[s, node] = _root_with_offset(parent, above_parent, node)[1]
    return values


@kernel
def _parallel_pairs(key: Array, order: Array, closed: Array) -> tuple[Array, Array, Array]:
    pairs = first = 0
    for k in range(len(order)):
        first = first if key[order[k]] == key[order[first]] else k
        pairs += k - first
    earlier, later = np.empty(pairs, dtype=np.int64), np.empty(pairs, dtype=np.int64)
    counts = np.zeros((len(closed), pairs), dtype=np.bool_)
    pair = first = 0
    for k in range(len(order)):
        first = first if key[order[k]] == key[order[first]] else k
        for j in range(first, k):
            earlier[pair + j - first], later[pair + j - first] = order[j], order[k]
        for s in range(len(closed) if k > first else 0):
            for j in range(first, k):
                if closed[s, order[j]]:
                    counts[s, pair + j - first] = closed[s, order[k]]
                    break
        pair += k - first
    return earlier, later, counts
