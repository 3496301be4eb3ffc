"""Yuan, Hesamzadeh, Wogrin and Baradar: Stochastic Optimal Operation of the VSC-MTDC System with
FACTS Devices to Integrate Wind Power.

The paper omits most of its data. The values here are assumed, so Tables III to VI cannot
match the paper's.
"""

from itertools import product
from typing import Any

import numpy as np

import coneopf as co

FARM_BUSES = (31, 32)
FARM_OUTPUTS = ((20.42878, 17.15582), (31.46892, 53.25145, 32.90096, 45.49612, 44.19768))  # MW
_WIND = co.wind.Weibull(shape=2, scale=8)
FARMS = (
    co.wind.Farm({co.wind.PowerCurve.linear(3.5, 15, 25, rating=3.0): 20}, _WIND, loss=0.15),
    co.wind.Farm({co.wind.PowerCurve.linear(4, 12, 25, rating=3.6): 30}, _WIND, loss=0.15),
)
# From, to, and the loop resistance in pu.
DC_LINES = ((4, 1, 0.02), (5, 2, 0.02), (4, 5, 0.02), (1, 2, 0.04), (2, 3, 0.04), (5, 3, 0.04))

_AC_VOLTAGE = {"vmin": 0.9, "vmax": 1.1}
_CONVERTER = {"x": 0.1, "m_min": 0.5, "m_max": 1.0, "ac_kv": 135, "dc_kv": 240, **_AC_VOLTAGE}


def network() -> co.Network:
    """MATPOWER's case30 with a five-terminal DC grid, two STATCOMs, two SVCs and two wind farms.

    Each farm is an AC island, and has its mean output available.
    """
    from_bus, to_bus, resistance = zip(*DC_LINES, strict=True)
    case = co.read("case30")
    grown = (
        case.add("bus", id=FARM_BUSES, base_kv=135, **_AC_VOLTAGE)
        .add("dc_bus", id=range(1, 6), base_kv=240, vmin=0.95, vmax=1.05)
        .add("dc_branch", from_bus=from_bus, to_bus=to_bus, r=resistance, poles=2, rate_a=100)
        .add(
            "vsc",
            bus=(1, 15, 30, *FARM_BUSES),
            dc_bus=range(1, 6),
            rating=100,
            r=0.006,
            g_dc=0.2,
            **_CONVERTER,
        )
        .add(
            "statcom",
            bus=(4, 18),
            rating=20,
            r=0.01,
            g_dc=0.05,
            vdc_min=0.95,
            vdc_max=1.05,
            **_CONVERTER,
        )
        .add("svc", bus=(14, 21), bmin=-20, bmax=20)
        .add(
            "wind",
            bus=FARM_BUSES,
            rating=[farm.rating for farm in FARMS],
            available=[np.mean(outputs) for outputs in FARM_OUTPUTS],
            cost=1,
            q_ratio=0.3287,
        )
    )
    return co.Network.from_tables(
        {name: dict(getattr(grown, name)) for name in grown.tables},
        base_mva=case.base_mva,
        name="five_terminal",
        notes=["The DC grid, the FACTS devices and the wind farms are assumed, not published."],
    )


def ten_scenarios() -> co.Scenarios:
    """Every pair of the two farms' outputs, all equally likely."""
    return co.Scenarios({"wind.available": list(product(*FARM_OUTPUTS))})


def sampled_scenarios(count: int, seed: int = 0) -> co.Scenarios:
    """Equally likely draws of the two farms' outputs, each farm in its own wind."""
    return co.wind.sample(FARMS, count, seed=seed)


def compile(scenarios: co.Scenarios | None = None, **options: Any) -> co.Model:
    """Thermal output is fixed before the wind is known. `options` go to `coneopf.compile`."""
    study = {"ratings": "current", "shed_cost": 1000, "tie_break": 0.01}
    chosen: dict[str, Any] = study | {"first_stage": ["gen.pg"] if scenarios else []} | options
    return co.compile(network(), scenarios=scenarios, **chosen)
