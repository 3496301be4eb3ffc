"""Feasibility cuts that touch the set of first stages that suit a scenario.

An interior-point solver's own certificate of infeasibility is central, and cuts off almost nothing.
"""

from typing import Any

import numpy as np
from scipy import sparse

from coneopf.methods.benders.master import solve
from coneopf.methods.benders.split import Split
from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram, Status
from coneopf_backends.matrices import canonical


def deepest_cut(split: Split, recourse: ConicProgram, sample: Array) -> tuple[float, Array] | None:
    """How far x must move for its recourse to be feasible, and the slope of that; or None."""
    coupling = split.coupling.pick(sample[None])[0].A
    (m, n), cones, size = recourse.A.shape, recourse.cones, coupling.shape[1] + 1
    if size == 1:
        return None
    # The columns are y, the distance, and the move, whose norm the distance bounds.
    moves = sparse.hstack([sparse.csc_array((m, 1)), coupling])
    blocks: list[list[Any]] = [[recourse.A, moves], [None, -sparse.eye_array(size)]]
    program = ConicProgram(
        canonical(sparse.csc_array((n + size, n + size))),
        np.eye(1, n + size, n)[0],
        canonical(sparse.block_array(blocks)),
        np.pad(recourse.b, (0, size)),
        Cones.joined(cones.zero, cones.nonneg, [cones, Cones(0, 0, [size])]),
        offset=1.0,  # the distance need not be right relative to itself
    )
    result = solve(program)
    if result.status is Status.INFEASIBLE:
        return 1.0, np.zeros(size - 1)  # no x will do
    distance, slope = -float(recourse.b @ result.z[:m]), np.asarray(result.z[:m] @ coupling)
    # The slope's length is 1 outside the feasible set, and falls to 0 inside it.
    outside = result.status is Status.OPTIMAL and np.linalg.norm(slope) > 0.5
    return (distance, slope) if outside else None
