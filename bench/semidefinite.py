"""Certified gaps of `sdp` beside those of `soc`, to the cost of the recovered point.

Each finished case is appended to bench/results/semidefinite.jsonl, and a second run goes on.
"""

import argparse

import coneopf as co
from bench.common import pglib_baseline, resumable, show, timed


def measure(case, published):
    net, row = co.read(f"pglib_opf_{case}"), {"buses": published.buses}
    for name in ("soc", "sdp"):
        seconds, sol = timed(lambda name=name: co.compile(net, name).solve())
        row |= {f"{name} s": seconds, f"{name} bound": sol.bound}
    exact = sol.recover()
    found = exact.status == "optimal"
    cost = exact.objective if found else published.ac_cost
    gaps = {f"{name} gap": 100 * (1 - row.pop(f"{name} bound") / cost) for name in ("soc", "sdp")}
    return row | gaps | {"status": sol.status, "cost from": "recovery" if found else "PGLib"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=300)
    most, baseline = parser.parse_args().max_buses, pglib_baseline()
    cases = [case for case, published in baseline.items() if published.buses <= most]
    co.compile(co.read("demo"), "sdp").solve()  # loads the kernels
    rows = resumable("semidefinite", cases, lambda case: measure(case, baseline[case]))
    show("Certified gaps in %", rows, floatfmt=".3g")
    for name in ("soc", "sdp"):
        gaps = [row[f"{name} gap"] for row in rows]
        under = [sum(gap < limit for gap in gaps) for limit in (1, 0.01, 0)]
        print("{}: of {}, {} under 1%, {} under 0.01%, {} below 0".format(name, len(gaps), *under))
