"""Compile speed against CVXPY, tiling against a plain copy, and growth with network size."""

import tracemalloc

import cvxpy as cp
import numpy as np

import coneopf as co
from bench import cvxpy_model
from bench.common import race, show


def against_cvxpy(case):
    net = co.read(case)
    data = cvxpy_model.tables_of(net)
    ours, theirs = race(
        lambda: co.compile(net).program,
        lambda: cvxpy_model.build(data).get_problem_data(cp.CLARABEL),
        repeats=3,
    )
    row = {"case": case, "coneopf ms": ours * 1e3, "CVXPY ms": theirs * 1e3, "ratio": theirs / ours}
    if len(net.bus) < 2000:
        reference = cvxpy_model.build(data).solve(solver=cp.CLARABEL)
        row["objectives differ by"] = abs(co.compile(net).solve().objective / reference - 1)
    return row


def tiling(name, compile_copies):
    program = compile_copies()
    P, A = program.P, program.A
    arrays = [P.data, P.indices, P.indptr, program.c, A.data, A.indices, A.indptr, program.b]
    ours, copy = race(compile_copies, lambda: [a.copy() for a in arrays])
    tracemalloc.start()
    compile_copies()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = sum(array.nbytes for array in arrays)
    return {
        "what varies": name,
        "compile ms": ours * 1e3,
        "copy ms": copy * 1e3,
        "time ratio": ours / copy,
        "arrays MB": size / 1e6,
        "memory ratio": peak / size,
    }


def tilings(count=10_000):
    net = co.read("case30_ieee").add("wind", bus=15, rating=100)
    random = np.random.default_rng(0)
    wind = {"wind.available": random.uniform(0, 100, (count, 1))}
    loads = {n: net[n] * random.uniform(0.9, 1, (count, 30)) for n in ("bus.pd", "bus.qd")}
    for name, columns in (("wind", wind), ("wind and all loads", wind | loads)):
        scenarios = co.Scenarios(columns)
        yield tiling(
            name, lambda s=scenarios: co.compile(net, scenarios=s, first_stage=["gen.pg"]).program
        )


def growth(case):
    net = co.read(case)
    (seconds,) = race(lambda: co.compile(net).program)
    return {"case": case, "ms": seconds * 1e3, "us per branch": seconds * 1e6 / len(net.branch)}


if __name__ == "__main__":
    cases = ["case118_ieee", "case1354_pegase", "case9241_pegase"]
    show("Network to program", [against_cvxpy(case) for case in cases])
    show("10,000 scenarios of case30_ieee", list(tilings()))
    large = ["case19402_goc", "case30000_goc", "case78484_epigrids"]
    show("Growth", [growth(case) for case in cases[1:] + large])
