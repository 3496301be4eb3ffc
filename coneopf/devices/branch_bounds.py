"""How large a branch's flows can be, for the certified bound."""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.block import Block, Range
from coneopf.compiler.bounds import KnownBounds, VariableBounds
from coneopf.devices.bus import P_BALANCE
from coneopf.devices.phase_shifter import PHASE
from coneopf.devices.series import series_bounds
from coneopf.devices.tap_changer import adjustable, ratio


def bounds(block: Block) -> Iterator[VariableBounds]:
    if not block.options.ac:
        yield "branch.p", _linear_flows
        return
    branch = block.table("branch")
    lowest = np.where(adjustable(branch), branch.tap_min, ratio(branch))
    z = np.hypot(branch.r, branch.x)
    yield from series_bounds(block, "branch", "bus", ("branch.p", "branch.q"), z, lowest)


def _linear_flows(known: KnownBounds) -> Range:
    """Limits on the flows of the dc formulation.

    Through positive reactances, the flow that injections cause has no loops, so no branch carries
    more than the whole supply. Phase shifts add a flow f with sum(x f^2) <= sum(shift^2 / x).
    Other branches count as injections.
    """
    block, by_sample = known.block, known.by_sample
    branch = block.table("branch")
    x = by_sample(np.where(branch.in_service(), branch.x * ratio(branch), np.inf)).min(axis=0)
    shift = by_sample(np.abs(np.deg2rad(branch.shift))).max(axis=0)
    if PHASE in block.named:
        moves = by_sample(block.named[PHASE].where).any(axis=0)
        shift = np.where(moves, np.maximum(shift, np.abs(known[PHASE]).max(axis=0)), shift)
    passive = (x > 0) & (x < np.inf)
    circulating = np.sqrt((shift[passive] ** 2 / x[passive]).sum() / x[passive])
    limit = np.full(len(x), np.inf)
    limit[passive] = known.supply(P_BALANCE, "branch.p", passive) + circulating
    return -limit, limit
