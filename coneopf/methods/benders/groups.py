"""Groups of similar scenarios, which share one cut, and the tail that CVaR weighs."""

import heapq

import numpy as np

from coneopf.network.schema import Array


def partition(table: Array, probability: Array, count: int) -> list[Array]:
    """Split the most spread-out group across its main direction, until there are enough."""

    def entry(members: Array) -> tuple[float, int, Array, Array]:
        weights = probability[members]
        centred = table[members] - weights @ table[members] / weights.sum()
        return -float(weights @ (centred * centred).sum(axis=1)), int(members[0]), members, centred

    heap = [entry(np.flatnonzero(probability > 0))]
    done: list[Array] = []
    while heap and len(heap) + len(done) < count:
        _, _, members, centred = heapq.heappop(heap)
        direction = centred[np.abs(centred).sum(axis=1).argmax()]
        for _ in range(3):  # power iteration
            direction = centred.T @ (centred @ direction)
            direction /= np.abs(direction).max(initial=0.0) or 1.0
        above = centred @ direction > 0
        if above.all() or not above.any():
            done.append(members)
        else:
            heapq.heappush(heap, entry(members[above]))
            heapq.heappush(heap, entry(members[~above]))
    groups = done + [members for _, _, members, _ in heap]
    return sorted(groups, key=lambda members: float(table[members].sum(axis=1).mean()))


def tail_weights(cost: Array, probability: Array, level: float) -> Array:
    """The probabilities of the costliest share 1 - level of outcomes, scaled to sum to 1."""
    order = np.argsort(-cost, kind="stable")
    reached = np.minimum(np.cumsum(probability[order]) / (1 - level), 1.0)
    weights = np.empty(len(cost))
    weights[order] = np.diff(reached, prepend=0.0)
    return weights
