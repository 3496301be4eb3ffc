"""N-1 under dc with priced violations: screening against listing every outage, and a large case."""

import argparse
import resource

import coneopf as co
from bench.common import show, timed

VIOLATION_COST = 1000.0


def study(net, contingencies, method="auto"):
    def run():
        model = co.compile(net, "dc", contingencies=contingencies, violation_cost=VIOLATION_COST)
        return model.solve(method=method)

    seconds, sol = timed(run)
    return {
        "method": method,
        "status": sol.status,
        "objective": f"{sol.objective:.8g}",
        "outages": len(sol.security.outages),
        "islanding": len(sol.security.islanding),
        "insecure": len(sol.security.insecure),
        "solves": sol.security.rounds,
        "seconds": seconds,
    }


def screening():
    net = co.read("case300_ieee")
    rows = [study(net, "n-1", method) for method in ("auto", "extensive")]
    show("N-1 of case300_ieee, compile and solve", rows)
    print(f"\nScreening is {rows[1]['seconds'] / rows[0]['seconds']:.1f} times as fast.")


def large():
    row = study(co.read("case1354_pegase"), "branch")
    row["peak MiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    show("Every branch outage of case1354_pegase", [row])


if __name__ == "__main__":
    parts = {"screening": screening, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    study(co.read("demo"), "n-1")  # loads the kernels
    part()
