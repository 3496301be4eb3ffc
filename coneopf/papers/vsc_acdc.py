"""Baradar, Hesamzadeh and Ghandhari: Second-Order Cone Programming for Optimal Power Flow in
VSC-Type AC-DC Grids.

Equation 39 divides each loss by 1 + epsilon, which understates losses, so coneopf has no such
option. Dividing r and x instead is not equivalent, because it also shrinks the voltage drops.
tests/papers/test_vsc_acdc.py matches Table III with epsilon = 0.01 in a separate CVXPY model.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import coneopf as co
from coneopf.papers.paper import NotSolvedError, Paper, Row, Study, Table, optimal

ASSUMED_RESISTANCE = 1e-4  # pu, for the 30-bus branches that have none
CONVERTER_BUSES = (2, 6, 5, 1, 15, 30)
# The paper gives no DC data. These values are fitted to its Tables IV to VII.
FITTED_LINES = ((1, 2, 0.06), (1, 3, 0.04), (4, 5, 0.038), (4, 6, 0.045))  # from, to, r in pu
FITTED_CONVERTER_LOSS = 0.1  # MW
FITTED_DC_VOLTAGE = (0.94, 1.06)


class _Dispatch(NamedTuple):
    pg: Sequence[float]
    qg: Sequence[float]
    decimals: int


# The paper's SOCP columns. Keys that are numbers are ratings in MVA.
PUBLISHED_I = {"case14": 5370.25, "case_ieee30": 5924.42, "case57": 25327.76}
PUBLISHED_II = {
    80: {"cost": 6031.669, "active loss": 12.239, "reactive loss": 51.611},
    60: {"cost": 6606.892, "active loss": 9.198, "reactive loss": 40.612},
    30: {"cost": 8662.134, "active loss": 3.159, "reactive loss": 16.671},
}
PUBLISHED_III = _Dispatch((156.221, 140, 0, 0, 0, 0), (0, 7.868, 33.607, 39.444, 15.929, 24), 3)
PUBLISHED_III_TOTALS = {
    "cost": 5924.421,
    "active loss": 12.821,
    "reactive loss": 53.601,
    "active generation": 296.221,
    "reactive generation": 120.848,
    "shunts and charging": 58.954,
}
# The paper's STRD columns, which are AC optimal power flows, and its load-flow rows.
PUBLISHED_I_AC = {"case14": 5370.31, "case_ieee30": 5926.87, "case57": 25352.88}
PUBLISHED_II_AC = {
    80: {"cost": 6063.91, "active loss": 12.05, "reactive loss": 50.97},
    60: {"cost": 6690.18, "active loss": 8.83, "reactive loss": 39.11},
    30: {"cost": 8692.26, "active loss": 3.12, "reactive loss": 16.54},
}
PUBLISHED_II_LOAD_FLOW = {80: (12.241, 51.64), 60: (9.199, 40.63), 30: (3.156, 16.66)}  # MW, MVAr
PUBLISHED_III_AC = _Dispatch((156.34, 140, 0, 0, 0, 0), (0, 8.11, 34.63, 38.67, 16.01, 24), 2)
PUBLISHED_III_AC_TOTALS = {
    "cost": 5926.87,
    "active loss": 12.94,
    "reactive loss": 54.17,
    "active generation": 296.34,
    "reactive generation": 121.42,
    "shunts and charging": 59.95,
}
PUBLISHED_IV = _Dispatch((150.44, 140, 0, 0, 0, 0), (0, 4.72, 6.24, 27.62, 9.53, 12.43), 2)
PUBLISHED_VI = {
    50: {
        "cost": 5808.94,
        "active loss": 5.39,
        "reactive loss": 20.86,
        "active generation": 290.45,
        "reactive generation": 60.56,
        "shunts and charging": 60.60,
        "converters' reactive output": 25.89,
        "DC line loss": 1.06,
    },
    100: {
        "cost": 5798.57,
        "active loss": 3.82,
        "reactive loss": 14.19,
        "active generation": 289.92,
        "reactive generation": 36.16,
        "shunts and charging": 61.19,
        "converters' reactive output": 43.00,
        "DC line loss": 2.10,
    },
}
# Each converter's DC voltage, p and q.
PUBLISHED_VII = {
    50: (
        (1.06, -50.00, 0),
        (1.05, 12.33, 1.73),
        (1.05, 36.79, 17.86),
        (1.06, -49.56, -6.63),
        (1.05, 32.49, 9.43),
        (1.05, 16.29, 3.49),
    ),
    100: (
        (1.06, -79.96, 17.31),
        (1.05, 25.74, 2.68),
        (1.04, 52.53, 26.89),
        (1.06, -59.91, -17.45),
        (1.05, 40.44, 10.07),
        (1.05, 18.45, 3.49),
    ),
}

_EPSILON = (
    "The paper's 30-bus value needs epsilon = 0.01 in its eq. 39, which understates every loss "
    "by 1%. Here epsilon is 0."
)
_AC = "AC is the paper's STRD, computed by recover(). It keeps the zero resistances."
_FITTED = "Fitted: the DC resistances, DC voltage limits and converter losses are not published."
_SHARED_Q = "At buses 1, 2 and 5 only the sum of the generator's and the converter's q is unique."


def ac_network(case: str, zero_resistance: float = ASSUMED_RESISTANCE) -> co.Network:
    """One of Table I's MATPOWER cases, with linear costs."""
    network = co.read(case).set({"gen.c2": 0.0})
    if case == "case57":  # infeasible without its taps
        return network
    if case == "case_ieee30":
        r = network.branch.r
        network = network.set({"branch.r": np.where(r == 0, zero_resistance, r)})
    return network.set({"branch.tap": 1.0})


def hybrid_network(rating: float) -> co.Network:
    """The 30-bus case with two fitted three-terminal DC grids, and converters of this MVA."""
    from_bus, to_bus, resistance = zip(*FITTED_LINES, strict=True)
    dc_buses, (vmin, vmax) = range(1, len(CONVERTER_BUSES) + 1), FITTED_DC_VOLTAGE
    return (
        ac_network("case_ieee30")
        .add("dc_bus", id=dc_buses, vmin=vmin, vmax=vmax)
        .add("dc_branch", from_bus=from_bus, to_bus=to_bus, r=resistance)
        .add(
            "vsc", bus=CONVERTER_BUSES, dc_bus=dc_buses, rating=rating, loss0=FITTED_CONVERTER_LOSS
        )
    )


def reproduce() -> list[Table]:
    conic = {case: _solve(ac_network(case)) for case in PUBLISHED_I}
    exact = {case: _solve_exactly(ac_network(case, 0.0)) for case in PUBLISHED_I_AC}
    hybrid = {rating: _solve(hybrid_network(rating)) for rating in PUBLISHED_VI}
    dispatch = _dispatch(conic["case_ieee30"], exact["case_ieee30"])
    return [_costs(conic, exact), _congestion(), dispatch, *_dc_grids(hybrid)]


def _solve(network: co.Network) -> co.Solution:
    return optimal(co.compile(network, ratings="receiving").solve())


def _solve_exactly(network: co.Network) -> co.Solution:
    return optimal(optimal(co.compile(network).solve()).recover())


def _costs(conic: Mapping[str, co.Solution], exact: Mapping[str, co.Solution]) -> Table:
    marks = {"case57": " (not reproduced)"}
    rows = [
        Row(f"{case} {name}{marks.get(case, '')}", "$/h", solutions[case].objective, cost, 2)
        for name, solutions, published in (
            ("cost", conic, PUBLISHED_I),
            ("AC cost", exact, PUBLISHED_I_AC),
        )
        for case, cost in published.items()
    ]
    notes = [
        "Assumed: MATPOWER's cases with the linear cost term only; taps of 1 except in case57.",
        f"Assumed: every zero resistance of case_ieee30 is {ASSUMED_RESISTANCE} pu.",
        _EPSILON,
        _AC,
        "Not reproduced: no data were found that give the paper's 57-bus values.",
    ]
    return Table("I", "Cost of three IEEE systems", rows, notes)


def _congestion() -> Table:
    network, rows = ac_network("case_ieee30"), []
    for rating, published in PUBLISHED_II.items():
        rated = network.set({"branch.rate_a": rating})
        solution, exact = _solve(rated), _solve_exactly(rated)
        rows += _total_rows(solution, published, 3, f"{rating} MVA: ")
        rows += _load_flow_rows(solution, *PUBLISHED_II_LOAD_FLOW[rating], f"{rating} MVA: ")
        rows += _total_rows(exact, PUBLISHED_II_AC[rating], 2, f"{rating} MVA: AC ")
    notes = [
        "Assumed: a rating limits only the series flow at the receiving end, and epsilon is 0.",
        "The load flow holds the generators' active power and voltage; bus 1 is the slack.",
        "AC is the paper's STRD. It rates both terminals of the same network.",
    ]
    return Table("II", "The 30-bus system with congested lines", rows, notes)


def _load_flow_rows(solution: co.Solution, p_loss: float, q_loss: float, prefix: str) -> list[Row]:
    flow = solution.power_flow()
    if not flow.converged:
        raise NotSolvedError(f"{solution.network.name}: the load flow did not converge")
    return [
        Row(f"{prefix}load flow active loss", "MW", flow.branch.p_loss.sum(), p_loss, 3),
        Row(f"{prefix}load flow reactive loss", "MVAr", flow.branch.q_loss.sum(), q_loss, 2),
    ]


def _dispatch(solution: co.Solution, exact: co.Solution) -> Table:
    rows = _generator_rows(solution, PUBLISHED_III) + _total_rows(solution, PUBLISHED_III_TOTALS, 3)
    rows += _generator_rows(exact, PUBLISHED_III_AC, "AC ")
    rows += _total_rows(exact, PUBLISHED_III_AC_TOTALS, 2, "AC ")
    misprint = "The published AC shunts of 59.95 are a misprint: the other totals need 58.95 MVAr."
    return Table("III", "Dispatch of the 30-bus system", rows, [_EPSILON, _AC, misprint])


def _dc_grids(solutions: Mapping[int, co.Solution]) -> list[Table]:
    dispatch = _generator_rows(solutions[50], PUBLISHED_IV, "50 MVA: ")
    dispatch += _total_rows(solutions[100], PUBLISHED_VI[100], 2, "100 MVA: ")
    dispatch_notes = [
        'The paper\'s column "WO" is Table III. Its generators in column "W" match the 50 MVA run.',
        _FITTED,
        _SHARED_Q,
    ]
    totals, converters = [], []
    for rating, solution in solutions.items():
        totals += _total_rows(solution, PUBLISHED_VI[rating], 2, f"{rating} MVA: ")
        converters += _converter_rows(solution, PUBLISHED_VII[rating], f"{rating} MVA: ")
    full_size, notes = _converter_rows(solutions[100], PUBLISHED_VII[100]), [_FITTED, _SHARED_Q]
    return [
        Table("IV", "Dispatch with two DC grids (fitted data)", dispatch, dispatch_notes),
        Table("V", "Converters of 100 MVA (fitted data)", full_size, notes),
        Table("VI", "Totals by converter rating (fitted data)", totals, notes),
        Table("VII", "Converters by rating (fitted data)", converters, notes),
    ]


def _total_rows(
    solution: co.Solution, published: Mapping[str, float], decimals: int, prefix: str = ""
) -> list[Row]:
    branch, gen, network = solution.branch, solution.gen, solution.network
    charging = (branch.q_loss - branch.q_from - branch.q_to).sum()
    totals = {
        "cost": ("$/h", solution.objective),
        "active loss": ("MW", branch.p_loss.sum()),
        "reactive loss": ("MVAr", branch.q_loss.sum()),
        "active generation": ("MW", gen.pg.sum()),
        "reactive generation": ("MVAr", gen.qg.sum()),
        "shunts and charging": ("MVAr", network.bus.bs @ solution.bus.vm**2 + charging),
    }
    if len(network.vsc):
        totals["converters' reactive output"] = ("MVAr", solution.vsc.q.sum())
        totals["DC line loss"] = ("MW", solution.dc_branch.p_loss.sum())
    return [Row(prefix + name, *totals[name], value, decimals) for name, value in published.items()]


def _generator_rows(solution: co.Solution, published: _Dispatch, prefix: str = "") -> list[Row]:
    buses = solution.network.gen.bus
    return [
        Row(f"{prefix}{name} at bus {bus}", unit, ours, theirs, published.decimals)
        for name, unit, values in (("pg", "MW", published.pg), ("qg", "MVAr", published.qg))
        for bus, ours, theirs in zip(buses, solution[f"gen.{name}"], values, strict=True)
    ]


def _converter_rows(
    solution: co.Solution, published: Sequence[tuple[float, float, float]], prefix: str = ""
) -> list[Row]:
    rows = []
    for index, (voltage, p, q) in enumerate(published):
        name = f"{prefix}D{index + 1}"
        rows += [
            Row(f"{name} voltage", "pu", solution.dc_bus.vm[index], voltage, 2),
            Row(f"{name} p", "MW", solution.vsc.p[index], p, 2),
            Row(f"{name} q", "MVAr", solution.vsc.q[index], q, 2),
        ]
    return rows


PAPER = Paper(
    "vsc-acdc",
    "Baradar, Hesamzadeh and Ghandhari",
    "Second-Order Cone Programming for Optimal Power Flow in VSC-Type AC-DC Grids",
    reproduce,
    main_study=Study(
        "the 30-bus system with two DC grids and converters of 50 MVA (fitted data)",
        lambda: co.compile(hybrid_network(50), ratings="receiving"),
    ),
)
