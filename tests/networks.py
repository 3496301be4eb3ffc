"""Tiny networks: one plain ring, and variants that each hold one oddity."""

import numpy as np

import coneopf as co

FORMULATIONS = ("loop", "soc", "dc")


def ring(ids=(1, 2, 3, 4), costs=True):
    """Four buses, a cheap and a dear generator. Branch row 4 closes the only loop."""
    a, b, c, d = ids
    bus = {"id": ids, "type": [3, 1, 2, 1], "pd": [0, 60, 20, 70], "qd": [0, 20, 5, 25]}
    branch = {
        "from_bus": [a, b, c, d],
        "to_bus": [b, c, d, a],
        "r": [0.02, 0.03, 0.02, 0.04],
        "x": [0.08, 0.10, 0.06, 0.12],
    }
    gen = {"bus": [a, c], "pmax": [200, 150], "qmin": -100, "qmax": 100}
    if costs:
        gen |= {"c2": [0.02, 0.05], "c1": [20, 22], "c0": [5, 7]}
    return co.Network.from_tables({"bus": bus, "branch": branch, "gen": gen})


def one_bus(load=50.0, **gen):
    gen = {"bus": 1, "pmax": 200, "c1": 10} | gen
    return co.Network.from_tables({"bus": {"id": [1], "pd": load}, "gen": gen})


def everything():
    """The ring with a row in every AC table, and no column at a value that hides another."""
    net = ring().add("branch", from_bus=2, to_bus=1, r=0.03, x=0.15)
    net = net.add("wind", bus=4, rating=40, available=20, cost=2, qmin=-2, qmax=2, q_ratio=0.1)
    net = net.add("hvdc", from_bus=1, to_bus=4, pmin=-10, pmax=15, loss0=0.2, loss1=0.02, c1=0.1)
    net = net.add("cost_point", gen=0, power=[0, 50, 200], cost=[0, 40, 400])
    return net.set(
        {
            "branch.b": 0.02,
            "branch.rate_a": [40, 80, 80, 80, 80],
            "branch.angmin": -20,
            "branch.angmax": 25,
            "gen.qc2": 0.002,
            "gen.pc2": [200, 0],
            "gen.qc1min": -100,
            "gen.qc2min": -50,
            "gen.qc1max": 100,
            "gen.qc2max": 50,
            "hvdc.qmin_from": -1,
            "hvdc.qmax_from": 1,
            "hvdc.qmin_to": -2,
            "hvdc.qmax_to": 2,
        }
    )


def hybrid(facts=True):
    """The ring, a meshed DC grid on three unlike stations, and a STATCOM and an SVC."""
    net = ring().set({"branch.rate_a": [40, 80, 80, 80]})
    net = net.add("dc_bus", id=[11, 12, 13], pd=[0, 10, 0], vmin=0.95, vmax=1.05)
    lines = {"from_bus": [11, 12, 11], "to_bus": [12, 13, 13], "poles": [1, 2, 1]}
    net = net.add("dc_branch", **lines, r=[0.02, 0.06, 0.03], rate_a=60)
    net = net.add("dc_gen", bus=13, pmax=15, c2=0.1, c1=10)
    converter = {"r": 0.005, "x": 0.1, "g_dc": 0.1, "ac_kv": 135, "dc_kv": 240, "vmax": 1.2}
    stations = {
        "b_filter": [0.05, 0, 0.03],
        "r_transformer": [0.002, 0.003, 0],
        "x_transformer": [0.05, 0.04, 0],
        "loss_p": [0.005, 0, 0],
        "loss_i": [0, 0.004, 0],
        "loss_i2": [0, 0, 0.01],
    }
    net = net.add("vsc", bus=[1, 2, 4], dc_bus=[11, 12, 13], rating=60, **converter, **stations)
    if facts:
        net = net.add("statcom", bus=2, rating=20, **converter).add("svc", bus=4, bmin=-5, bmax=5)
    return net


def dispatch():
    """The ring with ramps, storage, the pool, a tap changer, a DFIG farm and an LCC link."""
    taps = {"branch.tap_min": [0, 0.95, 0, 0], "branch.tap_max": [0, 1.05, 0, 0]}
    net = ring().set({"gen.ramp_up": 30, "gen.ramp_down": 20, "gen.p_initial": [40, 60], **taps})
    efficiencies = {"eta_charge": 0.9, "eta_discharge": 0.8}
    net = net.add("storage", bus=2, pmin=-8, pmax=6, emax=20, initial=10, **efficiencies)
    net = net.add("pool", bus=4, price=21, pmax=12)
    net = net.add("wind", bus=4, rating=40, available=25, dfig=True)
    link = {"vd_min": 100, "vd_max": 150, "ac_kv": 100, "tap_min": 0.4, "tap_max": 1.2}
    return net.add("lcc", from_bus=1, to_bus=4, pmin=2, pmax=30, r=3, rc=5, **link)


def edit(net, name, row, value):
    """Change one cell."""
    values = net[name].astype(float)
    values[row] = value
    return net.set({name: values})


def radial(net):
    """Open the ring."""
    return edit(net, "branch.status", 3, 0)


def solve(net, formulation="loop", tol=None, **options):
    sol = co.compile(net, formulation, **options).solve(tol=tol)
    assert sol.status == "optimal", sol.message
    return sol


def _oddities():
    net = ring()
    island = net.add("bus", id=[5, 6], pd=[0, 30], qd=[0, 10], va=[12, 0])
    island = island.add("branch", from_bus=5, to_bus=6, r=0.02, x=0.1)
    island = island.add("gen", bus=5, pmax=80, c1=40)
    return {
        "plain": net,
        "taps": net.set({"branch.tap": [0.96, 0, 1.03, 1]}),
        "phase shifter": edit(net, "branch.shift", 1, 3),
        "150 degree shifters": net.set({"branch.shift": [0, 150, -150, 0]}),
        "charging": net.set({"branch.b": [0.1, 0.2, 0.05, 0.1], "branch.tap": [0.97, 1, 1, 1]}),
        "shunts": net.set({"bus.gs": [0, 4, 0, 2], "bus.bs": [0, 15, -10, 0]}),
        "island": island,
        "bus type 4": edit(island, "bus.type", slice(4, 6), 4),
        "generator off": edit(net, "gen.status", 1, 0),
        "parallel": net.add("branch", from_bus=1, to_bus=2, r=0.05, x=0.1),
        "reversed parallel": net.add(
            "branch", from_bus=2, to_bus=1, r=0.05, x=0.1, tap=1.02, shift=2
        ),
        "zero r": edit(net, "branch.r", 1, 0),
        "zero x": edit(net, "branch.x", 1, 0),
        "negative r": edit(net, "branch.r", 1, -0.002),
        "negative x": edit(net, "branch.x", 1, -0.03),
        "ids with gaps": ring(ids=(70, 3, 1000, 12)),
        "fixed voltage": edit(edit(net, "bus.vmin", 0, 1.02), "bus.vmax", 0, 1.02),
        "fixed output": edit(edit(net, "gen.pmin", 1, 30), "gen.pmax", 1, 30),
        "reactive costs": net.set({"gen.qc2": [0.05, 0.01], "gen.qc1": [1, 0.5], "gen.qc0": 2}),
        "rated": edit(net, "branch.rate_a", 0, 40),
        "unlimited": net.set({"branch.rate_a": np.inf, "gen.pmax": np.inf, "gen.qmin": -np.inf}),
    }


ODDITIES = _oddities()
