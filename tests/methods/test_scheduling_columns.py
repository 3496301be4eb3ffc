"""Every column of commitment and reserves, as it varies."""

from functools import cache

import numpy as np
import pytest

import coneopf as co
from tests.compiler.variations import SCHEDULING_VARIATIONS

UNITS = {"bus": 1, "pmin": [40, 10, 10], "pmax": [100, 60, 40], "c1": [10, 30, 60], "c0": 100}
RULES = {"committable": True, "startup_cost": 20, "shutdown_cost": 5, "initial_hours": -5}
OFFERS = {"reserve_up_cost": 1, "reserve_down_cost": 1}
NET = co.Network.from_tables(
    {
        "bus": {"id": [1]},
        "gen": UNITS | RULES | OFFERS,
        "storage": {"bus": [1], "pmin": -8, "pmax": 8, "emax": 16, "initial": 8},
        "reserve": {"direction": ["up", "down"], "requirement": 12, "shortfall_cost": 500},
    }
)
DAY = co.Periods({"bus.pd": np.array([[60], [135], [70], [65], [130], [60]])})
CHANGES = [(name, value) for name, values in SCHEDULING_VARIATIONS.items() for value in values]


def compiled(net, **options):
    return co.compile(net, "dc", periods=DAY, shed_cost=200, **options)


def optimum(model):
    sol = model.solve(gap=1e-8)
    assert sol.status == "optimal", sol.message
    return sol.objective


@cache
def optima():
    return [optimum(compiled(NET.set({name: value}))) for name, value in CHANGES]


def test_every_change_moves_the_optimum():
    plain = optimum(compiled(NET))
    idle = [c for c, cost in zip(CHANGES, optima(), strict=True) if abs(cost - plain) < 0.1]
    assert idle == []


def test_scenarios():
    for (name, value), cost in zip(CHANGES, optima(), strict=True):
        both = np.stack([NET[name], NET.set({name: value})[name]])
        mean = optimum(compiled(NET, scenarios=co.Scenarios({name: both})))
        assert mean == pytest.approx((optimum(compiled(NET)) + cost) / 2, rel=1e-6), name


def test_updates():
    model = compiled(NET)
    for (name, value), cost in zip(CHANGES, optima(), strict=True):
        model.update({name: value})
        assert optimum(model) == pytest.approx(cost, rel=1e-6), name
        model.update({name: NET[name]})
