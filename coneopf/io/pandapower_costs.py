"""Mends the cost table that pandapower's conversion makes."""

from typing import Any

import numpy as np

from coneopf.io.pypower_case import listed
from coneopf.network.schema import Array

_CONSUMERS = ("load", "storage")
_COUNT, _FIRST_VALUE = 3, 4  # columns of gencost


def drop_idle_costs(net: Any) -> str:
    """pandapower would charge these costs to its last generator."""
    dropped = []
    for table in ("poly_cost", "pwl_cost"):
        costs = net[table]
        idle = _generator_rows(net, costs) < 0
        dropped += [f"{kind} {element}" for kind, element in costs[idle][["et", "element"]].values]
        net[table] = costs[~idle]
    return listed(dropped)


def mirror_consumers(net: Any, gencost: Array, generators: int) -> Array:
    """A consumer's cost f(p) is f(-pg) as a generator's. The conversion gives -f(pg)."""
    gencost = gencost.copy()
    curves = net.pwl_cost[net.pwl_cost.et.isin(_CONSUMERS)]
    for row in _generator_rows(net, curves) + generators * (curves.power_type == "q").to_numpy():
        points = gencost[row, _FIRST_VALUE:][: 2 * int(gencost[row, _COUNT])].reshape(-1, 2)
        points[:] = 0.0 - points[::-1]
    if not len(net.pwl_cost):  # beside curves, polynomials are linear and have become curves too
        rows = _generator_rows(net, net.poly_cost[net.poly_cost.et.isin(_CONSUMERS)])
        even_powers = gencost.reshape(-1, generators, gencost.shape[1])[:, :, :_COUNT:-2]
        even_powers[:, rows] = 0.0 - even_powers[:, rows]
    return gencost


def _generator_rows(net: Any, costs: Any) -> Array:
    """The row of `gen` that each cost belongs to; -1 if it is off or not controllable."""
    found = []
    for kind, element in zip(costs.et, costs.element, strict=True):
        key = kind if kind in ("gen", "ext_grid") else f"{kind}_controllable"
        rows = net._pd2ppc_lookups.get(key)
        found.append(-1 if rows is None or element >= len(rows) else rows[int(element)])
    return np.array(found, dtype=np.intp)
