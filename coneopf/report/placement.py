"""Places a graph's nodes on a page: at their coordinates, or by their distances in the graph."""

import numpy as np
from scipy import sparse

from coneopf.network.schema import Array

WIDTH = 860.0
# The tallest page is for a few nodes, then for many.
_LOWEST, _TALLEST, _MARGINS = 200.0, (420.0, 680.0), np.array([55.0, 30.0])
# A larger graph is laid out by each node's distances to its near neighbours and to a few pivots.
_MOST_PAIRED, _PIVOTS, _NEAR_HOPS = 200, 60, 3
# The distances that are mended in all rounds together, which bounds the time.
_MOST_STEPS, _MOST_ROUNDS = 15_000_000, 300
_GOLDEN_ANGLE = 2.39996


def by_topology(count: int, edges: Array) -> Array:
    """Points of shape (count, 2), wider than high. `edges` has shape (edges, 2)."""
    from scipy.sparse.csgraph import shortest_path  # slow to import

    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    graph = _graph(count, edges)
    spread = np.linspace(0, count - 1, count if count <= _MOST_PAIRED else _PIVOTS)
    pivots = spread.round().astype(int)
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    apart = np.isinf(hops)
    hops[apart] = 0.6 * hops[~apart].max() + 1  # islands stay near
    # Pivot multidimensional scaling. The jitter parts nodes that have the same neighbours.
    squares = hops**2 - (hops**2).mean(axis=0)
    points = _principal(squares - squares.mean(axis=1, keepdims=True))
    points *= hops.max() / (np.ptp(points) or 1.0)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    return _principal(_relaxed(points, graph, pivots, hops))


def by_coordinates(given: Array, edges: Array) -> Array:
    """The given points, with each that is nan put among its neighbours.

    Values that could be longitude and latitude are taken as such, and scaled to keep shapes true.
    """
    from scipy.sparse.linalg import spsolve

    known = np.isfinite(given).all(axis=1)
    points = given - given[known].mean(axis=0)
    if (np.abs(given[known]) <= (180, 90)).all():
        points[:, 0] *= np.cos(np.radians(given[known, 1].mean()))
    if not known.all():
        rows = _graph(len(given), edges)[np.flatnonzero(~known)]
        # The small term holds an island without any coordinates at the centre.
        laplacian = sparse.diags_array(rows.sum(axis=1) + 1e-9) - rows[:, np.flatnonzero(~known)]
        pull = rows[:, np.flatnonzero(known)] @ points[known]
        points[~known] = spsolve(sparse.csc_array(laplacian), pull)
    return np.asarray(points)


def on_page(points: Array, gap: float) -> tuple[Array, float]:
    """The points on a page of `WIDTH`, with y downwards, and the height of that page.

    Those that would hide each other are pushed about `gap` apart.
    """
    extent = np.ptp(points, axis=0)
    tallest = np.interp(len(points), (10, 60), _TALLEST)
    room = np.array([WIDTH, tallest]) - 2 * _MARGINS
    scale = 1 / ((extent / room).max() or 1.0)
    size = np.array([WIDTH, max(extent[1] * scale + 2 * _MARGINS[1], _LOWEST)])
    centred = (points - points.min(axis=0) - extent / 2) * (scale, -scale)
    return np.clip(_parted(centred, gap) + size / 2, 8, size - 8), float(size[1])


def _graph(count: int, edges: Array) -> sparse.csr_array:
    starts, ends = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32).T
    return sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))


def _principal(values: Array) -> Array:
    left, sizes, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    return np.asarray(left[:, :2] * sizes[:2])


def _relaxed(points: Array, graph: sparse.csr_array, pivots: Array, hops: Array) -> Array:
    """Stress majorisation, in which a pivot stands for its share of the nodes."""
    count = len(points)
    node, column = np.nonzero(hops)
    wanted = hops[node, column]
    terms = [(node, pivots[column], wanted, max(1.0, 0.3 * count / len(pivots)) / wanted**2)]
    reached = sparse.eye_array(count, format="csr")
    for distance in range(1, _NEAR_HOPS + 1) if len(pivots) < count else ():
        further = (reached + reached @ graph).sign()
        start, end = (further - reached).nonzero()
        each = np.full(len(start), float(distance))
        terms.append((start, end, each, 1 / each**2))
        reached = further
    node, other, wanted, weight = (np.concatenate(part) for part in zip(*terms, strict=True))
    shares = weight / np.bincount(node, weight, count)[node]
    average = sparse.csr_array((shares, (node, np.arange(len(node)))), shape=(count, len(node)))
    at = points[:, 0] + 1j * points[:, 1]
    for _ in range(min(_MOST_ROUNDS, _MOST_STEPS // len(node))):
        away = at[node] - at[other]
        at = at + 0.9 * (average @ (away * (wanted / np.maximum(np.abs(away), 1e-9) - 1)))
    return np.column_stack([at.real, at.imag])


def _parted(points: Array, gap: float) -> Array:
    from scipy.spatial import KDTree

    # Nodes in one place, as in a substation, first go on a spiral around it.
    place = np.unique((points / gap * 4).round(), axis=0, return_inverse=True)[1].ravel()
    turn = ranks(place)
    offset = 0.6 * gap * np.sqrt(turn) * np.exp(1j * _GOLDEN_ANGLE * turn)
    points = points + np.column_stack([offset.real, offset.imag])
    for _ in range(20):
        first, second = KDTree(points).query_pairs(0.95 * gap, output_type="ndarray").T
        away = points[first] - points[second]
        push = 0.4 * away * (gap / np.maximum(np.hypot(*away.T), 1e-9) - 1)[:, None]
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
    return points


def ranks(groups: Array) -> Array:
    """How many earlier entries have the same value."""
    order = np.argsort(groups, kind="stable")
    found = np.empty(len(groups), dtype=int)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found
