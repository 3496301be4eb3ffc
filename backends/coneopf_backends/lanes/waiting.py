"""Screening within one solve: limits wait outside the iteration until the iterate comes near.

They have their places in the factor all along, so admitting one takes no symbolic work.
"""

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel
from coneopf_backends.lanes.progress import GAP
from coneopf_backends.lanes.state import State, row_times
from coneopf_backends.lanes.structure import Rows
from coneopf_backends.lanes.vector import group_pointers, pointers, sqrt
from coneopf_backends.matrices import owners

# Rows are scaled to order 1, so a rating counts as near from 80% loading.
NEAR = 0.2
# A limit joins with at least this much slack, whatever its true one is.
LEAST_SLACK = 0.1


class Waiting:
    """`rows` holds the limits that take part. A limit is an inequality or a cone."""

    def __init__(self, rows: Rows, state: State, lanes: State, lazy: Bools) -> None:
        """`lazy` is a mask of the rows that may wait, and `lanes` the state as kernels take it."""
        self.rows, self._state, self._lanes = rows, state, lanes
        self._bounds = np.append(np.arange(rows.equalities, rows.linear), rows.cone_start)
        self._waits = lazy[self._bounds[:-1]]
        if self._waits.any():  # those that are near at the start keep their slacks and duals
            slacks = state.s.copy()
            self._waits[self._near()[0]] = False
            state.s[:] = slacks
            far = self._rows_of(np.flatnonzero(self._waits))[0]
            state.z[:, far] = state.ds[:, far] = state.dz[:, far] = 0.0
            self._rearrange()

    def admit(self, gap: float) -> bool:
        """Whether any limit was near. It then takes part, well centred and with this gap."""
        limits, margins = self._near()
        if not len(limits):
            return False
        (at, first), s = self._rows_of(limits), self._state.s
        slack = np.maximum(margins, LEAST_SLACK)
        s[:, at[first]] += slack - margins
        inverse = gap / (slack * (2 * s[:, at[first]] - slack))  # gap / s'Js
        self._state.z[:, at] = -s[:, at] * inverse[:, owners(np.append(first, len(at)))]
        self._state.z[:, at[first]] *= -1.0
        self._waits[limits] = False
        self._rearrange()
        return True

    def _near(self) -> tuple[Ints, Floats]:
        """The waiting limits that are near in any copy, with their margins in all."""
        limits, state = np.flatnonzero(self._waits), self._state
        if not len(limits):
            return limits, state.s[:, :0]
        _measure(self.rows, self._lanes, self._bounds, limits, len(state.s))
        margins = state.residual[:, : len(limits)]
        near = (margins.min(axis=0) < NEAR).any(axis=1)
        return limits[near], margins[:, near]

    def _rows_of(self, limits: Ints) -> tuple[Ints, Ints]:
        """All their rows, and where each limit's first one is among those."""
        sizes = self._bounds[limits + 1] - self._bounds[limits]
        first = np.cumsum(sizes) - sizes
        return np.arange(sizes.sum()) + np.repeat(self._bounds[limits] - first, sizes), first

    def _rearrange(self) -> None:
        rows, state = self.rows, self._state
        linear, cones = (
            np.flatnonzero(~waits).astype(np.int32)
            for waits in np.split(self._waits, [rows.linear - rows.equalities])
        )
        self.rows = rows._replace(
            active_rows=len(linear),
            active_row=linear + np.int32(rows.equalities),
            active_cones=len(cones),
            active_cone=cones,
        )
        own = slice(rows.equalities, rows.total)
        state.progress[:, GAP] = np.einsum("gil,gil->gl", state.s[:, own], state.z[:, own])


@kernel
def _measure(rows: Rows, state: State, bounds: Ints, limits: Ints, groups: int) -> None:
    """Give these limits their true slacks, and list their margins in `residual`."""
    own = pointers(rows)
    for group in range(groups):
        lanes = group_pointers(state, group)
        for k, limit in enumerate(limits):
            head, squares = bounds[limit], 0.0
            for i in range(head, bounds[limit + 1]):
                lanes.s[i] = slack = lanes.b[i] - row_times(own, lanes, i, lanes.u)
                squares += slack * slack * (1.0 if i > head else 0.0)
            lanes.residual[k] = lanes.s[head] - sqrt(squares)
