"""Tables III to VI of the paper in `mtdc_benders`, on the assumed data of `five_terminal`."""

import math
import os
import time
from typing import Any

import coneopf as co
from coneopf.papers import five_terminal
from coneopf.papers.paper import Row, Table, optimal

SIZES = (10, 50, 100)
LARGE_SIZES = (500, 1000, 5000, 10_000, 50_000)
LARGEST_EXTENSIVE = 1000
GAP = 1e-4
WORKERS = min(os.cpu_count() or 1, 4)

# The paper's "single-stage" is the extensive form. That, and Benders' upper and lower bound.
PUBLISHED_III = {
    10: (320.26, 325.01, 319.69),
    50: (354.91, 356.00, 349.99),
    100: (320.06, 324.33, 319.87),
    500: (383.04, 386.13, 383.44),
    1000: (380.65, 382.77, 380.46),
    5000: (380.19, 383.33, 380.05),
    10_000: (math.nan, 378.55, 371.67),
    50_000: (math.nan, 392.03, 391.16),
}
# Extensive, serial and parallel.
PUBLISHED_IV = {
    10: (0.23, 1.94, 0.59),
    50: (0.72, 8.585, 1.841),
    100: (1.72, 11.12, 3.86),
    500: (7.66, 143.54, 39.61),
    1000: (28.74, 296.98, 70.87),
    5000: (104.05, 3387.69, 550.89),
    10_000: (184.27, 6191.58, 116.34),
    50_000: (15336.25, 54726.86, 1343.32),
}
# Deterministic, stochastic and their difference.
PUBLISHED_V = {
    10: (478.71, 320.26, 158.45),
    50: (537.46, 354.91, 182.55),
    100: (532.77, 320.06, 212.71),
    500: (7722.52, 383.04, 7339.48),
    1000: (9924.11, 380.65, 9543.46),
    5000: (56548.50, 380.19, 56168.31),
    10_000: (65960.41, 378.55, 65581.86),
    50_000: (88233.65, 392.03, 87841.62),
}
PUBLISHED_VI = {
    10: 8.00e-8,
    50: 1.20e-7,
    100: 1.59e-5,
    500: 5.39e-6,
    1000: 1.00e-6,
    5000: 1.02e-4,
    10_000: 5.49e-6,
    50_000: 1.50e-7,
}

_ASSUMED = (
    "Assumed: the DC grid, FACTS devices, farms, wind and prices. The paper omits them, so these "
    "figures cannot match its own."
)
_TABLES = {
    "III": (
        "Objective value",
        f"Benders stops at a gap of {GAP:.2%}, the paper's at 2%. The tie-break is included.",
    ),
    "IV": (
        "Computation time",
        f"Computed: wall time to compile and solve on this machine, with {WORKERS} threads in "
        "parallel. Published: GAMS and MOSEK, with 4 to 50 threads.",
    ),
    "V": (
        "Value of the stochastic solution",
        "Deterministic: thermal output planned for the mean wind. The tie-break is not included.",
    ),
    "VI": (
        "Largest feasibility gap",
        "The paper gives one gap and does not say of which equations. The mismatch is that of "
        "the exact AC equations.",
    ),
}


def tables(large: bool = False) -> list[Table]:
    # The first solve also loads the compiled kernels.
    _timed(five_terminal.sampled_scenarios(SIZES[0]), method="benders", gap=GAP)
    results = [_rows(count) for count in (SIZES + LARGE_SIZES if large else SIZES)]
    return [
        Table(
            number,
            f"{title}, on assumed data",
            [row for rows in results for row in rows[number]],
            (_ASSUMED, note),
        )
        for number, (title, note) in _TABLES.items()
    ]


def _timed(scenarios: co.Scenarios, **options: Any) -> tuple[co.Solution, float]:
    start = time.perf_counter()
    solution = optimal(five_terminal.compile(scenarios).solve(**options))
    return solution, time.perf_counter() - start


def _rows(count: int) -> dict[str, list[Row]]:
    scenarios = five_terminal.sampled_scenarios(count)
    extensive = extensive_time = math.nan
    if count <= LARGEST_EXTENSIVE:
        whole, extensive_time = _timed(scenarios)
        extensive = whole.objective + whole.tie_break
    serial_time = _timed(scenarios, method="benders", gap=GAP)[1]
    sol, parallel_time = _timed(scenarios, method="benders", gap=GAP, workers=WORKERS)
    value, check = sol.stochastic_value(workers=WORKERS), sol.check()

    def rows(
        unit: str, computed: dict[str, float], published: tuple[float, ...], decimals: int = 2
    ) -> list[Row]:
        return [
            Row(f"{count} scenarios, {label}", unit, ours, theirs, decimals)
            for (label, ours), theirs in zip(computed.items(), published, strict=True)
        ]

    upper = sol.objective + sol.tie_break
    bounds = {"extensive": extensive, "upper bound": upper, "lower bound": sol.bound}
    times = {"extensive": extensive_time, "serial": serial_time, "parallel": parallel_time}
    costs = {"deterministic": value.deterministic, "stochastic": value.stochastic, "VSS": value.vss}
    mismatch = max(check.mismatch_mw, check.mismatch_mvar) / sol.network.base_mva
    gaps = {"cone gap": check.cone_gap, "mismatch": mismatch}
    return {
        "III": rows("$/h", bounds, PUBLISHED_III[count]),
        "IV": rows("s", times, PUBLISHED_IV[count]),
        "V": rows("$/h", costs, PUBLISHED_V[count]),
        "VI": rows("pu", gaps, (PUBLISHED_VI[count], math.nan), 8),
    }
