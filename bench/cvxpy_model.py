"""The `loop` problem as a vectorised CVXPY model: the baseline that a careful user would write.

It covers PGLib's cases: polynomial costs, and angle limits within 90 degrees.
Run as a script, it solves a case whose tables come from an .npz file, without coneopf.
"""

import sys

import cvxpy as cp
import numpy as np
from scipy import sparse

COLUMNS = {
    "bus": "id type pd qd gs bs vmin vmax",
    "branch": "from_bus to_bus r x b rate_a tap shift status angmin angmax",
    "gen": "bus pmin pmax qmin qmax status c2 c1 c0",
}


def tables_of(net):
    columns = {f"{t}.{c}": net[f"{t}.{c}"] for t, names in COLUMNS.items() for c in names.split()}
    return {**columns, "base": net.base_mva}


def build(data, pd=None, qd=None):
    """`pd` and `qd` may be CVXPY parameters, in MW and MVAr."""
    base, ids = float(data["base"]), data["bus.id"]
    pd, qd = data["bus.pd"] if pd is None else pd, data["bus.qd"] if qd is None else qd
    branch, gen = (
        {c: data[f"{t}.{c}"][data[f"{t}.status"] > 0] for c in COLUMNS[t].split()}
        for t in ("branch", "gen")
    )
    order = np.argsort(ids)

    def incidence(buses):
        rows = order[np.searchsorted(ids[order], buses)]
        shape = (len(buses), len(ids))
        return sparse.csr_array((np.ones(len(buses)), (np.arange(len(buses)), rows)), shape=shape)

    Cf, Ct, Cg = incidence(branch["from_bus"]), incidence(branch["to_bus"]), incidence(gen["bus"])
    r, x, b, mul = branch["r"], branch["x"], branch["b"], cp.multiply
    tap, shift = np.where(branch["tap"] == 0, 1, branch["tap"]), np.deg2rad(branch["shift"])
    w, theta = cp.Variable(len(ids)), cp.Variable(len(ids))
    p, q, l = (cp.Variable(len(r)) for _ in range(3))
    pg, qg = (cp.Variable(len(gen["bus"])) for _ in range(2))

    ws, wt = mul(tap**-2.0, Cf @ w), Ct @ w
    q_from, p_to, q_to = q - mul(b / 2, ws), mul(r, l) - p, mul(x, l) - q - mul(b / 2, wt)
    real, imag = ws - mul(r, p) - mul(x, q), mul(x, p) - mul(r, q)
    constraints = [
        Cg.T @ pg - (pd + mul(data["bus.gs"], w)) / base == Cf.T @ p + Ct.T @ p_to,
        Cg.T @ qg - (qd - mul(data["bus.bs"], w)) / base == Cf.T @ q_from + Ct.T @ q_to,
        ws - wt == mul(2 * r, p) + mul(2 * x, q) - mul(r**2 + x**2, l),
        cp.SOC(l + ws, cp.vstack([l - ws, 2 * p, 2 * q])),
        (Cf - Ct) @ theta == mul(tap, imag) + shift,
        theta[np.argmax(data["bus.type"] == 3)] == 0,
        w >= data["bus.vmin"] ** 2,
        w <= data["bus.vmax"] ** 2,
        pg >= gen["pmin"] / base,
        pg <= gen["pmax"] / base,
        qg >= gen["qmin"] / base,
        qg <= gen["qmax"] / base,
    ]
    rated = branch["rate_a"] > 0
    for ends in ((p, q_from), (p_to, q_to)) if rated.any() else ():
        flows = cp.vstack(ends) if rated.all() else cp.vstack(ends)[:, rated]
        constraints.append(cp.SOC(branch["rate_a"][rated] / base, flows))
    if (branch["angmax"] < 90).all():
        constraints += [
            imag >= mul(np.tan(np.deg2rad(branch["angmin"]) - shift), real),
            imag <= mul(np.tan(np.deg2rad(branch["angmax"]) - shift), real),
        ]
    cost = (gen["c1"] * base) @ pg + gen["c0"].sum()
    if gen["c2"].any():
        cost += cp.sum_squares(mul(np.sqrt(gen["c2"]) * base, pg))
    return cp.Problem(cp.Minimize(cost), constraints)


if __name__ == "__main__":
    problem = build(dict(np.load(sys.argv[1])))
    problem.solve(solver=cp.CLARABEL)
    print(problem.status, problem.value)
