"""Networks for security studies, and each outage by PYPOWER's power flow with AGC by hand."""

from functools import cache

import numpy as np
from pypower.rundcpf import rundcpf
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import coneopf as co
from tests.devices.oracles import QUIET, pypower_case, rows
from tests.networks import ring

EVERY_KIND = ["n-1", "wind"]


@cache
def thirty():
    net = co.read("case30").add("wind", bus=[7, 19], rating=[79, 40], curtailable=False)
    return net.add("hvdc", from_bus=[8, 19], to_bus=[12, 22], pmin=-50, pmax=50)


def meshed(**link):
    """The ring with a chord, a third generator, two farms, a link, and a spur to bus 5."""
    net = ring().add("bus", id=5, pd=8).add("branch", from_bus=[1, 5], to_bus=[3, 2], r=0.02, x=0.1)
    net = net.add("gen", bus=4, pmax=120, qmin=-100, qmax=100, c2=0.05, c1=35)
    net = net.add("wind", bus=[2, 5], rating=40, available=[10, 14], curtailable=False)
    net = net.add(
        "hvdc", **{"from_bus": 1, "to_bus": 4, "pmin": -30, "pmax": 30, "c2": 0.02} | link
    )
    return net.set({"branch.rate_a": [62, 70, 45, 40, 45, 30], "gen.c1": [12, 25, 35]})


def spur():
    """Two lines of 25 MW from bus 1 to 2, and a bridge, row 2, to the cheap generator at bus 3."""
    branch = {"from_bus": [1, 1, 2], "to_bus": [2, 2, 3], "x": 0.01, "rate_a": [25, 25, 0]}
    gen = {"bus": [1, 2, 3], "pmax": [100, 50, 200], "c1": [20, 30, 10]}
    bus = {"id": [1, 2, 3], "pd": [0, 90, 10]}
    return co.Network.from_tables({"bus": bus, "branch": branch, "gen": gen})


def after(sol, outage=None, error=0.0):
    """Flows and outputs in MW, with nan for what is lost. Links must be one-way if lossy."""
    net = sol.network
    on = {kind: net[f"{kind}.status"] > 0 for kind in ("branch", "gen", "wind", "hvdc")}
    pd, link = net.bus.pd.copy(), sol.hvdc.p
    if outage:
        if outage.kind == "load":
            pd[outage.row] = 0
        else:
            on[outage.kind][outage.row] = False
        if "hvdc.p" in sol.security.settings:
            link = sol.security.settings["hvdc.p"][sol.security.outages.index(outage)]
    alive = ~np.isin(net.bus.id, outage.islanded if outage else ())
    f, t, at = (rows(net, name) for name in ("branch.from_bus", "branch.to_bus", "gen.bus"))
    sends, takes = rows(net, "hvdc.from_bus"), rows(net, "hvdc.to_bus")
    on["branch"] &= alive[f] & alive[t]
    on["gen"] &= alive[at]
    on["hvdc"] &= alive[sends] & alive[takes]
    np.add.at(pd, sends, link * on["hvdc"])
    np.add.at(pd, takes, (net.hvdc.loss0 + net.hvdc.loss1 * abs(link) - link) * on["hvdc"])
    np.add.at(pd, rows(net, "wind.bus"), -(sol.wind.p + error) * on["wind"])

    closed = on["branch"]
    graph = sparse.coo_array((np.ones(closed.sum()), (f[closed], t[closed])), (len(pd), len(pd)))
    island = connected_components(graph, directed=False)[1]
    weight = np.where(np.isnan(net.gen.agc), net.gen.pmax, net.gen.agc)
    flow, pg = np.full(len(f), np.nan), np.where(on["gen"], sol.gen.pg, np.nan)
    for k in np.unique(island[alive]):
        units, lines = on["gen"] & (island[at] == k), closed & (island[f] == k)
        pg[units] += (pd[island == k].sum() - pg[units].sum()) * weight[units] / weight[units].sum()
        case = pypower_case(net)
        case["bus"][:, 1], case["bus"][:, 2] = np.where(island == k, 1, 4), pd
        case["bus"][at[units][0], 1] = 3
        case["gen"][:, 1], case["gen"][:, 7] = np.nan_to_num(pg), units
        case["branch"][:, 10] = lines
        if lines.any():
            flow[lines] = rundcpf(case, QUIET)[0]["branch"][lines, 13]
    return flow, pg


def excess(sol, outage=None, error=0.0, rating="rate_a"):
    """By how many MW each branch, then each pmax, then each pmin is passed."""
    net, (flow, pg) = sol.network, after(sol, outage, error)
    rate = net.branch[rating if outage else "rate_a"]
    rate = np.where(rate > 0, rate, net.branch.rate_a)
    over = [abs(flow) - np.where(rate > 0, rate, np.inf), pg - net.gen.pmax, net.gen.pmin - pg]
    return np.nan_to_num(np.concatenate(over), nan=-np.inf)
