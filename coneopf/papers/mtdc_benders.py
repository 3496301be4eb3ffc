"""Yuan, Hesamzadeh, Wogrin and Baradar: Stochastic Optimal Operation of the VSC-MTDC System with
FACTS Devices to Integrate Wind Power. Tables I and II; `mtdc_stochastic` computes the rest."""

import math
import time

import numpy as np
from numpy.typing import NDArray

import coneopf as co
from coneopf.papers import five_terminal, mtdc_stochastic
from coneopf.papers.paper import Paper, Row, Study, Table, optimal

CASES = ("case14", "case57", "case118", "case300", "case1354pegase", "case2869pegase")
EQUATIONS = ("1a", "1b", "1c", "1d", "1e", "1f")
_PRINTED_ORDER = ("1a", "1b", "1e", "1f", "1d", "1c")

# The paper's SOC-ACOPF is `loop`.
PUBLISHED_I = {
    ("case14", "loop"): (1.17e-9, 2.95e-9, 7.73e-2, 1.03e-2, 1.12e-9, 5.51e-10),
    ("case14", "dc"): (1.42e-9, 2.47e-3, 8.80e-2, 4.87e-3, 1.35e-1, 4.43e-2),
    ("case57", "loop"): (1.00e-8, 8.59e-9, 1.26e-1, 5.35e-3, 8.30e-2, 2.91e-9),
    ("case57", "dc"): (1.68e-9, 7.59e-3, 1.11e-1, 8.90e-3, 2.34e-1, 4.59e-2),
    ("case118", "loop"): (2.89e-9, 1.00e-8, 7.48e-2, 2.07e-2, 5.65e-1, 2.87e-10),
    ("case118", "dc"): (2.00e-8, 3.51e-2, 7.75e-2, 1.12e-2, 5.00e-1, 5.88e-2),
    ("case300", "loop"): (2.00e-8, 2.00e-8, 2.72e-1, 2.57e-2, 7.40e-1, 1.70e-9),
    ("case300", "dc"): (4.86e-5, 2.43e-1, 1.82e-1, 2.97e-2, 3.34, 2.09e-1),
    ("case1354pegase", "loop"): (3.30e-7, 3.11e-5, 1.70e-1, 5.34e-2, 8.78e-1, 1.32e-2),
    ("case1354pegase", "dc"): (7.00e-7, 1.95e-1, 2.31e-1, 1.88e-2, 2.73, 2.07e-1),
    ("case2869pegase", "loop"): (5.08e-6, 1.76e-5, 2.89e-1, 7.63e-2, 2.26, 1.72e-2),
    ("case2869pegase", "dc"): (4.01e-4, 2.61e-1, 2.32e-1, 2.41e-2, 2.10, 1.61e-1),
}
PUBLISHED_II = {
    "case14": {"loop": 0.08, "dc": 0.03},
    "case57": {"loop": 0.09, "dc": 0.03},
    "case118": {"loop": 0.09, "dc": 0.08},
    "case300": {"loop": 0.25, "dc": 0.09},
    "case1354pegase": {"loop": 0.76, "dc": 0.26},
    "case2869pegase": {"loop": 1.97, "dc": 1.37},
}

_GAP_NOTES = (
    "Assumed: MATPOWER's cases as shipped. The paper's SOC-ACOPF is loop.",
    "A gap is the largest difference between an equation's sides, at the model's own values:",
    "1a and 1b are the active and reactive balances, 1c and 1d the active and reactive losses,",
    "1e the voltage drop and 1f the angle. Taps, shifts and charging are included, which the",
    "paper's equations leave out. dc has voltages of 1 pu, and no losses or reactive power.",
    "The paper's columns 1c and 1d are exchanged here: their dc values fit only that way round.",
    "Not reproduced: 1e, and dc's 1b and 1f. The paper does not say how it evaluates them.",
)
_TIME_NOTE = (
    "Computed: wall time to compile and solve here, with the default solver. Published: CPU time "
    "of GAMS and MOSEK on another machine, so only the ratio of loop to dc compares."
)


def feasibility_gaps(solution: co.Solution) -> dict[str, float]:
    """The largest residual of each of equations 1a to 1f, in per unit.

    The network has buses, branches and generators only, and no scenarios.
    """
    network, flow = solution.network, solution.branch
    bus, branch, base = network.bus, network.branch, network.base_mva
    order = np.argsort(bus.id)
    f, t, g = (
        order[np.searchsorted(bus.id, ids, sorter=order)]
        for ids in (branch.from_bus, branch.to_bus, network.gen.bus)
    )
    live = bus.type != 4
    on = (branch.status > 0) & live[f] & live[t]
    f, t, r, x, charging = f[on], t[on], branch.r[on], branch.x[on], branch.b[on] / 2
    tap, vm = np.where(branch.tap == 0, 1.0, branch.tap)[on], solution.bus.vm
    vs, vr = vm[f] / tap, vm[t]
    p, p_loss, q_loss = (flow[name][on] / base for name in ("p_from", "p_loss", "q_loss"))
    if solution.formulation == "dc":
        q = np.zeros(len(p))
    else:
        q = flow.q_from[on] / base + charging * vs**2

    def at(rows: NDArray[np.intp], values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.bincount(rows, values, len(bus)), dtype=np.float64)

    p_net = (at(g, solution.gen.pg) - bus.pd - bus.gs * vm**2) / base
    q_net = (at(g, solution.gen.qg) - bus.qd + bus.bs * vm**2) / base
    q_net += at(f, charging * vs**2) + at(t, charging * vr**2)
    current, across = (p**2 + q**2) / vs**2, x * p - r * q
    residuals = (
        (p_net - at(f, p) + at(t, p - p_loss))[live],
        (q_net - at(f, q) + at(t, q - q_loss))[live],
        p_loss - r * current,
        q_loss - x * current,
        vs**2 - vr**2 - 2 * (r * p + x * q) + r * p_loss + x * q_loss,
        # Both models take the angle over the series impedance to be tap * across.
        vs * vr * np.sin(tap * across) - across,
    )
    return {
        name: float(np.abs(residual).max(initial=0.0))
        for name, residual in zip(EQUATIONS, residuals, strict=True)
    }


def reproduce(large: bool = False) -> list[Table]:
    gaps, times = [], []
    for case in CASES:
        network = co.read(case)
        for formulation, published_time in PUBLISHED_II[case].items():
            if case == CASES[0]:  # the first solve also loads the compiled kernels
                co.compile(network, formulation).solve()
            start = time.perf_counter()
            solution = co.compile(network, formulation).solve()
            label = f"{case} {formulation}"
            times.append(Row(label, "s", time.perf_counter() - start, published_time, 2))
            published = dict(zip(_PRINTED_ORDER, PUBLISHED_I[case, formulation], strict=True))
            for name, gap in feasibility_gaps(optimal(solution)).items():
                decimals = 2 - math.floor(math.log10(published[name]))
                gaps.append(Row(f"{label} {name}", "pu", gap, published[name], decimals))
    return [
        Table("I", "Largest AC feasibility gaps", gaps, _GAP_NOTES),
        Table("II", "Computation time", times, [_TIME_NOTE]),
        *mtdc_stochastic.tables(large),
    ]


PAPER = Paper(
    "mtdc-benders",
    "Yuan, Hesamzadeh, Wogrin and Baradar",
    "Stochastic Optimal Operation of the VSC-MTDC System with FACTS Devices to Integrate "
    "Wind Power",
    reproduce,
    lambda: reproduce(large=True),
    main_study=Study(
        "the five-terminal system in ten scenarios (assumed data)",
        lambda: five_terminal.compile(five_terminal.ten_scenarios()),
    ),
)
