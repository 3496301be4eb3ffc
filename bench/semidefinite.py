"""Certified gaps of `sdp` beside those of `soc`.

cliques: by `max_clique`, to PGLib's published cost.
pglib: to the cost of the recovered point. Each finished case is appended to
bench/results/semidefinite.jsonl, and a second run goes on from there.
"""

import argparse

import coneopf as co
from bench.common import pglib_baseline, resumable, show, timed

CASES = ("case5_pjm", "case30_ieee", "case118_ieee", "case118_ieee__api", "case300_ieee")
CASES += ("case500_goc", "case1354_pegase")


def cliques(baseline, most):
    rows = []
    for case in (case for case in CASES if baseline[case].buses <= most):
        net, row = co.read(f"pglib_opf_{case}"), {"case": case}
        for title, size in {"soc": None, "up to 3": 3, "up to 5": 5, "all": None}.items():
            options = {"formulation": "soc" if title == "soc" else "sdp", "max_clique": size}
            seconds, bound = timed(lambda n=net, o=options: co.compile(n, **o).solve().bound)
            row[title] = 100 * (1 - bound / baseline[case].ac_cost)
        rows.append(row | {"seconds for all": seconds})
    show("Certified gaps in % to the published cost", rows, floatfmt=".2f")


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


def pglib(baseline, most):
    cases = [case for case, published in baseline.items() if published.buses <= most]
    rows = resumable("semidefinite", cases, lambda case: measure(case, baseline[case]))
    show("Certified gaps in %", rows, floatfmt=".3g")
    for name in ("soc", "sdp"):
        gaps = [row[f"{name} gap"] for row in rows]
        under = [sum(gap < limit for gap in gaps) for limit in (1, 0.01, 0)]
        print("{}: of {}, {} under 1%, {} under 0.01%, {} below 0".format(name, len(gaps), *under))


if __name__ == "__main__":
    parts = {"cliques": cliques, "pglib": pglib}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--max-buses", type=int, default=1354)
    arguments = parser.parse_args()
    assert co.compile(co.read("demo"), "sdp").solve().bound > 0  # loads the kernels
    parts[arguments.part](pglib_baseline(), arguments.max_buses)
