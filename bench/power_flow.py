"""`power_flow_many` against lightsim2grid's time series, on one core.

Both hold the same set-points, give the mismatch to the reference bus, and stop at 1e-8 per unit.
Our time is the whole call with its check, keeping every result or only the voltages. lightsim2grid
is built beforehand, gives only voltages, and counts at the best of its Newton methods on KLU.
"""

import sys
import time
from functools import partial

import numpy as np
from lightsim2grid.lightsim2grid_cpp import TimeSeriesCPP
from lightsim2grid.network import init_from_matpower

import coneopf as co
from bench.common import first, load_samples, show
from tests.devices.oracles import pypower_case, rows

SAMPLES = {"pglib_opf_case118_ieee": 10_000, "pglib_opf_case1354_pegase": 1_000}
TOL, MAX_ITER = 1e-8, 30
METHODS = ("NR_KLU", "NRSing_KLU", "NR_KLUStaticPivot", "NRSing_KLUStaticPivot")


def time_series(sol, samples, method):
    """lightsim2grid's solver, and the call that runs it."""
    net, at = sol.network, rows(sol.network, "gen.bus")
    case = pypower_case(net)
    case["bus"][at, 1] = np.maximum(case["bus"][at, 1], 2)
    case["gen"][:, 1], case["gen"][:, 5] = sol.gen.pg, sol.bus.vm[at]
    grid = init_from_matpower(case)
    series, count = TimeSeriesCPP(grid), len(samples["bus.pd"])
    series.change_algorithm(method)
    loaded = [load.bus_id for load in grid.get_loads()]
    pd, qd = (np.ascontiguousarray(samples[name][:, loaded]) for name in ("bus.pd", "bus.qd"))
    start = sol.bus.vm * np.exp(1j * np.deg2rad(sol.bus.va))
    injections = np.tile(sol.gen.pg, (count, 1)), np.zeros((count, 0)), pd, qd
    return series, partial(series.compute_Vs, *injections, start, MAX_ITER, TOL * net.base_mva)


def processor_time(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def measure(case, count):
    net = co.read(case)
    at_reference = net.bus.type[rows(net, "gen.bus")] == 3
    sol = co.compile(net.set({"gen.agc": at_reference})).solve()
    samples, few = load_samples(net, count, 0.98, 1.02), count // 10
    ours = partial(sol.power_flow_many, samples, tol=TOL, max_iter=MAX_ITER)
    peers = [time_series(sol, first(samples, few), method) for method in METHODS]
    runs = ours()
    calls = ours, partial(ours, keep=["bus.vm", "bus.va"]), *(call for _, call in peers)
    everything, voltages, *times = np.min([list(map(processor_time, calls)) for _ in range(4)], 0)
    assert all(series.nb_converged() == few for series, _ in peers)
    best = np.argmin(times)
    v = runs.bus.vm[:few] * np.exp(1j * np.deg2rad(runs.bus.va[:few]))
    theirs = times[best] / few
    return {
        "case": case.removeprefix("pglib_opf_"),
        "optimal": f"{runs.optimal.sum()} of {count}",
        "all results, us": everything / count * 1e6,
        "voltages, us": voltages / count * 1e6,
        "lightsim2grid, us": theirs * 1e6,
        "its method": METHODS[best],
        "times as fast": theirs * count / everything,
        "with voltages only": theirs * count / voltages,
        "voltages differ by": np.abs(v - peers[best][0].get_voltages()).max(),
    }


if __name__ == "__main__":
    cases = {case: SAMPLES.get(case, 1_000) for case in sys.argv[1:]} or SAMPLES
    show("Power flow, for each sample", [measure(*case) for case in cases.items()], ".4g")
