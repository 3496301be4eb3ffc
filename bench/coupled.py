"""Coupled and single problems: our whole call, compile and solve, against a peer's bare solve.

Each side runs on one core and at one tolerance, in a process of its own. The kernels are loaded
and the peer's model is built before the clocks start.
Set OPENBLAS_NUM_THREADS=1 to hold BLAS to one core.
"""

import argparse
import multiprocessing
import resource
from functools import partial
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
import psutil
from scipy import sparse

import coneopf as co
from bench import instances
from bench.common import geometric_mean, pglib_baseline, show, timed
from bench.polar import PolarHorizon, PolarModel
from bench.rts import rts_day

DAY_CASES = ("case118_ieee", "case500_goc")
GROWTH = {
    "periods": (48, 480),
    "scenarios": (200, 2000),
    "demo": (4380, 8760),
    "year": (876, 8760),
}


class Outcome(NamedTuple):
    status: str
    cost: float = np.nan
    seconds: float = np.nan
    # The growth of the process at its peak.
    gigabytes: float = np.nan


def apart(prepare, limit=None):
    """Time the call that `prepare` returns, which gives a status and a cost."""

    def work():
        call = prepare()
        held = psutil.Process().memory_info().rss
        sender.send("ready")
        seconds, (status, cost) = timed(call)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        sender.send(Outcome(status, cost, seconds, (peak - held) / 1e9))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(limit) else Outcome(f"over {limit:g} s")
    except EOFError:
        return Outcome("crashed")
    finally:
        child.kill()
        child.join()


def ours(build, run):
    def call():
        sol = build().solve(run.solver, run.tol)
        retried = ", retried" if ";" in sol.message else ""
        return f"{sol.status} ({sol.solver}, {sol.iterations} steps{retried})", sol.objective

    return apart(lambda: call)


def bare_clarabel(build, tol):
    program, settings = build().program, clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol
    cones = [
        clarabel.ZeroConeT(program.cones.zero),
        clarabel.NonnegativeConeT(program.cones.nonneg),
    ]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cones.soc]
    solver = clarabel.DefaultSolver(program.P, program.c, program.A, program.b, cones, settings)

    def call():
        found = solver.solve()
        return str(found.status), program.scale * found.obj_val + program.offset

    return call


def bare_highs(build, tol):
    program, highs = build().program, highspy.Highs()
    if program.P.count_nonzero() or program.cones.soc:
        raise ValueError("this peer takes only linear programs")
    tols = {f"{side}_feasibility_tolerance": tol for side in ("primal", "dual")}
    for name, value in {"output_flag": False, "threads": 1, **tols}.items():
        highs.setOptionValue(name, value)
    A, (m, n) = sparse.csr_array(program.A), program.A.shape
    highs.addVars(n, np.full(n, -np.inf), np.full(n, np.inf))
    highs.changeColsCost(n, np.arange(n, dtype=np.int32), program.c)
    lower = np.where(np.arange(m) < program.cones.zero, program.b, -np.inf)
    highs.addRows(m, lower, program.b, A.nnz, A.indptr[:-1], A.indices, A.data)

    def call():
        highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        return status, program.scale * highs.getObjectiveValue() + program.offset

    return call


def bare_ipopt(net, tol):
    (polar := PolarModel(net)).solver(tol)
    return lambda: _by_ipopt((found := polar.solve(tol=tol)).solved, found.cost)


def bare_ipopt_horizon(net, storage, periods, tol):
    polar = PolarHorizon(net, storage, periods["bus.pd"], periods["bus.qd"], tol)
    return lambda: _by_ipopt(*polar.solve())


def _by_ipopt(solved, cost):
    return "solved" if solved else "failed", cost


def compare(case, build, peer, run):
    """`peer` takes the tolerance, and returns its bare solve."""
    own = ours(build, run)
    row = {"case": case, "status": own.status, "cost": f"{own.cost:.8g}", "s": own.seconds}
    if run.no_peer:
        return row
    other = apart(partial(peer, run.tol), run.limit)
    late = other.status.startswith("over")
    return row | {
        "peer": other.status,
        "peer's cost": f"{other.cost:.8g}",
        "peer's s": run.limit if late else other.seconds,
        "ratio": f"over {run.limit / own.seconds:.3g}" if late else other.seconds / own.seconds,
    }


def ramped(case):
    """The case with ramps of 10% of pmax an hour, and stores for its three largest loads."""
    net = co.read(case)
    ramp, power = 0.1 * np.abs(net.gen.pmax), 0.01 * net.bus.pd.sum()
    storage = {"bus": net.bus.id[np.argsort(-net.bus.pd, kind="stable")[:3]], "emax": 4 * power}
    storage |= {"pmin": -power, "pmax": power, "eta_charge": 0.9, "eta_discharge": 0.9}
    return net.set({"gen.ramp_up": ramp, "gen.ramp_down": ramp}), storage


def hours(net, count):
    """A daily cycle between 70% and 100% of the load, with noise at each bus."""
    daily = 0.85 - 0.15 * np.cos(2 * np.pi * np.arange(count) / 24)
    level = daily[:, None] * np.random.default_rng(0).uniform(0.97, 1.0, (count, len(net.bus)))
    return co.Periods({name: net[name] * level for name in ("bus.pd", "bus.qd")})


def horizon(case, count, formulation="loop"):
    """The call that compiles it."""
    net, storage = ramped(case)
    return partial(
        co.compile, net.add("storage", **storage), formulation, periods=hours(net, count)
    )


def day(run):
    """24 periods with ramps and storage, against Clarabel"""
    for case in run.cases or DAY_CASES:
        build = horizon(case, 24)
        yield compare(case, build, partial(bare_clarabel, build), run)


def day_ac(run):
    """24 periods with ramps and storage under ac, against IPOPT"""
    for case in run.cases or DAY_CASES:
        net, storage = ramped(case)
        peer = partial(bare_ipopt_horizon, net, storage, hours(net, 24))
        yield compare(case, horizon(case, 24, "ac"), peer, run)


def scenarios(run):
    """Scenarios of wind and load on case118_ieee, against Clarabel"""
    for count in map(int, run.cases or [200]):
        build = partial(instances.uncertain_case118, count)
        yield compare(f"{count} scenarios", build, partial(bare_clarabel, build), run)


def rts(run):
    """A day of RTS-GMLC with wind scenarios under dc, against HiGHS"""
    for count in map(int, run.cases or [5, 50]):
        net, axes = rts_day(run.folder, count)
        build = partial(co.compile, net, "dc", **axes)
        yield compare(f"{count} scenarios", build, partial(bare_highs, build), run)


def typical_cases():
    published = pglib_baseline().items()
    return [name for name, row in published if "__" not in name and 1000 <= row.buses <= 10_000]


def soc(run):
    """One solve under soc, against Clarabel on the same program"""
    for case in run.cases or typical_cases():
        build = partial(co.compile, co.read(case), "soc")
        yield compare(case, build, partial(bare_clarabel, build), run)


def ac(run):
    """One solve under ac, against IPOPT"""
    for case in run.cases or typical_cases():
        net = co.read(case)
        yield compare(case, partial(co.compile, net, "ac"), partial(bare_ipopt, net), run)


def scaling(run):
    """Growth of time and peak memory: periods, scenarios and a year on case118_ieee, and demo"""
    for kind in run.cases or GROWTH:
        first = None
        for count in GROWTH[kind]:
            if kind == "scenarios":
                build = partial(instances.uncertain_case118, count)
            else:
                build = horizon("demo" if kind == "demo" else "case118_ieee", count)
            own = ours(build, run)
            first = first or own
            yield {
                "case": kind,
                "count": count,
                "status": own.status,
                "s": own.seconds,
                "GB": own.gigabytes,
                "times the time": own.seconds / first.seconds,
                "times the memory": own.gigabytes / first.gigabytes,
            }


def load_kernels():
    for formulation in ("loop", "ac"):
        co.compile(co.read("demo"), formulation).solve("lanes")
        horizon("demo", 9, formulation)().solve("lanes")


def main():
    parts = {part.__name__: part for part in (day, day_ac, scenarios, rts, soc, ac, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--cases",
        nargs="+",
        help=f"names; counts for scenarios and rts; for scaling some of {', '.join(GROWTH)}",
    )
    parser.add_argument("--folder", help="RTS-GMLC's case file and tables, for the part rts")
    parser.add_argument("--no-peer", action="store_true", help="time only our own call")
    parser.add_argument("--limit", type=float, help="seconds after which the peer is stopped")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--tol", type=float, default=1e-7)
    run = parser.parse_args()
    if run.part == "rts" and not run.folder:
        parser.error("the part rts needs --folder")
    if run.part == "scaling" and not set(run.cases or ()) <= set(GROWTH):
        parser.error(f"the cases of scaling are {', '.join(GROWTH)}")
    rows = []
    load_kernels()
    for row in parts[run.part](run):
        rows.append({k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in row.items()})
        print(*rows[-1].values(), flush=True)
    show(parts[run.part].__doc__, rows, floatfmt=".8g")
    if ratios := [row["ratio"] for row in rows if isinstance(row.get("ratio"), float)]:
        print(f"\nGeometric mean of {len(ratios)} of {len(rows)}: {geometric_mean(ratios):.3g}")


if __name__ == "__main__":
    main()
