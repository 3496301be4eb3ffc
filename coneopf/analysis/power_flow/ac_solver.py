"""Solves the AC islands of many samples: by the chord method where it can, or else by Newton's."""

from typing import Any

import numpy as np
from scipy import sparse

from coneopf.analysis.power_flow.chord import ChordLanes, Shared, run_chord
from coneopf.analysis.power_flow.lane_newton import (
    Branches,
    Buses,
    State,
    Wiring,
    Work,
    eliminate,
    run_newton,
)
from coneopf.network.schema import Array
from coneopf_backends.lanes import block_lu
from coneopf_backends.lanes.vector import lane_array


class AcSolver:
    """Solves samples of one network. `lead` is the first bus of each bus's node."""

    def __init__(self, f: Array, t: Array, lead: Array) -> None:
        firsts, merged = np.unique(lead, return_inverse=True)
        pattern, position = block_lu.analyse(merged[f], merged[t], len(firsts))
        node, n, m = position[merged], len(lead), len(f)
        coupling = pattern.places(node[f], node[t]), pattern.places(node[t], node[f])
        ends = f.astype(np.int32), t.astype(np.int32)
        self._pattern, self._wiring = pattern, Wiring(n, m, pattern.blocks, node, *ends, *coupling)
        self._lanes: Any = tuple(
            kind(*(lane_array(rows) for _ in kind._fields))
            for kind, rows in ((State, n), (Buses, n), (Branches, m))
        )
        sizes = 4 * pattern.blocks, 4 * pattern.size, n, n, n, n, n, 4
        self._work = Work(*map(lane_array, sizes))
        self._chord = ChordLanes(*(lane_array(n) for _ in ChordLanes._fields))

    def solve(
        self,
        start: State,
        buses: Buses,
        branches: Branches,
        reference: Array,
        allowed: Array,
        max_iter: int,
    ) -> tuple[State, Array, Array]:
        """The last state, the MVAr that each bus's node lacks in it, and the iterations.

        `reference` is each bus's reference bus. `allowed` is each sample's tolerance in MVA.
        """
        tables = tuple(_table(values) for values in (*start, *buses, *branches))
        anchor = np.ascontiguousarray(self._wiring.node[np.atleast_2d(reference)])
        p, q = tables[len(start) : len(start) + 2]
        alike = len(anchor) == 1 and all(len(t) == 1 or t is p or t is q for t in tables)
        if alike and self._pattern.size == self._wiring.buses:
            found = np.empty((4, len(allowed), self._wiring.buses))
            iterations, shared = np.full(len(allowed), -1), self._shared(tables, anchor)
            given = shared, self._chord, self._wiring.node, p, q, allowed, max_iter
            run_chord(*given, found, iterations)
            if (left := iterations < 0).any():
                tables = tuple(t[left] if len(t) > 1 else t for t in tables)
                again = self._newton(tables, anchor, allowed[left], max_iter)
                found[:, left], iterations[left] = again
        else:
            found, iterations = self._newton(tables, anchor, allowed, max_iter)
        return State(*found[:3]), found[3], iterations

    def _newton(
        self, tables: tuple[Array, ...], anchor: Array, allowed: Array, max_iter: int
    ) -> tuple[Array, Array]:
        found = np.empty((4, len(allowed), self._wiring.buses))
        iterations = np.zeros(len(allowed), dtype=np.int64)
        targets = tuple(array for group in self._lanes for array in group)
        problem = self._pattern, self._wiring, *self._lanes, self._work
        run_newton(problem, tables, targets, anchor, allowed, max_iter, found, iterations)
        return found, iterations

    def _shared(self, tables: tuple[Array, ...], anchor: Array) -> Shared:
        """The network and the Jacobian at the start, read from the first lane."""
        pattern, w, n = self._pattern, self._wiring, self._pattern.size
        self._newton(tables, anchor, np.zeros(1), 0)
        eliminate(pattern, self._work)
        factor = self._work.jacobian[:, 0].reshape(-1, 4).copy()
        a, b, c, d = factor[:n].T
        factor[:n] = (np.array([d, -b, -c, a]) / (a * d - b * c)).T
        order = np.argsort(w.node)
        start = State(*(values[order, 0] for values in self._lanes[0]))
        bus = Buses(*(values[order, 0] for values in self._lanes[1]))
        branch = Branches(*(values[:, 0] for values in self._lanes[2]))
        y, turn = branch.g + 1j * branch.b, branch.turn_real + 1j * branch.turn_imag
        own, f, t = y + 1j * branch.half_charging, w.node[w.f], w.node[w.t]
        entries = own * abs(turn) ** 2, -y * turn.conj(), -y * turn, own, bus.gs + 1j * bus.bs
        places = (
            np.concatenate([f, f, t, t, np.arange(n)]),
            np.concatenate([f, t, f, t, np.arange(n)]),
        )
        matrix = sparse.csr_array((np.concatenate(entries), places), shape=(n, n))
        response, reference = (
            self._work.sides[:, 0].reshape(n, 4)[:, 1::2].T.copy(),
            anchor[0, order],
        )
        return Shared(
            n,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data.real.copy(),
            matrix.data.imag.copy(),
            pattern.column,
            pattern.row,
            factor.ravel(),
            bus.pd_current,
            bus.qd_current,
            bus.weight,
            1 - bus.holds_vm,
            start.vm,
            start.va,
            reference,
            np.where(bus.dead, 0.0, -1 / response[0, reference]),
            *response,
        )


def _table(values: Array) -> Array:
    """One type and layout, so that the kernel is compiled once."""
    return np.require(np.atleast_2d(values), np.float64, ["C", "W"])
