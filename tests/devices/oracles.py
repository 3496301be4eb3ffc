"""References that share no equations with coneopf: PYPOWER, and a bus-injection CVXPY model."""

import numpy as np
from pypower.makeYbus import makeYbus
from pypower.ppoption import ppoption

QUIET = ppoption(
    OPF_ALG_DC=200, VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11, PDIPM_COMPTOL=1e-10, PDIPM_GRADTOL=1e-8
)


def rows(net, name):
    """The bus rows that a column refers to."""
    return np.array([net.bus.id.tolist().index(bus) for bus in net[name]], dtype=int)


def pypower_case(net):
    """Buses are numbered by row, from 0."""

    def matrix(table, names, width):
        out = np.zeros((len(table), width))
        for k, name in enumerate(names.split()):
            out[:, k] = table[name]
        return out

    bus = matrix(net.bus, "id type pd qd gs bs area vm va base_kv zone vmax vmin", 13)
    gen = matrix(net.gen, "bus pg qg qmax qmin vg mbase status pmax pmin", 21)
    names = "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax"
    branch = matrix(net.branch, names, 13)
    bus[:, 0], gen[:, 0] = np.arange(len(bus)), rows(net, "gen.bus")
    branch[:, 0], branch[:, 1] = rows(net, "branch.from_bus"), rows(net, "branch.to_bus")
    branch[:, 10] *= (bus[branch[:, :2].astype(int), 1] != 4).all(axis=1)
    cost = np.zeros((len(gen), 7 + 2 * len(net.cost_point)))
    for g in range(len(gen)):
        points = np.c_[net.cost_point.power, net.cost_point.cost][net.cost_point.gen == g]
        row = [2, 0, 0, 3, net.gen.c2[g], net.gen.c1[g], net.gen.c0[g]]
        row = [1, 0, 0, len(points), *points.ravel()] if len(points) else row
        cost[g, : len(row)] = row
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    return {"version": "2", "baseMVA": net.base_mva, **tables}


def admittances(net):
    case = pypower_case(net)
    return [y.toarray() for y in makeYbus(net.base_mva, case["bus"], case["branch"])]


def mismatch(net, sol):
    """Generation less load less V conj(Ybus V), in MVA."""
    v = sol.bus.vm * np.exp(1j * np.deg2rad(sol.bus.va))
    left = -(net.bus.pd + 1j * net.bus.qd) - v * np.conj(admittances(net)[0] @ v) * net.base_mva
    np.add.at(left, rows(net, "gen.bus"), sol.gen.pg + 1j * sol.gen.qg)
    return np.where(net.bus.type == 4, 0, left)


def bus_injection_optimum(net, formulation):
    """The least cost in voltage products W = V_from conj(V_to), without angle limits."""
    import cvxpy as cp

    bus, gen, branch, base = net.bus, net.gen, net.branch, net.base_mva
    live, at = bus.type != 4, rows(net, "gen.bus")
    f, t = rows(net, "branch.from_bus"), rows(net, "branch.to_bus")
    on = np.flatnonzero((branch.status > 0) & live[f] & live[t])
    f, t, shift = f[on], t[on], np.deg2rad(branch.shift[on])
    _, yf, yt = admittances(net)
    w, theta = cp.Variable(len(bus)), cp.Variable(len(bus))
    product = cp.Variable(len(on), complex=True)
    pg, qg = cp.Variable(len(gen)), cp.Variable(len(gen))
    s_from = cp.multiply(yf[on, f].conj(), w[f]) + cp.multiply(yf[on, t].conj(), product)
    s_to = cp.multiply(yt[on, t].conj(), w[t]) + cp.multiply(yt[on, f].conj(), cp.conj(product))
    eye, running = np.eye(len(bus)), (gen.status > 0) & live[at]
    used = (bus.pd + 1j * bus.qd + cp.multiply(bus.gs - 1j * bus.bs, w)) / base
    left = eye[:, at] @ (pg + 1j * qg) - used - eye[:, f] @ s_from - eye[:, t] @ s_to
    sides = cp.vstack([2 * cp.real(product), 2 * cp.imag(product), w[f] - w[t]])
    rules = [left[live] == 0, w >= bus.vmin**2, w <= bus.vmax**2]
    rules.append(cp.norm(sides, axis=0) <= w[f] + w[t])
    for power, low, high in ((pg, gen.pmin, gen.pmax), (qg, gen.qmin, gen.qmax)):
        low, high = (np.clip(limit / base, -50, 50) * running for limit in (low, high))
        rules += [power >= low, power <= high]
    for k, rate in enumerate(branch.rate_a[on] / base):
        if 0 < rate < np.inf:
            rules += [cp.abs(s_from[k]) <= rate, cp.abs(s_to[k]) <= rate]
    if formulation == "loop":
        across = cp.imag(cp.multiply(np.exp(-1j * shift), product)) + shift
        rules.append(theta[f] - theta[t] == across)
    else:
        for k, j in zip(*np.triu_indices(len(on), 1), strict=True):
            if {f[k], t[k]} == {f[j], t[j]}:
                rules.append(product[k] == (product[j] if f[k] == f[j] else cp.conj(product[j])))
    cost = base * (gen.c2 @ pg**2) + gen.c1 @ pg + base * (gen.qc2 @ qg**2) + gen.qc1 @ qg
    return base * cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL") + running @ (
        gen.c0 + gen.qc0
    )
