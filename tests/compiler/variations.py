"""For every column that may vary, other values for the network `everything`."""

import numpy as np

INF = np.inf

VARIATIONS = {
    "bus.type": [[3, 1, 4, 1], [1, 1, 3, 1], [4, 1, 2, 1]],
    "bus.pd": [[0, 70, 0, 50], [10, 40, -20, 70]],
    "bus.qd": [[5, 0, -5, 30]],
    "bus.gs": [[0, 3, 1, 0]],
    "bus.bs": [[0, 10, -5, 0]],
    "bus.vmin": [[1.1, 0.9, 0.9, 0.9], 0],
    "bus.vmax": [1.03, [0.9, 1.1, 1.1, 1.1], [1.1, INF, 1.1, 1.1]],
    "bus.va": [10],
    "branch.r": [[0, 0.01, 0.05, 0.02, 0.01]],
    "branch.x": [[0.2, 0.05, 0.1, 0, 0.1]],
    "branch.b": [0, 0.1],
    "branch.rate_a": [0, [25, INF, 0, 60, 15]],
    "branch.tap": [[0.98, 0, 1.02, 1, 1.01]],
    "branch.shift": [[2, 0, -1, 0, 1]],
    "branch.status": [[0, 1, 1, 1, 1], [1, 0, 1, 0, 1], [0, 0, 1, 1, 0]],
    "branch.angmin": [-INF, -360, [-20, -20, -20, -1, -170]],
    "branch.angmax": [INF, [1, 25, 25, 0, 170]],
    "gen.pmin": [[0, 80], -INF],
    "gen.pmax": [INF, [200, 0], [40, 150]],
    "gen.qmin": [-INF, [-100, 40]],
    "gen.qmax": [INF, [100, 0]],
    "gen.status": [[1, 0], [0, 1]],
    "gen.c2": [0, [0.1, 0]],
    "gen.c1": [[30, 10]],
    "gen.c0": [100],
    "gen.qc2": [0, [0.1, 0]],
    "gen.qc1": [[0.2, 0.1]],
    "gen.qc0": [9],
    "gen.pc1": [[200, 0], [150, -10]],
    "gen.pc2": [0, [50, 40]],
    "gen.qc1min": [-50, 90],
    "gen.qc1max": [50, -10],
    "gen.qc2min": [-100, 200],
    "gen.qc2max": [100, -150],
    "cost_point.power": [[0, 120, 200]],
    "cost_point.cost": [[10, 20, 900]],
    "wind.rating": [60],
    "wind.available": [0, 40],
    "wind.curtailable": [0],
    "wind.cost": [50],
    "wind.qmin": [2, -INF],
    "wind.qmax": [-2, INF],
    "wind.q_ratio": [0, 0.5],
    "wind.status": [0],
    "hvdc.pmin": [0, 15, -INF],
    "hvdc.pmax": [0, -10, INF],
    "hvdc.qmin_from": [1, -INF],
    "hvdc.qmax_from": [-1, INF],
    "hvdc.qmin_to": [2, -INF],
    "hvdc.qmax_to": [-2, INF],
    "hvdc.loss0": [0, 2],
    "hvdc.loss1": [0, 0.1],
    "hvdc.c2": [0.1],
    "hvdc.c1": [8, -3],
    "hvdc.c0": [4],
    "hvdc.status": [0],
}


def samples(net, name):
    """The variations of a column, then its own values."""
    return np.array([np.broadcast_to(v, net[name].shape) for v in [*VARIATIONS[name], net[name]]])
