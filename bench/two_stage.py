"""Benders against the extensive form, on instances that no single scenario decides."""

import argparse
import resource
import time

from bench.common import show, timed
from bench.instances import uncertain_case118, uncertain_day, uncertain_five_terminal

INSTANCES = {
    "five terminals, 500 scenarios": lambda: uncertain_five_terminal(500),
    "case118_ieee, 200 scenarios": lambda: uncertain_case118(200),
    "case30_ieee, 12 periods, 50 scenarios": lambda: uncertain_day(50),
}


def solved(build, *solver, **options):
    """Processor seconds, and the solution. A new model has kept nothing from another solve."""
    model, start = build(), time.process_time()
    sol = model.solve(*solver, **options)
    if sol.status != "optimal":
        raise SystemExit(f"{solver or options}: {sol.status}, {sol.message}")
    return time.process_time() - start, sol


def compare(name, build):
    """All on one core. The bounds and the optimum include the tie-break."""
    decomposed, benders = solved(build, method="benders", gap=1e-4)
    linked, _ = solved(build, "lanes")
    general, whole = solved(build, "clarabel")
    return {
        "problem": name,
        "lower": f"{benders.bound:.7g}",
        "extensive": f"{whole.objective + whole.tie_break:.7g}",
        "upper": f"{benders.objective + benders.tie_break:.7g}",
        "iterations": benders.iterations,
        "Benders s": f"{decomposed:.2f}",
        "lanes s": f"{linked:.2f}",
        "Clarabel s": f"{general:.1f}",
    }


def extensive():
    rows = [compare(name, build) for name, build in INSTANCES.items()]
    show("Benders at a gap of 1e-4", rows, floatfmt=".7g")


def large():
    """Run it alone: the peak is that of the whole process."""
    rows = []
    for count in (5000, 50_000):
        model, start = uncertain_five_terminal(count), time.process_time()
        seconds, sol = timed(lambda m=model: m.solve(method="benders", gap=1e-4, workers=2))
        rows.append(
            {
                "scenarios": count,
                "status": sol.status,
                "iterations": sol.iterations,
                "s": seconds,
                "processor s": time.process_time() - start,
                "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
            }
        )
    show("Benders on two workers", rows)


def load_kernels():
    for warm_up in (uncertain_five_terminal(20), uncertain_day(20, periods=2)):
        warm_up.solve(method="benders", gap=0.1)
        warm_up.solve("lanes")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (extensive, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, nargs="?", default="extensive")
    part = parts[parser.parse_args().part]
    load_kernels()
    part()
