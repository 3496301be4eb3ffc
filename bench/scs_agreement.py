"""SCS against Clarabel, both at their default tolerance, on PGLib's cases up to 118 buses."""

import coneopf as co
from bench.common import pglib_baseline, show


def compare(case, formulation):
    model = co.compile(co.read(f"pglib_opf_{case}"), formulation)
    clarabel, scs = model.solve("clarabel"), model.solve("scs")
    return {
        "case": case,
        "formulation": formulation,
        "Clarabel": clarabel.status,
        "SCS": scs.status,
        "difference": abs(scs.objective / clarabel.objective - 1),
        "SCS iterations": scs.iterations,
        "SCS s": scs.solve_time,
    }


if __name__ == "__main__":
    cases = [case for case, published in pglib_baseline().items() if published.buses <= 118]
    rows = [compare(case, formulation) for case in cases for formulation in ("loop", "soc", "dc")]
    misses = [row for row in rows if row["Clarabel"] != row["SCS"] or row["difference"] > 1e-4]
    show(f"Misses among {len(rows)} problems", misses)
    worst = max(row["difference"] for row in rows if row["Clarabel"] == row["SCS"] == "optimal")
    print(f"\nLargest difference where both are optimal: {worst:.1e}")
