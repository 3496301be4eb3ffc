"""Solve PGLib's hybrid AC/DC cases with Clarabel.

python -m bench.hvdc [CASE ...]
"""

import sys

import coneopf as co
from bench.common import show, timed
from coneopf.io.catalogue import case_names

# PowerModelsACDC's SOC objective, for a case with the same tables.
PUBLISHED_SOC = {"case24_7_jb": 150156.24}


def measure(case, formulation, tie_break=0.0):
    net = co.read(case)
    seconds, sol = timed(lambda: co.compile(net, formulation, tie_break=tie_break).solve())
    published = PUBLISHED_SOC.get(case) if formulation == "soc" else None
    return {
        "case": case,
        "formulation": formulation,
        "tie-break": tie_break,
        "status": sol.status,
        "objective": sol.objective,
        "seconds": seconds,
        "off published, ppm": published and 1e6 * (sol.objective / published - 1),
    }


def main(cases):
    rows = [measure(case, formulation) for case in cases for formulation in ("soc", "loop")]
    stalled = [row for row in rows if row["status"] == "inaccurate"]
    rows += [measure(row["case"], row["formulation"], tie_break=1e-4) for row in stalled]
    show("PGLib-HVDC", rows, floatfmt=("", "", "g", "", ".2f", ".2f", ".2f"))
    return any(
        row["status"] != "optimal" or abs(row["off published, ppm"] or 0) > 100
        for row in rows
        if row not in stalled
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or sorted({*case_names(dc_grids=True)} - {*case_names()})))
