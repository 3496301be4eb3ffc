"""`sol.recover()`, against PYPOWER's AC OPF and mismatches worked out from complex voltages."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import runopf

import coneopf as co
from coneopf.methods import recovery
from coneopf.papers import five_terminal
from tests.devices.oracles import QUIET, mismatch, pypower_case
from tests.networks import FORMULATIONS, ODDITIES, everything, hybrid, one_bus, ring, solve

COST, LAM_P = 1e-4, 13  # the relative accuracy of a cost, and PYPOWER's column of prices


def recovered(net, formulation="loop", **options):
    sol = co.compile(net, formulation, **options).solve().recover()
    assert (sol.status, sol.formulation) == ("optimal", "exact"), sol.message
    assert sol.check(1e-6).physical
    return sol


def assert_ac_feasible(net, sol):
    assert np.abs(mismatch(net, sol)).max() < 1e-6 * net.base_mva
    for value, low, high, room in (
        (sol.bus.vm, net.bus.vmin, net.bus.vmax, 1e-6),
        (sol.gen.pg, net.gen.pmin, net.gen.pmax, 1e-4),
        (sol.gen.qg, net.gen.qmin, net.gen.qmax, 1e-4),
        (sol.branch.loading, 0, 100, 1e-4),
    ):
        assert ((low - room <= value) & (value <= high + room)).all()


def ac_optimum(net):
    result = runopf(pypower_case(net), QUIET)
    assert result["success"]
    return result["f"], result["bus"][:, LAM_P]


@cache
def pglib(case):
    net = co.read(f"pglib_opf_{case}")
    return net, *ac_optimum(net)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("case", ["case5_pjm", "case14_ieee"])
def test_cost_and_prices_are_those_of_the_ac_optimum(case, formulation):
    net, cost, prices = pglib(case)
    sol = recovered(net, formulation)
    assert_ac_feasible(net, sol)
    assert sol.objective == pytest.approx(cost, rel=COST)
    assert_allclose(sol.bus.lmp, prices, rtol=1e-4)


def test_from_an_infeasible_loop():
    net, cost, _ = pglib("case30_ieee__api")
    assert co.compile(net).solve().status == "infeasible"
    sol = recovered(net)
    assert_ac_feasible(net, sol)
    assert sol.objective == pytest.approx(cost, rel=COST)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_bound_is_that_of_soc_whatever_the_start(formulation):
    net, cost, _ = pglib("case5_pjm")
    sol = recovered(net, formulation, tie_break=0.5)
    assert sol.bound == pytest.approx(solve(net, "soc").objective, rel=1e-6)
    assert sol.bound < cost
    assert 100 * sol.gap == pytest.approx(14.55, abs=0.02)  # PGLib's published gap
    assert f"a gap of {sol.gap:.3%}" in str(sol)
    assert sol.recover().bound == sol.bound


@pytest.mark.parametrize(
    "name", ["taps", "phase shifter", "shunts", "island", "reversed parallel", "zero r", "rated"]
)
def test_oddities(name):
    assert_ac_feasible(ODDITIES[name], recovered(ODDITIES[name], "soc"))


def test_the_least_loss_is_the_least_generation():
    net = pglib("case14_ieee")[0]
    generation, _ = ac_optimum(net.set({"gen.c2": 0, "gen.c1": 1, "gen.c0": 0}))
    sol = recovered(net, objective="loss")
    assert_ac_feasible(net, sol)
    assert sol.objective == pytest.approx(generation - net.bus.pd.sum(), rel=COST)


def test_each_scenario_without_a_first_stage_has_its_own_optimum():
    net = ODDITIES["rated"]
    loads = np.outer([0.7, 1.1], net.bus.pd)
    sol = recovered(net, scenarios=co.Scenarios({"bus.pd": loads}, [0.25, 0.75]))
    alone = [recovered(net.set({"bus.pd": pd})) for pd in loads]
    assert sol.objective == pytest.approx(sol.probability @ [s.objective for s in alone], rel=COST)
    assert_allclose(sol.bus.lmp, [s.bus.lmp for s in alone], rtol=1e-4)


def test_the_five_terminal_case_keeps_its_first_stage():
    sol = five_terminal.compile(five_terminal.ten_scenarios()).solve().recover()
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(449.352, abs=0.01)
    assert np.ptp(sol.gen.pg, axis=0).max() < 1e-6
    assert np.ptp(sol.wind.p, axis=0).min() > 1
    assert sol.check(1e-6).physical


@pytest.mark.parametrize("sign", [1, -1])
def test_a_converter_has_its_true_losses(sign):
    losses = {"loss0": 0.3, "loss_p": 0.01, "loss_i": 0.02, "loss_i2": 0.03, "g_dc": 0.2}
    net = one_bus(80, c1=20).set({"bus.vmin": 1, "bus.vmax": 1})
    net = net.add("dc_bus", id=1, pd=80, vmin=1, vmax=1).add("dc_gen", bus=1, pmax=200, c1=10)
    held = {"p_set": 40 * sign, "q_set": 15}
    net = net.add("vsc", bus=1, dc_bus=1, r=0.01, x=0.1, vmax=1.25, **losses, **held)
    current = abs(complex(0.4, 0.15))
    p_conv = 0.4 * sign + 0.01 * current**2
    p_dc = 100 * (p_conv + 0.005 + 0.01 * abs(p_conv) + 0.02 * current + 0.03 * current**2)
    assert solve(net).vsc.p_dc[0] < p_dc - 0.1
    assert recovered(net).vsc.p_dc[0] == pytest.approx(p_dc, abs=1e-4)


@pytest.mark.parametrize("net", [hybrid(), everything()], ids=["converters and FACTS", "hvdc"])
def test_every_device(net):
    assert not solve(net, "soc").check().physical
    sol = recovered(net, "soc")
    assert 0 <= sol.gap < 0.01


def test_a_two_way_link_stops_burning_a_surplus():
    net = one_bus(50, pmin=51).add("bus", id=2).add("gen", bus=2, pmax=0)
    net = net.add("hvdc", from_bus=1, to_bus=2, pmin=-50, pmax=50, loss1=0.05)
    net = net.set({"bus.pd": [40, 10]})
    assert solve(net, spill_cost=3).hvdc.p_fictitious[0] > 0.4
    sol = recovered(net, spill_cost=3)
    assert sol.hvdc.p_loss[0] == pytest.approx(0.05 * abs(sol.hvdc.p[0]), abs=1e-4)
    assert sol.bus.spill.sum() + sol.hvdc.p_loss[0] == pytest.approx(1, abs=1e-4)


def test_the_published_cost_of_a_hybrid_case():
    assert recovered(co.read("case24_7_jb"), "soc").objective == pytest.approx(150228.15, rel=1e-5)


@pytest.mark.parametrize("solver", ["lanes", "clarabel"])
def test_the_exact_method_or_a_sequence_of_conic_solves(solver):
    net, cost, _ = pglib("case14_ieee")
    sol = solve(net, "soc").recover(solver=solver)
    assert (sol.status, sol.solver) == ("optimal", solver)
    assert_ac_feasible(net, sol)
    assert sol.objective == pytest.approx(cost, rel=COST)


def test_too_few_solves_are_reported():
    sol = solve(pglib("case5_pjm")[0], "soc").recover(solver="clarabel", max_solves=1)
    assert sol.status == "inaccurate"
    assert "no exact optimum was recovered in 1 solve" in sol.message


def test_a_surplus_that_only_slack_cones_absorb_is_not_recovered(monkeypatch):
    searched, search = [], recovery._by_exact_method

    def noted(start, solver, tol):
        searched.append(solver.name)
        return search(start, solver, tol)

    monkeypatch.setattr(recovery, "_by_exact_method", noted)
    relaxed = solve(ring().set({"gen.pmin": [100, 75], "bus.vmin": 0.99, "bus.vmax": 1.05}), "soc")
    sol = relaxed.recover(max_solves=15)
    assert searched.count("lanes") == 1
    assert sol.status == "inaccurate"
    assert not sol.check().physical


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_infeasible_network_stays_infeasible(formulation):
    sol = co.compile(ring().set({"gen.pmax": 10}), formulation).solve().recover()
    assert (sol.status, sol.bound) == ("infeasible", np.inf)


@pytest.mark.parametrize("bad", [{"tol": 0}, {"tol": "1"}, {"max_solves": 0}, {"solver": "none"}])
def test_bad_arguments(bad):
    with pytest.raises(co.InputError, match=next(iter(bad))):
        solve(ring()).recover(**bad)
