"""Costs, defaults and limits of pandapower's elements, against hand-worked optima and `runopp`."""

import numpy as np
import pandapower as pp
import pytest

import coneopf as co


@pytest.fixture
def panda():
    """4 MW of fixed load, and a grid at a price of 30."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.1, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, index=3), "ext_grid", cp1_eur_per_mw=30)
    pp.create_load(net, 1, 4)
    return net


def consumer(net, kind, least=0):
    limits = {"min_p_mw": least, "max_p_mw": 6, "min_q_mvar": 0, "max_q_mvar": 0}
    if kind == "load":
        return pp.create_load(net, 1, 1, controllable=True, **limits)
    return pp.create_storage(net, 1, 1, 10, controllable=True, **limits)


def cost(net, formulation="dc"):
    return co.compile(co.read(net), formulation).solve().objective


@pytest.mark.parametrize("kind", ["load", "storage"])
@pytest.mark.parametrize(
    ("terms", "optimum"),
    [
        ({"cp1_eur_per_mw": 0, "cp0_eur": 100}, 220),
        ({"cp1_eur_per_mw": -50, "cp2_eur_per_mw2": 4}, 95),
        ({"cp1_eur_per_mw": -50, "cp2_eur_per_mw2": 4, "cp0_eur": 7}, 102),
        ({"cp1_eur_per_mw": -50}, 0),
    ],
)
def test_a_consumer_s_polynomial_is_of_its_own_power(panda, kind, terms, optimum):
    pp.create_poly_cost(panda, consumer(panda, kind), kind, **terms)
    assert cost(panda) == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "least", "points", "optimum"),
    [
        ("load", 0, [[0, 2, -50], [2, 6, -10]], 120 + 2 * (30 - 50)),
        ("storage", -3, [[-3, 0, -25], [0, 6, -20]], 120 - 3 * (30 - 25)),
    ],
)
def test_a_consumer_s_curve_is_of_its_own_power(panda, kind, least, points, optimum):
    pp.create_pwl_cost(panda, consumer(panda, kind, least), kind, points)
    assert cost(panda) == pytest.approx(optimum, abs=1e-4)


def test_a_consumer_s_reactive_cost_is_of_its_own_power(panda):
    load = consumer(panda, "load")
    panda.load.loc[load, ["min_q_mvar", "max_q_mvar"]] = -5, 5
    pp.create_poly_cost(panda, load, "load", 0, cq1_eur_per_mvar=-4, cq2_eur_per_mvar2=1)
    sol = co.compile(co.read(panda)).solve()
    assert (sol.gen.qg[1], sol.objective) == pytest.approx((-2, 116), abs=1e-2)


@pytest.mark.parametrize("missing", [np.nan, None])
def test_controllable_that_is_missing_is_the_default(panda, missing):
    gen = pp.create_gen(panda, 1, 1, min_p_mw=0, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(panda, gen, "gen", 10)
    pp.create_sgen(panda, 1, 0.5)
    for table in ("ext_grid", "gen", "sgen", "load"):
        panda[table]["controllable"] = missing
    net = co.read(panda)
    assert net.bus.vmin[0] == net.bus.vmax[0] == 1
    assert cost(panda) == pytest.approx(2 * 10 + 1.5 * 30)


def test_a_limit_that_is_missing_is_no_limit(panda):
    pp.create_poly_cost(panda, pp.create_gen(panda, 1, 1), "gen", 0, cp2_eur_per_mw2=1)
    for _ in ("without the columns", "with NaN in them"):
        gen = co.read(panda).gen
        assert (gen.pmin[1], gen.pmax[1], gen.qmax[1]) == (-np.inf, np.inf, np.inf)
        assert cost(panda) == pytest.approx(15**2 - 11 * 30)
        panda.gen[["min_p_mw", "max_p_mw", "min_q_mvar", "min_vm_pu", "max_vm_pu"]] = np.nan


def test_a_fixed_sgen_is_clipped_as_in_runopp(panda):
    pp.create_sgen(panda, 1, 3, 2, min_p_mw=0, max_p_mw=1, max_q_mvar=1, scaling=0.5)
    net = co.read(panda)
    assert (net.bus.pd[1], net.bus.qd[1]) == (3.5, -0.5)
    assert "sgen 0 is clipped" in " ".join(net.notes)
    del panda.ext_grid["controllable"]
    pp.runopp(panda, numba=False)
    assert cost(panda, "loop") == pytest.approx(panda.res_cost, rel=1e-5)
