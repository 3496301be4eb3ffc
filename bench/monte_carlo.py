"""The whole `solve_many` call, with set-up, checks and fallbacks, against other ways to loop."""

import argparse
import importlib.util
import os
import resource
import time
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from coneopf.output import solve_to_parquet, write_results

os.environ["RAYON_NUM_THREADS"] = "1"  # holds Moreau to one core

import numpy as np

import coneopf as co
from bench import loops
from bench.common import first, load_samples, race, show, timed
from coneopf.papers import five_terminal as mtdc

TOL = 1e-7
# The case, the range of the common load factor, and how many samples lanes and the others get.
ROWS = [
    ("case30_ieee", (0.9, 1.0), 10_000, 100),
    ("case118_ieee", (0.9, 1.0), 2000, 20),
    ("case500_goc", (0.9, 1.0), 1000, 6),
    ("case1354_pegase", (0.9, 1.0), 400, 3),
    ("case2869_pegase", (0.9, 1.0), 128, 2),
    ("case30_ieee", (0.6, 1.2), 1000, 200),
]


def against_clarabel(model, samples, few):
    """Milliseconds for each sample in lanes and in a bare Clarabel loop, and lanes' runs."""
    runs, iterations = [], []
    bare = loops.clarabel_loop(model, first(samples, few), TOL)
    ours, theirs = race(
        lambda: runs.append(model.solve_many(samples, "lanes", TOL, keep=["bus.lmp"])),
        lambda: iterations.append(bare()),
        rounds=2,
    )
    ours, theirs = 1e3 * ours / len(runs[0]), 1e3 * theirs / few
    return {
        "lanes ms": ours,
        "lanes iterations": runs[0].iterations.mean(),
        "fallbacks %": 100 * np.mean(runs[0].solver != "lanes"),
        "infeasible %": 100 * np.mean(runs[0].status == "infeasible"),
        "Clarabel ms": theirs,
        "Clarabel iterations": iterations[0],
        "ratio": theirs / ours,
    }


def speed():
    rivals = {"CVXPY": (loops.cvxpy_loop, TOL), "SCS at 1e-5": (loops.scs_loop, 1e-5)}
    if importlib.util.find_spec("moreau"):
        rivals["Moreau"] = (loops.moreau_batch, TOL)
    rows = []
    for case, loads, many, few in ROWS:
        model = co.compile(co.read(case))
        samples = load_samples(model.network, many, *loads)
        row = {"case": case, "loads": loads, **against_clarabel(model, samples, few)}
        for name, (set_up, tol) in rivals.items():
            call = set_up(model, first(samples, few), tol)
            if name == "CVXPY":
                call()  # its first solve compiles the problem
            start = time.process_time()
            iterations = call()
            row[name] = f"{1e3 * (time.process_time() - start) / few:.3g} ({iterations:.0f})"
        rows.append(row)
    show("Milliseconds (iterations) for each sample, on one core", rows)


def five_terminal():
    """Only b varies. Shedding is off, since it would put each load's power factor into A."""
    model, many, few = mtdc.compile(first_stage=(), shed_cost=None), 10_000, 100
    net = model.network
    wind = net.wind.rating * np.random.default_rng(1).uniform(0.05, 0.85, (many, len(net.wind)))
    samples = {**load_samples(net, many), "wind.available": wind}
    row = {"case": net.name, **against_clarabel(model, samples, few)}
    show("Milliseconds (iterations) for each sample, on one core", [row])


def overheads():
    rows = []
    for case, many, few in (("case30_ieee", 40_000, 128), ("case118_ieee", 6000, 24)):
        model = co.compile(co.read(case))
        samples = load_samples(model.network, many)
        rows.append({"case": case, **_overheads(model, samples, first(samples, few))})
    show("Threads, and the cost of the batch path", rows, floatfmt=".3f")


def _overheads(model, many, few):
    def call(samples, solver, workers):
        return lambda: model.solve_many(samples, solver, TOL, workers=workers, keep=["bus.lmp"])

    one, two = race(call(many, "lanes", 1), call(many, "lanes", 2), rounds=5)
    bare, alone, both = race(
        loops.clarabel_loop(model, few, TOL, whole=True),
        call(few, "clarabel", 1),
        call(few, "clarabel", 2),
        rounds=15,
    )
    return {
        "lanes: 2 workers / 1": one / two,
        "Clarabel: 2 workers / 1": alone / both,
        "solve_many / bare Clarabel": alone / bare,
    }


def agreement():
    cases = (
        "case5_pjm case14_ieee__api case24_ieee_rts__api case30_ieee case30_as__sad "
        "case39_epri__api case57_ieee case60_c__api case73_ieee_rts__api case89_pegase "
        "case118_ieee case162_ieee_dtc"
    )
    rows = []
    for seed, case in enumerate(cases.split()):
        model = co.compile(co.read(f"pglib_opf_{case}"), "soc" if seed % 4 == 3 else "loop")
        samples = load_samples(model.network, 840, seed=seed)
        ours, theirs = (
            model.solve_many(samples, s, TOL, workers=2, keep=[]) for s in ("lanes", "clarabel")
        )
        recut = model.solve_many(samples, "lanes", TOL, keep=[], chunk_size=37)
        rows.append(
            {
                "case": case,
                "optimal": int(theirs.optimal.sum()),
                "statuses differ": int(np.sum(ours.status != theirs.status)),
                "objectives differ by": np.nanmax(np.abs(ours.objective / theirs.objective - 1)),
                "feasible fallbacks": int(np.sum(ours.optimal & (ours.solver != "lanes"))),
                "other chunks differ by": np.nanmax(np.abs(ours.objective / recut.objective - 1)),
            }
        )
    show(f"lanes against Clarabel on {840 * len(rows)} samples", rows)


def million():
    """Run it alone: the peak is that of the whole process."""
    model = co.compile(co.read("case30_ieee"))
    chunks = (load_samples(model.network, 10_000, seed=seed) for seed in range(100))
    seconds, runs = timed(lambda: model.solve_many(chunks, tol=TOL, workers=2, keep=[]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{runs}\n{seconds:.1f} s on two workers, peak {peak:.2f} GiB")


def parquet():
    """Every result of every sample goes to disk. The peak is that of the process so far."""
    model, rows = co.compile(co.read("case30_ieee")), []
    for count in (100_000, 1_000_000):
        tables = (load_samples(model.network, 10_000, seed=seed) for seed in range(count // 10_000))
        with TemporaryDirectory() as folder:
            stream = partial(solve_to_parquet, model, tables, folder, tol=TOL, workers=2)
            seconds, runs = timed(stream)
            summary, _ = timed(partial(write_results, runs, Path(folder, "results")))
            size = sum(path.stat().st_size for path in Path(folder).glob("*.parquet")) / 2**30
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        times = {"solve, s": seconds, "summarise, s": summary}
        rows.append({"samples": count, **times, "Parquet, GiB": size, "peak, GiB": peak})
    show("Streaming case30_ieee to Parquet on two workers", rows)


if __name__ == "__main__":
    every = (speed, five_terminal, overheads, agreement, million, parquet)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    parts[parser.parse_args().part]()
