"""`soc` on PGLib's cases, against the published gaps.

Each finished case is appended to bench/results/pglib.jsonl, and a second run goes on from there.
"""

import argparse
import resource

import coneopf as co
from bench.common import pglib_baseline, resumable, show, timed


def measure(case, published):
    net = co.read(f"pglib_opf_{case}")
    seconds, sol = timed(lambda: co.compile(net, "soc").solve())
    return {
        "buses": published.buses,
        "status": sol.status,
        "iterations": sol.iterations,
        "seconds": seconds,
        "gap": 100 * (1 - sol.objective / published.ac_cost),
        "published": published.soc_gap,
        "bound below by": 1 - sol.bound / sol.objective if published.buses <= 3000 else None,
        "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "message": sol.message,
    }


def matches(row, published):
    """The published gap is rounded up to 0.01, and the AC cost to five digits."""
    rounding = 100 * 0.5 * 10.0 ** (int(f"{published.ac_cost:e}".split("e")[1]) - 4)
    rounding /= published.ac_cost
    return -0.01 - rounding <= row["gap"] - row["published"] <= rounding


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=600)
    limits = parser.parse_args()
    baseline = pglib_baseline()
    cases = [c for c, p in baseline.items() if limits.min_buses <= p.buses <= limits.max_buses]
    rows = resumable("pglib", cases, lambda case: measure(case, baseline[case]))
    optimal = [row for row in rows if row["status"] == "optimal"]
    exact = [row for row in optimal if matches(row, baseline[row["case"]])]
    near = [row for row in optimal if abs(row["gap"] - row["published"]) <= 0.02]
    show("Not equal to the published gap", [r for r in rows if r not in exact], floatfmt=".4g")
    retried = [row["message"] for row in rows if "retried" in row["message"]]
    print(f"\n{len(retried)} retried")
    if bounds := [row["bound below by"] for row in rows if row["bound below by"] is not None]:
        close = sum(abs(below) <= 1e-5 for below in bounds)
        print(f"The bound is within 1e-5 of the objective on {close} of {len(bounds)} cases")
    print(
        f"\n{len(rows)} cases: {len(optimal)} optimal, {len(near)} within 0.02 points, "
        f"{len(exact)} equal to the published gap within its rounding"
    )
