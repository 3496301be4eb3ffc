"""The Newton power flow, against PYPOWER's."""

import numpy as np
import pytest
from pypower.runpf import runpf

import coneopf as co
from coneopf.papers import five_terminal
from tests.devices.oracles import QUIET, pypower_case, rows
from tests.networks import ODDITIES, edit, everything, hybrid, one_bus, radial, ring, solve


def flow_of(sol, **options):
    return sol.power_flow(**options)


def assert_equals_pypower(sol, slack=None):
    net, flow = sol.network, flow_of(sol)
    case, at = pypower_case(net), rows(net, "gen.bus")
    bus, gen = case["bus"], case["gen"]
    bus[at, 1] = np.maximum(bus[at, 1], 2)
    gen[:, 3:5] = 1e3, -1e3  # PYPOWER shares reactive power by ranges, which must be finite
    if slack is not None:
        bus[slack, 1] = 3
    bus[:, 7], bus[:, 8], gen[:, 1] = sol.bus.vm, sol.bus.va, sol.gen.pg
    gen[:, 5] = net.gen.vg if sol.formulation == "dc" else sol.bus.vm[at]
    theirs, converged = runpf(case, QUIET)
    assert converged
    assert flow.converged
    assert flow.bus.vm == pytest.approx(theirs["bus"][:, 7], abs=1e-9)
    assert flow.bus.va == pytest.approx(theirs["bus"][:, 8], abs=1e-7)
    for k, name in enumerate(("p_from", "q_from", "p_to", "q_to")):
        assert flow.branch[name] == pytest.approx(theirs["branch"][:, 13 + k], abs=1e-6)
    assert flow.branch.p_loss == pytest.approx(flow.branch.p_from + flow.branch.p_to, abs=1e-8)
    for k, name in ((1, "pg"), (2, "qg")):
        expected = np.bincount(at, theirs["gen"][:, k])
        assert np.bincount(at, flow.gen[name]) == pytest.approx(expected, abs=1e-6)
    pick_up = theirs["gen"][:, 1].sum() - sol.gen.pg.sum()
    assert flow.bus.p_slack.sum() == pytest.approx(pick_up, abs=1e-6)


@pytest.mark.parametrize("formulation", ["loop", "soc", "dc"])
@pytest.mark.parametrize("case", ["case14", "case24_ieee_rts", "case118"])
def test_cases_equal_pypower(case, formulation):
    assert_equals_pypower(solve(co.read(case), formulation))


@pytest.mark.parametrize(
    "name", ["phase shifter", "charging", "shunts", "reversed parallel", "zero x", "ids with gaps"]
)
def test_oddities_equal_pypower(name):
    assert_equals_pypower(solve(ODDITIES[name]))


def test_each_island_has_a_slack():
    assert_equals_pypower(solve(ODDITIES["island"], "dc"), slack=4)


def test_a_reference_without_a_generator_is_not_the_slack():
    flow = flow_of(solve(ring().set({"bus.type": [1, 3, 2, 1]}), "dc"))
    assert flow.bus.p_slack == pytest.approx([flow.branch.p_loss.sum(), 0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("net", [radial(everything()), radial(hybrid()), one_bus()])
def test_other_devices_hold_their_injections(net):
    sol = solve(net, "soc", 1e-10, tie_break=0.01)
    flow = flow_of(sol)
    for name in ("bus.vm", "bus.va", "gen.pg", "gen.qg", "branch.q_loss", "branch.loading"):
        assert flow[name] == pytest.approx(sol[name], abs=1e-4), name
    assert flow.violations == []


def test_an_island_without_a_generator_takes_another_source():
    sol = five_terminal.compile(five_terminal.ten_scenarios()).solve()
    flow = flow_of(sol)
    assert flow.converged
    assert flow.bus.vm[:, 30:] == pytest.approx(sol.bus.vm[:, 30:])
    assert abs(flow.bus.p_slack[:, 30:]).max() < 1e-6


def test_an_island_without_a_source_is_dead():
    net = ring().add("bus", id=[5, 6], pd=[0, 10]).add("branch", from_bus=5, to_bus=6, x=0.1)
    flow = flow_of(solve(net, shed_cost=1000))
    assert flow.converged
    assert list(flow.bus.vm[4:]) == [0, 0]
    assert not [found for found in flow.violations if found.name == "bus.vmin" and found.row > 3]


@pytest.mark.parametrize("tied", [[0], [1], [1, 4]])
def test_no_impedance_is_the_limit_of_a_small_one(tied):
    net = ODDITIES["charging"].set({"branch.tap": 1})
    net = net.add("branch", from_bus=3, to_bus=2, r=0.1, x=0.3)
    net = edit(net, "branch.r", tied, 0)
    exact, near = (flow_of(solve(edit(net, "branch.x", tied, x), "dc")) for x in (0, 1e-7))
    assert exact.converged
    for name in exact.units:
        assert exact[name] == pytest.approx(near[name], abs=1e-3), name


def test_a_tap_without_impedance_is_refused():
    net = edit(edit(ODDITIES["taps"], "branch.r", 0, 0), "branch.x", 0, 0)
    with pytest.raises(co.InputError, match="a tap or a shift but no impedance"):
        flow_of(solve(net))


def test_scenarios_equal_separate_flows():
    net = ring()
    columns = {"bus.pd": [net.bus.pd, 0.5 * net.bus.pd], "branch.status": [[1] * 4, [1, 0, 1, 0]]}
    flow = flow_of(solve(net, "dc", 1e-10, scenarios=co.Scenarios(columns)))
    for k in range(2):
        alone = flow_of(solve(net.set({name: v[k] for name, v in columns.items()}), "dc", 1e-10))
        for name in flow.units:
            assert flow[name][k] == pytest.approx(alone[name], abs=1e-5), name


def test_limits_are_reported_and_not_enforced():
    net = edit(ring(), "branch.rate_a", 0, 40).set({"bus.vmin": 0.99, "gen.qmax": [100, 5]})
    flow = flow_of(solve(net, "dc"))
    found = {(v.name, v.row): v for v in flow.violations}
    assert set(found) == {("bus.vmin", 1), ("bus.vmin", 3), ("gen.qmax", 1), ("branch.rate_a", 0)}
    assert (found["gen.qmax", 1].value, found["gen.qmax", 1].limit) == (flow.gen.qg[1], 5)
    assert "against branch.rate_a = 40" in str(flow)


def test_generators_on_one_bus_share_by_their_room():
    net = ring().add("gen", bus=3, pmax=0, qmin=-1, qmax=1)
    flow = flow_of(solve(net, "dc"))
    assert flow.gen.qg[1] == pytest.approx(100 * flow.gen.qg[2])
    assert flow.gen.qg[1] > 2


def test_without_convergence_values_are_nan():
    beyond_the_nose = solve(ring().set({"bus.qd": [0, 2000, 0, 0]}), "dc")
    infeasible = co.compile(ring().set({"gen.pmax": 1})).solve()
    early = flow_of(solve(ring(), "dc"), max_iter=1)
    for flow in (flow_of(beyond_the_nose), flow_of(infeasible), early):
        assert not flow.converged
        assert all(np.isnan(flow[name]).all() for name in flow.units)
        assert "did not converge" in str(flow)


@pytest.mark.parametrize("options", [{"tol": 0}, {"tol": "1"}, {"max_iter": 0}])
def test_bad_settings_are_refused(options):
    with pytest.raises(co.InputError, match=next(iter(options))):
        flow_of(solve(ring()), **options)
