"""Benders against the extensive form, and at 50,000 scenarios, on the five-terminal case."""

import argparse
import resource

import numpy as np

import coneopf as co
from bench.common import show, timed
from coneopf.papers import five_terminal


def five_terminals(count):
    return five_terminal.compile(five_terminal.sampled_scenarios(count, 0))


def case118(count=200):
    net = co.read("case118").add("wind", bus=[10, 49, 80], rating=300, cost=1.0)
    wind = co.Scenarios({"wind.available": np.random.default_rng(0).uniform(0, 300, (count, 3))})
    return co.compile(net, scenarios=wind, first_stage=["gen.pg"], shed_cost=1000, tie_break=0.01)


def compare(name, model):
    """Both on one core. The bounds and the optimum include the tie-break."""
    ours, benders = timed(lambda: model.solve(method="benders", gap=1e-4))
    theirs, whole = timed(model.solve)
    return {
        "problem": name,
        "lower": benders.bound,
        "extensive": f"{whole.objective + whole.tie_break:.4f} ({whole.status})",
        "upper": f"{benders.objective + benders.tie_break:.4f} ({benders.status})",
        "iterations": benders.iterations,
        "Benders s": ours,
        "extensive s": theirs,
        "ratio": theirs / ours,
    }


def extensive():
    rows = [compare(f"{count} scenarios", five_terminals(count)) for count in (10, 100, 500, 2000)]
    rows.append(compare("case118, 200 scenarios", case118()))
    show("Benders at a gap of 1e-4", rows, floatfmt=".7g")


def large():
    """Run it alone: the peak is that of the whole process."""
    rows = []
    for count in (5000, 50_000):
        model = five_terminals(count)
        seconds, sol = timed(lambda m=model: m.solve(method="benders", gap=1e-4, workers=2))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        figures = {"iterations": sol.iterations, "gap": sol.gap, "s": seconds, "peak GiB": peak}
        rows.append({"scenarios": count, "status": sol.status, **figures})
    show("Benders on two workers", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (extensive, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    five_terminals(100).solve(method="benders")  # loads the kernels
    part()
