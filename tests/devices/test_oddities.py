import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.devices.oracles import bus_injection_optimum, rows
from tests.networks import FORMULATIONS, ODDITIES, edit, one_bus, radial, ring, solve

every_formulation = pytest.mark.parametrize("formulation", FORMULATIONS)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize("name", ODDITIES)
def test_optimum_equals_the_bus_injection_model(name, formulation):
    expected = bus_injection_optimum(ODDITIES[name], formulation)
    assert solve(ODDITIES[name], formulation).objective == pytest.approx(expected, rel=1e-6)


@every_formulation
@pytest.mark.parametrize("name", ODDITIES)
def test_reported_flows_balance_at_every_bus(name, formulation):
    net = ODDITIES[name]
    sol, bus = solve(net, formulation), net.bus
    left = -(bus.pd + 1j * bus.qd) - (bus.gs - 1j * bus.bs) * sol.bus.vm**2
    np.add.at(left, rows(net, "gen.bus"), sol.gen.pg + 1j * sol.gen.qg)
    for end in ("from", "to"):
        flow = sol[f"branch.p_{end}"] + 1j * sol[f"branch.q_{end}"]
        np.subtract.at(left, rows(net, f"branch.{end}_bus"), flow)
    assert_allclose((left.real if formulation == "dc" else left)[bus.type != 4], 0, atol=1e-5)
    assert_allclose(sol.branch.p_loss, sol.branch.p_from + sol.branch.p_to, atol=1e-9)


@every_formulation
def test_each_island_has_its_own_reference(formulation):
    sol = solve(edit(ODDITIES["island"], "bus.va", 0, -7), formulation)
    assert_allclose(sol.bus.va[[0, 4]], [-7, 12], atol=1e-9)
    assert sol.bus.va[5] == pytest.approx(12 - sol.branch.angle[4])


@every_formulation
def test_an_isolated_bus_takes_its_equipment_with_it(formulation):
    sol = solve(ODDITIES["bus type 4"], formulation)
    assert sol.objective == pytest.approx(solve(ring(), formulation).objective, rel=1e-7)
    assert sol.gen.pg[2] == sol.branch.p_from[4] == sol.bus.vm[5] == 0
    assert np.isnan(sol.bus.lmp).tolist() == [False] * 4 + [True] * 2


@every_formulation
def test_a_branch_without_impedance_merges_its_buses(formulation):
    net = radial(edit(edit(ring(), "branch.r", 1, 0), "branch.x", 1, 0))
    sol = solve(net, formulation)
    for name in ("bus.vm", "bus.va", "bus.lmp"):
        assert sol[name][1] == pytest.approx(sol[name][2], abs=1e-5)
    assert sol.check().physical == (formulation != "dc")


@every_formulation
def test_one_bus(formulation):
    sol = solve(one_bus(50, c2=0.1, c0=3), formulation)
    assert sol.objective == pytest.approx(0.1 * 50**2 + 10 * 50 + 3)
    assert_allclose(sol.bus.lmp, [20], rtol=1e-6)
    assert sol.check().mismatch_mw < 1e-5
    assert len(sol.branch.p_loss) == 0
