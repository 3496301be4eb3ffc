import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneopf as co
from tests.devices.oracles import mismatch
from tests.networks import ODDITIES, radial, ring, solve


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize("name", [*ODDITIES, "case118"])
def test_mismatch_equals_that_by_the_admittance_matrix(name, formulation):
    net = ODDITIES[name] if name in ODDITIES else co.read(name)
    sol = solve(net, formulation)
    expected, check = mismatch(net, sol), sol.check()
    assert_allclose(sol.bus.p_mismatch + 1j * sol.bus.q_mismatch, expected, atol=1e-8)
    worst = abs(expected.real).max(), abs(expected.imag).max()
    assert (check.mismatch_mw, check.mismatch_mvar) == pytest.approx(worst, abs=1e-8)
    assert check.physical == (max(worst) <= 1e-3)


def test_slack_cones_are_measured():
    net = radial(ring()).set({"gen.pmin": [120, 60]})
    sol = solve(net)
    squared_current = (sol.branch.p_from**2 + sol.branch.q_from**2) / sol.bus.vm**2 / 100
    check = sol.check()
    assert check.fictitious_mw == pytest.approx(30 - net.branch.r @ squared_current, abs=1e-4)
    assert "slack cones" in check.verdict


def test_open_loops_are_measured():
    sol = solve(ODDITIES["phase shifter"], "soc")
    assert sol.check().loop_error == pytest.approx(abs(sol.branch.angle.sum()))
    assert "do not close" in str(sol)


def test_the_worst_scenario_is_named():
    scenarios = co.Scenarios({"gen.pmin": [[0, 0], [120, 60], [0, 0]]})
    check = solve(radial(ring()), scenarios=scenarios).check()
    assert check.where["fictitious_mw"].endswith("scenario 2")


def test_dc_is_never_physical():
    assert "not physical: dc" in str(solve(ring(), "dc"))


@pytest.mark.parametrize("formulation", ["loop", "soc", "dc"])
def test_an_infeasible_problem_has_no_point(formulation):
    sol = co.compile(ring().set({"gen.pmax": 10}), formulation).solve()
    assert sol.status == "infeasible"
    assert np.isnan([sol.objective, *sol.gen.pg, *sol.bus.lmp, *sol.gen.mu_pmax]).all()
    assert not sol.check().physical
    assert ('"soc"' in str(sol)) == (formulation == "loop")
