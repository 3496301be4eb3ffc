"""A small meshed grid with a spur, and inputs that differ by scenario and period."""

import numpy as np

import coneopf as co
from tests.networks import ring

HOURS, PROBABILITY = np.array([2.0, 0.5]), np.array([0.3, 0.7])
OUTAGES = {"branch": None, "gen": [0, 2], "load": [1], "hvdc": None}


def grid():
    net = ring().add("bus", id=5, pd=12, qd=3)
    net = net.add("branch", from_bus=[1, 4], to_bus=[3, 5], r=0.02, x=[0.11, 0.05])
    net = net.add("gen", bus=[2, 4], pmax=[120, 110], qmin=-80, qmax=80, c2=0.06, c1=[34, 39])
    net = net.add("wind", bus=3, rating=40, available=15, cost=1)
    net = net.add("hvdc", from_bus=1, to_bus=4, pmin=0, pmax=25, loss1=0.02, c2=0.01)
    return net.set({"branch.rate_a": [55, 50, 55, 50, 50, 40], "branch.rate_b": 62})


def linked():
    """Ramps and storage tie its periods together."""
    net = grid().set({"gen.ramp_up": [6, 8, 60, 60], "gen.ramp_down": [9, 12, 60, 60]})
    return net.add("storage", bus=2, pmin=-10, pmax=10, emax=12, initial=4)


def varied(net, *names):
    """Columns of shape (scenarios, periods, rows). The loads always differ."""
    level = np.array([[0.8, 1.0], [1.1, 0.9]])[..., None]
    columns = {"bus.pd": level * net.bus.pd}
    for name in names:
        values = np.tile(1.0 * net[name], (2, 2, 1))
        if name == "branch.status":  # more outages cut buses off, and then bus 5 is on its own
            values[0, 1, 4] = values[1, 0, 3] = 0
        elif name.endswith(".status"):
            values[1, 0, 0] = 0
        elif name == "gen.agc":
            values[:] = [[[1, 1, 1, 1], [0, 2, 1, 1]], [[3, 1, 0, 1], [1, 1, 1, 1]]]
        else:
            values *= np.random.default_rng(1).uniform(0.85, 1.2, values.shape)
        columns[name] = values
    return columns


def study(net, formulation, columns, probability=PROBABILITY, hours=HOURS, **options):
    axes = {"scenarios": co.Scenarios(columns, probability), "periods": co.Periods({}, hours)}
    return co.compile(net, formulation, **axes, **options)


def solved(model, **options):
    sol = model.solve(**options)
    assert sol.status == "optimal", sol.message
    return sol
