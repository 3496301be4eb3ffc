"""Bus angles as sums of branch angles along a spanning tree, and their derivative."""

import numpy as np
from scipy import sparse

from coneopf.compiler.affine import Value
from coneopf.compiler.traced import Traced
from coneopf.devices.islands import references
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array
from coneopf.network.topology import potentials


def above_reference(branch: TableView, across: Value, order: Array) -> Value:
    """Each bus's angle less that of its island's reference. The tree takes branches in order."""
    if isinstance(across, Traced):
        value = above_reference(branch, across.value, order)
        return Traced(value, [(across, lambda weight: _to_branches(branch, order, weight))])
    ends, buses = (branch.rows_of("from_bus"), branch.rows_of("to_bus")), len(branch.beside("bus"))
    angle = potentials(*ends, branch.in_service(), across, order, buses)
    return angle - at_reference(branch, angle)


def at_reference(branch: TableView, values: Value) -> Value:
    """For each bus, the value at its island's reference."""
    roots = references(branch)
    if roots.ndim == 1:
        return values[..., roots]
    if isinstance(values, Traced):
        return sum(
            values[..., row] * (roots == row).all(1)[:, None] for row in np.unique(roots, axis=0)
        )
    return np.take_along_axis(np.broadcast_to(values, roots.shape), roots, axis=-1)


def _to_branches(branch: TableView, order: Array, weight: Array) -> Array:
    """The weights flow through the tree to the references."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.sparse.linalg import splu

    start, end = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    closed, roots = np.atleast_2d(branch.in_service(), references(branch))
    buses, found = weight.shape[-1], np.zeros((*weight.shape[:-1], len(branch)))
    nodes = sparse.eye_array(buses, format="csr")
    for sample, on in enumerate(closed):
        edges = order[on[order]]
        pairs, first = np.unique(np.sort([start[edges], end[edges]], 0), axis=1, return_index=True)
        ranks = sparse.csr_array((first + 1.0, tuple(pairs.astype(np.int32))), shape=nodes.shape)
        tree = edges[minimum_spanning_tree(ranks).data.astype(np.intp) - 1]
        rows = [nodes[start[tree]] - nodes[end[tree]], nodes[np.unique(roots[sample])]]
        at = np.s_[..., sample, :] if len(closed) > 1 else np.s_[...]
        right = weight[at].reshape(-1, buses).T
        flows = splu(sparse.csc_array(sparse.vstack(rows).T)).solve(right)[: len(tree)]
        found[at][..., tree] = flows.T.reshape(*weight[at].shape[:-1], len(tree))
    return found
