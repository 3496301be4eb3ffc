"""Notes for a case that MATPOWER or PowerModels would solve differently."""

from collections.abc import Iterator

import numpy as np

from coneopf.devices.bus import REFERENCE
from coneopf.devices.islands import references
from coneopf.network.network import Network
from coneopf.network.schema import Array


def differences_from_matpower(net: Network) -> Iterator[str]:
    inputs, link, gen = net.inputs(), net.hvdc, net.gen
    lossy = (link.loss0 > 0) | (link.loss1 > 0)
    if (reversible := inputs["hvdc"].in_service() & lossy & (link.pmin < 0)).any():
        yield (
            f"{_named(net, 'hvdc', reversible)}: pmin and pmax limit the power at the from end. "
            "MATPOWER applies a negative limit to the to end, and its loss falls as the reverse "
            "flow grows, so that the link can generate power; here both directions lose it."
        )
    if np.count_nonzero(is_reference := net.bus.type == REFERENCE) > 1:
        further = is_reference & (references(inputs["branch"]) != np.arange(len(net.bus)))
        if further.any():
            yield (
                f"{_named(net, 'bus', further)}: the angle is free, because the island has an "
                "earlier reference bus. MATPOWER fixes the angle of every reference bus, which "
                "forces a flow between them that no equipment holds."
            )
    if np.any([gen.qc2, gen.qc1, gen.qc0]) or net.cost_point.reactive.any():
        yield (
            "The second half of gencost prices reactive power, as in MATPOWER. "
            "PowerModels skips those rows, and so reports another cost."
        )
    blank = ~np.any([gen.qc1min, gen.qc1max, gen.qc2min, gen.qc2max], axis=0)
    has_range = (gen.qmin != 0) | (gen.qmax != 0)
    if (empty := inputs["gen"].in_service() & (gen.pc1 < gen.pc2) & blank & has_range).any():
        yield (
            f"{_named(net, 'gen', empty)}: the capability curve is not used, because its four "
            "reactive limits are 0. MATPOWER refuses such a curve."
        )


def _named(net: Network, table: str, affected: Array) -> str:
    first, *more = np.flatnonzero(affected)
    return net.label(table, int(first)) + (f" and {len(more)} more" if more else "")
