"""Exact AC recovery on PGLib's cases, against the published AC costs. It resumes like the sweep."""

import argparse

import numpy as np
from pypower.api import ppoption, runopf

import coneopf as co
from bench.common import pglib_baseline, resumable, show, timed


def mismatch(net, sol):
    """The worst bus, in per unit, from complex voltages and the branches' admittance matrices."""
    branch, base = net.branch, net.base_mva
    row = {bus: k for k, bus in enumerate(net.bus.id)}
    f, t, g = (
        np.array([row[b] for b in ids]) for ids in (branch.from_bus, branch.to_bus, net.gen.bus)
    )
    v = sol.bus.vm * np.exp(1j * np.deg2rad(sol.bus.va))
    on = branch.status > 0
    y, half = on / (branch.r + 1j * branch.x), on * 0.5j * branch.b
    tap = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift))
    current = (net.bus.gs + 1j * net.bus.bs) / base * v
    np.add.at(current, f, (y + half) / abs(tap) ** 2 * v[f] - y / tap.conj() * v[t])
    np.add.at(current, t, (y + half) * v[t] - y / tap * v[f])
    power = -(net.bus.pd + 1j * net.bus.qd) / base
    np.add.at(power, g, (sol.gen.pg + 1j * sol.gen.qg) / base)
    return float(np.abs(power - v * current.conj())[net.bus.type != 4].max())


def measure(case, published):
    net = co.read(f"pglib_opf_{case}")
    seconds, sol = timed(lambda: co.compile(net, "soc").solve().recover())
    return {
        "status": sol.status,
        "mismatch": mismatch(net, sol),
        "above published %": 100 * (sol.objective / published.ac_cost - 1),
        "seconds": seconds,
        "message": sol.message,
    }


def pypower_case(net):
    def table(name, columns, width):
        values = np.column_stack([net[f"{name}.{column}"] for column in columns.split()])
        return np.pad(values.astype(float), ((0, 0), (0, width - values.shape[1])))

    costs = table("gen", "c2 c1 c0", 3)
    return {
        "version": "2",
        "baseMVA": net.base_mva,
        "bus": table("bus", "id type pd qd gs bs area vm va base_kv zone vmax vmin", 13),
        "gen": table("gen", "bus pg qg qmax qmin vg mbase status pmax pmin", 21),
        "branch": table(
            "branch",
            "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax",
            13,
        ),
        "gencost": np.column_stack([np.tile([2.0, 0, 0, 3], (len(costs), 1)), costs]),
    }


def against_pypower(case):
    net = co.read(f"pglib_opf_{case}")
    co.compile(net, "soc").solve().recover()
    ours, sol = timed(lambda: co.compile(net, "soc").solve().recover())
    theirs, result = timed(lambda: runopf(pypower_case(net), ppoption(VERBOSE=0, OUT_ALL=0)))
    return {
        "case": case,
        "soc and recovery s": ours,
        "PYPOWER s": theirs,
        "PYPOWER converged": result["success"],
        "costs differ by": sol.objective / result["f"] - 1,
    }


def recovered(row):
    return (
        row["status"] == "optimal"
        and row["mismatch"] < 1e-6
        and abs(row["above published %"]) <= 0.1
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=3000)
    parser.add_argument("--pypower", action="store_true", help="time a few cases against PYPOWER")
    arguments = parser.parse_args()
    if arguments.pypower:
        cases = ["case30_ieee", "case118_ieee", "case300_ieee", "case500_goc", "case1354_pegase"]
        show("Time to an exact AC optimum", [against_pypower(case) for case in cases])
    else:
        baseline = pglib_baseline()
        cases = [case for case, p in baseline.items() if p.buses <= arguments.max_buses]
        rows = resumable("recovery", cases, lambda case: measure(case, baseline[case]))
        show("Misses", [row for row in rows if not recovered(row)])
        for kind in ("", "api", "sad"):
            group = [row for row in rows if row["case"].partition("__")[2] == kind]
            print(f"{kind or 'typical'}: {sum(map(recovered, group))} of {len(group)} recovered")
