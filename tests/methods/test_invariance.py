"""Changes of the data that must not change the answer, by every way to solve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import coneopf as co
from coneopf_backends import solve
from tests.networks import ring

NET = ring().set({"branch.rate_a": [60, 90, 90, 90], "branch.b": 0.02})
FACTORS = np.linspace(0.9, 1.1, 20)[:, None]


def loads(net):
    return {"bus.pd": FACTORS * net.bus.pd}


def objectives(answer):
    assert np.all(answer.status == "optimal"), answer
    return answer.objective


def two_stage(net):
    return co.compile(net, "dc", scenarios=co.Scenarios(loads(net)), first_stage=first(net))


def first(net):
    return {"gen.pg": net.gen.qmax != 100}


def joined(net):
    joint = co.Joint(model := co.compile(net))
    joint.inject(model, 2, 10.0)
    return joint.solve()


def day(net):
    return co.compile(net.set({"gen.ramp_up": 1.0}), periods=co.Periods(loads(net))).solve()


# Each with the relative error that it promises.
WAYS = {
    "dc": (lambda net: co.compile(net, "dc").solve(), 3e-7),
    "loop": (lambda net: co.compile(net).solve(), 3e-7),
    "soc": (lambda net: co.compile(net, "soc").solve(), 3e-7),
    "lanes": (lambda net: co.compile(net).solve("lanes"), 3e-7),
    "program": (lambda net: solve(co.compile(net).program), 3e-7),
    "batch": (lambda net: co.compile(net, "soc").solve_many(loads(net)), 3e-7),
    "one by one": (lambda net: co.compile(net).solve_many(loads(net), "clarabel"), 3e-7),
    "extensive": (lambda net: two_stage(net).solve(), 3e-7),
    "benders": (lambda net: two_stage(net).solve(method="benders", gap=1e-5), 2e-5),
    "periods": (day, 3e-7),
    "outages, dc": (lambda net: secured(net, "dc"), 3e-7),
    "outages, soc": (lambda net: secured(net, "soc"), 3e-7),
    "recover": (lambda net: co.compile(net).solve().recover(), 1e-5),
    "joint": (joined, 3e-7),
}
BASE = NET.set({"gen.qmax": [100, 99], "gen.ramp_up": 200})


def secured(net, formulation):
    rows = np.flatnonzero(net.branch.rate_a < 80)
    return co.compile(net, formulation, contingencies={"branch": rows}).solve()


def assert_same(way, changed, factor=1.0):
    run, error = WAYS[way]
    assert_allclose(objectives(run(changed)), factor * objectives(run(BASE)), rtol=error)


def with_idle_unit(kind, price):
    if kind == "pool":
        return BASE.add("pool", bus=2, price=price)
    costs = {"c1": {"c1": price}, "c2": {"c1": 1e3, "c2": price}, "curve": {}}[kind]
    net = BASE.add("gen", bus=2, pmax=100, qmin=0, qmax=0, agc=0, **costs)
    curve = {"gen": 2, "power": [0, 50, 100], "cost": [0, 5e4, 5e4 + 50 * price]}
    return net.add("cost_point", **curve) if kind == "curve" else net


def with_costs(factor):
    return BASE.set({f"gen.c{k}": BASE[f"gen.c{k}"] * factor for k in range(3)})


def tables(net, order=slice(None), ratio=1.0):
    found = {
        name: {column: net[f"{name}.{column}"][order] for column in columns.split()}
        for name, columns in {
            "bus": "id type pd qd",
            "branch": "from_bus to_bus r x b rate_a",
            "gen": "bus pmax qmin qmax c2 c1 c0 ramp_up",
        }.items()
    }
    for column, power in (("r", 1), ("x", 1), ("b", -1)):
        found["branch"][column] = found["branch"][column] * ratio**power
    return found


quick = settings(max_examples=6)
ways = pytest.mark.parametrize("way", WAYS)


@ways
@pytest.mark.parametrize("kind", ["c1", "c2", "pool", "curve"])
@quick
@given(exponent=st.floats(3, 14))
def test_an_idle_unit_at_any_price(way, kind, exponent):
    """Past 1e12 a decomposition or a list of outages may not solve, but must then say so."""
    net = with_idle_unit(kind, 10**exponent)
    may_fail = exponent > 12 and way in ("benders", "outages, soc")
    if not (may_fail and WAYS[way][0](net).status in ("inaccurate", "failed")):
        assert_same(way, net)


@ways
@quick
@given(exponent=st.floats(-6, 6))
def test_costs_in_another_currency(way, exponent):
    assert_same(way, with_costs(10**exponent), 10**exponent)


@ways
@pytest.mark.parametrize("base", [1.0, 10.0, 1000.0])
def test_another_base(way, base):
    assert_same(way, co.Network.from_tables(tables(BASE, ratio=base / 100), base_mva=base))


@ways
def test_rows_in_another_order(way):
    assert_same(way, co.Network.from_tables(tables(BASE, order=slice(None, None, -1))))
