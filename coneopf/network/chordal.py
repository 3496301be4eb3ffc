"""The maximal cliques of a chordal extension of the network's graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coneopf.network.schema import Array

# A clique of two buses says no more than its branch's own cone.
SMALLEST_CLIQUE = 3


@dataclass(frozen=True, eq=False)
class Cliques:
    nodes: int
    # For each size, a row of rising nodes for each clique.
    by_size: dict[int, Array]

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The lower and the higher node of each pair that shares a clique."""
        return self._keys // self.nodes, self._keys % self.nodes

    def pair_of(self, a: Array, b: Array) -> Array:
        """Positions in `pairs`, or -1 for nodes that share no clique."""
        keys = self._key(a, b)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[at] == keys, at, -1)

    def _key(self, a: Array, b: Array) -> Array:
        return np.asarray(np.minimum(a, b).astype(np.int64) * self.nodes + np.maximum(a, b))

    @cached_property
    def _keys(self) -> Array:
        keys = [
            self._key(*(members[:, side] for side in np.triu_indices(size, 1))).ravel()
            for size, members in self.by_size.items()
        ]
        return np.unique(np.concatenate(keys))


def chordal_cliques(f: Array, t: Array, nodes: int, largest: int | None = None) -> Cliques:
    """By minimum degree, for edges from f to t. Cliques above `largest` are left out."""
    from coneopf_backends.lanes.ordering import minimum_degree  # keeps start-up short

    f, t = f[f != t], t[f != t]
    edges = np.ones(2 * len(f)), (np.append(f, t), np.append(t, f))
    graph, never = sparse.csr_array(edges, shape=(nodes, nodes)), np.zeros(nodes, dtype=bool)
    indptr, indices = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    order, pointers, neighbours = minimum_degree(
        indptr, indices, np.ones(nodes, dtype=np.int32), never, never, 2**62
    )
    step_of, later = np.argsort(order), np.split(neighbours, pointers[1:-1])
    found: dict[int, list[Array]] = {}
    contained = np.zeros(nodes, dtype=bool)
    for step, others in enumerate(later):
        if not len(others):
            continue
        # The others all lie in the clique of whichever of them goes first, and may be all of it.
        parent, size = step_of[others].min(), len(others) + 1
        contained[parent] |= len(later[parent]) + 1 == len(others)
        if not contained[step] and SMALLEST_CLIQUE <= size <= (largest or nodes):
            found.setdefault(size, []).append(np.sort(np.append(others, order[step])))
    return Cliques(nodes, {size: np.array(found[size]) for size in sorted(found)})
