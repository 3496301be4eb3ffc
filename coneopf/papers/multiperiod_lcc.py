"""Rabiee and Soroudi: multi-period dispatch with DFIG wind farms behind LCC-HVDC links."""

from typing import Any, NamedTuple

import numpy as np

import coneopf as co
from coneopf.papers.paper import Paper, Row, Study, Table, optimal

# Table VI, with both poles' lines in r.
LINK: dict[str, Any] = {
    "pmax": 1000,
    "vd_min": 450,
    "vd_max": 550,
    "ac_kv": 220,
    "r": 20,
    "rc": 6,
    "bridges": 4,
    "alpha_min": 0.08,
    "alpha_max": 0.35,
    "tap_min": 0.3,
    "tap_max": 0.7,
}
FARM_MW, LANDING_BUSES = 1000, (10, 80)
POOL_BUS, POOL_PRICE = 69, 8.0
LOAD_LEVELS: tuple[float, ...] = (0.9, 1.0, 0.8)
# Table IV: the available wind in percent, and the hours of a year that give its probability.
WIND_SCENARIOS: tuple[tuple[float, int], ...] = (
    (100.00, 687),
    (94.97, 219),
    (84.97, 286),
    (74.98, 395),
    (64.98, 439),
    (54.98, 677),
    (44.99, 799),
    (34.99, 983),
    (19.99, 908),
    (15.00, 984),
    (5.00, 579),
    (0.00, 1804),
)
ASSUMED_POOL_MW = 200
ASSUMED_FILTER_MVAR, ASSUMED_COMPENSATION_MVAR = 100, 200
ASSUMED_TAPS = (0.9, 1.1)
# Without wind the links must stay idle, which only the sequence of conic solves copes with.
RECOVERY_SOLVER = "clarabel"


class _Schedule(NamedTuple):
    """A row of Table III. The first four figures decide the others."""

    p_r: float
    vd_r: float
    alpha_r: float
    alpha_i: float
    vd_i: float
    p_i: float
    q_r: float
    q_i: float


PUBLISHED_III = {
    "HVDC2 s1 T1": _Schedule(529.83, 549.63, 0.35, 0.08, 530.35, 511.25, 254.46, 158.53),
    "HVDC2 s2 T3": _Schedule(527.86, 548.58, 0.08, 0.08, 529.34, 509.35, 160.93, 157.95),
    "HVDC1 s6 T1": _Schedule(153.01, 518.45, 0.08, 0.35, 512.55, 151.27, 28.26, 61.40),
}
# By period, then by link.
PUBLISHED_II = {
    "tap_r": ((0.456, 0.493), (0.476, 0.489), (0.476, 0.475)),
    "tap_i": ((0.450, 0.460), (0.451, 0.462), (0.449, 0.456)),
}
PUBLISHED_THERMAL_COST, PUBLISHED_POOL_COST = 161704.554, 4242.288


def reproduce() -> list[Table]:
    exact = optimal(study().solve()).recover(solver=RECOVERY_SOLVER)
    return [link_schedules(), dispatch_table(optimal(exact))]


def link_schedules() -> Table:
    rows = []
    for name, row in PUBLISHED_III.items():
        # A link has one range of firing angles, so each end is read from a link at its own angle.
        at = {alpha: _lone_link(row, alpha).lcc for alpha in {row.alpha_r, row.alpha_i}}
        rectifier, inverter = at[row.alpha_r], at[row.alpha_i]
        rows += [
            Row(f"{name} inverter DC voltage", "kV", inverter.vd_i[0], row.vd_i, 2),
            Row(f"{name} inverter power", "MW", inverter.p_i[0], row.p_i, 2),
            Row(f"{name} rectifier reactive power", "MVAr", rectifier.q_r[0], row.q_r, 2),
            Row(f"{name} inverter reactive power", "MVAr", inverter.q_i[0], row.q_i, 2),
        ]
    note = "Given, as printed: the rectifier's power and DC voltage, and both firing angles."
    return Table("III", "Schedules of the HVDC links", rows, [note])


def _lone_link(row: _Schedule, alpha: float) -> co.Solution:
    """A link between two stiff buses. The least loss puts the rectifier at vd_max."""
    given = {"pmin": row.p_r, "pmax": row.p_r, "vd_max": row.vd_r}
    angles = {"alpha_min": alpha, "alpha_max": alpha}
    network = co.Network.from_tables(
        {
            "bus": {"id": [1, 2], "type": 3, "vmin": 1.0, "vmax": 1.0},
            "gen": {"bus": [1, 2], "pmin": -1e3, "pmax": 1e3, "qmin": -1e3, "qmax": 1e3},
            "lcc": {"from_bus": [1], "to_bus": [2], **LINK, **given, **angles},
        },
        name="one LCC link",
    )
    return optimal(optimal(co.compile(network, "soc", "loss").solve()).recover())


def study() -> co.Model:
    """The 118-bus study of section III."""
    network = _network()
    percent, hours = np.array(WIND_SCENARIOS).T
    available = np.outer(percent / 100, network.wind.rating)
    levels = np.array(LOAD_LEVELS)[:, None]
    return co.compile(
        network,
        "soc",
        scenarios=co.Scenarios({"wind.available": available}, hours / hours.sum()),
        periods=co.Periods({"bus.pd": network.bus.pd * levels, "bus.qd": network.bus.qd * levels}),
        first_stage={
            "gen.pg": None,
            "bus.vm": np.isin(network.bus.id, network.gen.bus),
            "branch.tap": network.branch.tap_max > 0,
            "lcc.tap_r": None,
            "lcc.tap_i": None,
        },
    )


def _network() -> co.Network:
    case = co.read("case118")
    transformer = ~np.isin(case.branch.tap, (0.0, 1.0))
    low, high = (np.where(transformer, limit, 0.0) for limit in ASSUMED_TAPS)
    offshore = case.bus.id.max() + 1 + np.arange(len(LANDING_BUSES))
    reactive: dict[str, Any] = {}
    for end in "ri":
        reactive[f"filter_{end}"] = ASSUMED_FILTER_MVAR
        reactive[f"qmin_{end}"] = -ASSUMED_COMPENSATION_MVAR
        reactive[f"qmax_{end}"] = ASSUMED_COMPENSATION_MVAR
    return (
        case.set({"branch.tap_min": low, "branch.tap_max": high})
        .add("bus", id=offshore, base_kv=LINK["ac_kv"])
        .add("wind", bus=offshore, rating=FARM_MW, dfig=True)
        .add("lcc", from_bus=offshore, to_bus=LANDING_BUSES, **LINK, **reactive)
        .add("pool", bus=POOL_BUS, price=POOL_PRICE, pmax=ASSUMED_POOL_MW)
    )


def dispatch_table(exact: co.Solution) -> Table:
    pool_cost = POOL_PRICE * exact.expected("pool.p").sum()
    rows = [
        Row(
            "thermal cost (not reproduced)",
            "$",
            exact.objective - pool_cost,
            PUBLISHED_THERMAL_COST,
        ),
        Row("expected pool cost (not reproduced)", "$", pool_cost, PUBLISHED_POOL_COST),
    ]
    for name, end in (("tap_r", "rectifier"), ("tap_i", "inverter")):
        for (period, link), tap in np.ndenumerate(exact.expected(f"lcc.{name}")):
            label = f"HVDC{link + 1} T{period + 1} {end} tap"
            rows.append(Row(label, "", tap, PUBLISHED_II[name][period][link]))
    check, blocks = exact.check(), len(WIND_SCENARIOS) * len(LOAD_LEVELS)
    residual = max(check.mismatch_mw, check.mismatch_mvar) / exact.network.base_mva
    notes = [
        f"The largest residual of the exact equations in all {blocks} blocks is {residual:.1e} pu.",
        f"The total cost is {exact.objective:,.2f} $ and its lower bound {exact.bound:,.2f} $: "
        f"a gap of {exact.gap:.3%}.",
        "Assumed: MATPOWER's case118 with its own costs, periods of one hour, no ramp limits,",
        f"at most {ASSUMED_POOL_MW} MW from the pool, transformer taps from {ASSUMED_TAPS[0]} to "
        f"{ASSUMED_TAPS[1]}, the default DFIG data,",
        f"and at each converter {ASSUMED_FILTER_MVAR} MVAr of filters and "
        f"+-{ASSUMED_COMPENSATION_MVAR} MVAr of compensation.",
        "The taps depend on these data, so they are not reproduced either.",
        *_why_the_cost_differs(exact.network),
    ]
    return Table("II", "Converter taps and costs of the 118-bus study", rows, notes)


def _why_the_cost_differs(network: co.Network) -> list[str]:
    """Thermal output is the same in all scenarios, so it must serve the one without wind."""
    percent, hours = np.array(WIND_SCENARIOS).T
    bought = PUBLISHED_POOL_COST / POOL_PRICE / (hours[percent == 0].sum() / hours.sum())
    thermal = network.bus.pd.sum() * sum(LOAD_LEVELS) - bought
    cheapest = network.gen.c1.min()
    return [
        "The published costs cannot come from case118. Without wind, that pool cost buys at most "
        f"{bought:,.0f} MWh.",
        f"The other {thermal:,.0f} MWh cost at least {cheapest:g} $/MWh, "
        f"or {thermal * cheapest:,.0f} $ in all.",
    ]


PAPER = Paper(
    "multiperiod-lcc",
    "Rabiee and Soroudi",
    "Multi-Period OPF Model of Power Systems with HVDC Connected Intermittent Wind Power "
    "Generation",
    reproduce,
    main_study=Study(
        "the 118-bus system in all scenarios and periods (assumed data)", study, RECOVERY_SOLVER
    ),
)
