"""The formulation `ac` against IPOPT on a polar model, and against PGLib's published costs.

Our time is the whole call, with compile, checks and prices. IPOPT's model is built beforehand.
"""

import argparse
import os
import resource
from collections import Counter

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # holds MUMPS to one core

import numpy as np

import coneopf as co
from bench.common import RESULTS, first, load_samples, pglib_baseline, resumable, show, timed
from bench.polar import PolarModel

TOL = 1e-7
# IPOPT's own prices are too rough at `TOL` to judge ours by.
REFERENCE_TOL = 1e-9
# Each case with its most samples. Any other case gets `SAMPLES`.
CASES = {"case30_ieee": 10_000, "case118_ieee": 2000, "case500_goc": 1000, "case1354_pegase": 400}
SAMPLES, FEWEST = 1000, 16
# A loop of IPOPT has fewer samples where it would take longer than this.
THEIR_SECONDS = 1.5
VIOLATION_COST = 1000.0


def with_outages(net, samples, seed=1):
    """In each sample one branch is out, whether or not that splits the network."""
    count = len(samples["bus.pd"])
    status = np.tile(net.branch.status, (count, 1))
    out = np.random.default_rng(seed).choice(np.flatnonzero(net.branch.status), count)
    status[np.arange(count), out] = 0
    return {**samples, "branch.status": status}


def whole_call(net, samples, solver):
    return timed(lambda: co.compile(net, "ac").solve_many(samples, solver, TOL, keep=["bus.lmp"]))


def within_budget(net, samples, solver, budget):
    """The seconds and runs of a call on as many of the samples as so many seconds allow."""
    most = len(samples["bus.pd"])
    count = min(FEWEST, most)
    while True:
        seconds, runs = whole_call(net, first(samples, count), solver)
        allowed = min(most, int(count * budget / seconds))
        if count == most or allowed < min(most, 2 * count):
            return seconds, runs
        count = allowed


def ipopt_loop(polar, samples, picks, start=None, tol=TOL):
    """The seconds and answer of the first few picks, up to `THEIR_SECONDS`."""
    polar.solver(tol, warm=start is not None)
    found = []
    for k in picks:
        if sum(seconds for seconds, _ in found) > THEIR_SECONDS:
            break
        row = [values[k] for values in samples.values()]
        found.append(timed(lambda row=row: polar.solve(*row, start=start, tol=tol)))
    return found


def pace(found):
    """Milliseconds and iterations for each sample that IPOPT solved."""
    solved = [(1e3 * seconds, answer.iterations) for seconds, answer in found if answer.solved]
    return np.mean(solved, axis=0) if solved else np.full(2, np.inf)


def differences(runs, picks, found):
    """The largest differences from IPOPT. Off the main island, prices need not be unique."""
    costs, prices, shares = [], [], []
    for k, (_, answer) in zip(picks, found, strict=False):
        if answer.solved:
            main = answer.island == np.bincount(answer.island).argmax()
            apart = np.abs(runs.bus.lmp[k] - answer.lmp)[main]
            costs.append(abs(runs.objective[k] / answer.cost - 1))
            prices.append(apart.max())
            shares.append((apart / np.maximum(np.abs(answer.lmp[main]), 1.0)).max())
    worst = np.max([costs, prices, shares], axis=1) if costs else np.full(3, np.nan)
    names = ("cost, relative", "price, $/MWh", "price, relative")
    return {"compared": len(costs), **dict(zip(names, worst, strict=True))}


def against_ipopt(net, samples, solver, budget):
    """A row for the speed on the samples that have a point, and one for statuses and accuracy."""
    seconds, runs = within_budget(net, samples, solver, budget)
    picks, mixed = np.flatnonzero(runs.optimal), 1e3 * seconds / len(runs)
    if 0 < len(picks) < len(runs):
        seconds, _ = whole_call(net, {name: v[picks] for name, v in samples.items()}, solver)
    ours = 1e3 * seconds / len(picks) if len(picks) else np.nan

    polar = PolarModel(net)
    anchor = polar.solve(samples["bus.pd"].mean(axis=0), samples["bus.qd"].mean(axis=0))
    cold, warm = (pace(ipopt_loop(polar, samples, picks, start)) for start in (None, anchor))
    reference = ipopt_loop(polar, samples, picks, anchor, REFERENCE_TOL)
    unproven = np.flatnonzero(~runs.optimal & (runs.status != "infeasible"))
    rescued = [answer.solved for _, answer in ipopt_loop(polar, samples, unproven)]
    speed = {
        "samples": len(picks),
        "ours": ours,
        "our iterations": runs.iterations[picks].sum() / max(len(picks), 1),
        "IPOPT cold": "{:.3g} ({:.0f})".format(*cold),
        "IPOPT warm": "{:.3g} ({:.0f})".format(*warm),
        "ratio": min(cold[0], warm[0]) / ours,
        "ours, with those without a point": mixed,
    }
    return speed, {
        "infeasible %": 100 * np.mean(runs.status == "infeasible"),
        "no point %": 100 * len(unproven) / len(runs),
        "of those, IPOPT solves": f"{sum(rescued)} of {len(rescued)}",
        "answered by": tally(runs.solver[picks]),
        **differences(runs, picks, reference),
    }


def tally(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())


def monte_carlo(arguments, outages=False):
    speeds, checks = [], []
    for case in arguments.cases or CASES:
        net = co.read(case)
        samples = load_samples(net, arguments.samples or CASES.get(case, SAMPLES))
        samples = with_outages(net, samples) if outages else samples
        speed, check = against_ipopt(net, samples, arguments.solver, arguments.seconds)
        speeds.append({"case": case, **speed})
        checks.append({"case": case, **check})
    show("Milliseconds (iterations) for each sample with a point, on one core", speeds)
    show("Statuses, and the largest differences from IPOPT", checks)


def outages(arguments):
    monte_carlo(arguments, outages=True)


def solve(model, arguments):
    chosen = {} if arguments.solver == "auto" else {"solver": arguments.solver}
    return model.solve(tol=TOL, time_limit=arguments.time_limit, **chosen)


def against_published(case, published, arguments):
    net = co.read(f"pglib_opf_{case}")
    seconds, sol = timed(lambda: solve(co.compile(net, "ac"), arguments))
    return {
        "buses": published.buses,
        "status": sol.status,
        "solver": sol.solver,
        "iterations": sol.iterations,
        "seconds": seconds,
        "above published %": 100 * (sol.objective / published.ac_cost - 1),
        "physical": bool(sol.check().physical),
        "message": sol.message,
    }


def pglib(arguments):
    """Each finished case is appended to a file in bench/results, and a second run goes on."""
    baseline, log = pglib_baseline(), f"exact-{arguments.solver}"
    if arguments.fresh:
        (RESULTS / f"{log}.jsonl").unlink(missing_ok=True)
    sizes = range(arguments.min_buses, arguments.max_buses + 1)
    cases = arguments.cases or [case for case, known in baseline.items() if known.buses in sizes]
    rows = resumable(log, cases, lambda case: against_published(case, baseline[case], arguments))
    optimal = [row for row in rows if row["status"] == "optimal" and row["physical"]]
    reached = [row for row in optimal if row["above published %"] <= 0.01]
    summary = []
    for solver in sorted({row["solver"] for row in reached}):
        own = [row for row in reached if row["solver"] == solver]
        summary.append({"solver": solver, "cases": len(own)})
        for name in ("iterations", "seconds"):
            values = [row[name] for row in own]
            summary[-1] |= {f"median {name}": np.median(values), f"most {name}": max(values)}
    show("At the published cost within 0.01%, or below it", summary)
    show("The slowest", sorted(reached, key=lambda row: -row["seconds"])[:5])
    show("The others", [row for row in rows if row not in reached])
    below = sum(row["above published %"] < -0.01 for row in reached)
    print(f"\n{len(reached)} of {len(rows)} cases reach the published cost; {below} lie below it")


def secured(arguments):
    criteria = {"contingencies": "branch", "violation_cost": VIOLATION_COST}
    solve(co.compile(co.read("demo"), "ac", **criteria), arguments).check()  # loads the kernels
    for case in arguments.cases or ["case300_ieee"]:
        net = co.read(case)
        seconds, sol = timed(lambda net=net: solve(co.compile(net, "ac", **criteria), arguments))
        yield {
            "case": case,
            "status": sol.status,
            "solver": sol.solver,
            "objective": sol.objective,
            "physical": sol.check().physical,
            "outages": len(sol.security.outages),
            "islanding": len(sol.security.islanding),
            "insecure": len(sol.security.insecure),
            "solves": sol.security.rounds,
            "seconds": seconds,
            "peak MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        }


def security(arguments):
    rows = list(secured(arguments))
    show("Exact N-1 on every branch with priced violations, compile and solve", rows, ".7g")


def load_kernels(arguments):
    demo = co.read("demo")
    solve(co.compile(demo, "ac"), arguments).check()
    some_infeasible = load_samples(demo, 4 * FEWEST, 0.9, 3.0)
    for samples in (some_infeasible, with_outages(demo, some_infeasible)):
        whole_call(demo, samples, arguments.solver)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (monte_carlo, outages, pglib, security)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--cases", nargs="+", help="in place of the part's own")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--samples", type=int, help="the most for each case")
    parser.add_argument("--seconds", type=float, default=30.0, help="the most for our call")
    parser.add_argument("--min-buses", type=int, default=0, help="for pglib")
    parser.add_argument("--max-buses", type=int, default=600, help="for pglib")
    parser.add_argument("--fresh", action="store_true", help="for pglib: forget earlier runs")
    parser.add_argument("--time-limit", type=float, help="seconds, for pglib and security")
    arguments = parser.parse_args()
    load_kernels(arguments)
    parts[arguments.part](arguments)
