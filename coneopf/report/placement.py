"""Places a graph's nodes so that distances on the page follow those in the graph."""

import numpy as np
from scipy import sparse

from coneopf.network.schema import Array

_PIVOTS = 50
# Refinement needs every pair of nodes.
_MOST_REFINED = 400


def place(count: int, edges: Array) -> Array:
    """Coordinates of shape (count, 2), wider than high. `edges` has shape (edges, 2)."""
    from scipy.sparse.csgraph import shortest_path  # slow to import

    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    ends = edges.astype(np.int32).T
    graph = sparse.csr_array((np.ones(len(edges)), (ends[0], ends[1])), shape=(count, count))
    refine = count <= _MOST_REFINED
    pivots = np.arange(count) if refine else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    apart = np.isinf(hops)
    hops[apart] = 0.6 * hops[~apart].max() + 1  # islands stay near
    # Pivot multidimensional scaling. The jitter parts nodes that have the same neighbours.
    squares = hops**2 - (hops**2).mean(axis=0)
    points = _principal(squares - squares.mean(axis=1, keepdims=True))
    points *= hops.max() / (np.ptp(points) or 1.0)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    return _principal(_relaxed(points, hops)) if refine else points


def _principal(values: Array) -> Array:
    left, sizes, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    return np.asarray(left[:, :2] * sizes[:2])


def _relaxed(points: Array, hops: Array) -> Array:
    """Stress majorisation."""
    weights = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(100):
        gaps = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weights * hops / np.maximum(gaps, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
