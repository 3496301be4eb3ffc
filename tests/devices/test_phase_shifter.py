"""Phase shifters and series compensators, against hand-worked flows and fixed shifts."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import FORMULATIONS, solve


def two_paths(limit=10.0, **changes):
    """Power at $10 reaches a load of 100 MW over two equal lines, and local power costs $50."""
    tables = {
        "bus": {"id": [1, 2], "type": [3, 1], "pd": [0, 100]},
        "gen": {"bus": [1, 2], "pmax": 200, "c1": [10, 50]},
        "branch": {
            "from_bus": [1, 1],
            "to_bus": [2, 2],
            "r": 0.005,
            "x": 0.1,
            "rate_a": [20, 200],
            "shift_min": [0, -limit],
            "shift_max": [0, limit],
        },
    }
    return co.Network.from_tables(tables).set({f"branch.{k}": v for k, v in changes.items()})


def held_at(net, shift):
    return net.set({"branch.shift": shift, "branch.shift_min": 0, "branch.shift_max": 0})


def test_each_degree_moves_the_flow_that_the_reactance_gives():
    sol = solve(two_paths(1.0), "dc")
    moved = 100 * np.deg2rad(1) / 0.1
    assert sol.branch.shift == pytest.approx([0, -1], abs=1e-5)
    assert sol.objective == pytest.approx(5000 - 40 * (40 + moved))
    assert sol.branch.mu_shift_min[1] == pytest.approx(40 * moved, rel=1e-4)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize("limit", [1.0, 10.0])
def test_the_recovered_shift_is_as_good_as_any_fixed_one(formulation, limit):
    net = two_paths(limit)
    sol = solve(net, formulation).recover()
    assert sol.check().physical
    assert sol.power_flow().branch.p_from == pytest.approx(sol.branch.p_from, abs=1e-2)
    same = solve(held_at(net, sol.branch.shift)).recover()
    assert same.objective == pytest.approx(sol.objective, rel=1e-4)
    for shift in np.linspace(-0.4 * limit, 0, 3):
        assert solve(held_at(net, [0, shift])).recover().objective > sol.objective - 0.1


@pytest.mark.parametrize("shift", [-10, -4, 0])
def test_soc_stays_a_relaxation_beside_angle_limits(shift):
    net = two_paths(angmin=-1, angmax=1, rate_a=0)
    exact = solve(held_at(net, [0, shift]), shed_cost=1e3).recover()
    assert solve(net, "soc", shed_cost=1e3).objective <= exact.objective + 1e-3


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_angle_limits_count_the_shift(formulation):
    sol = solve(two_paths(1.0, angmax=[360, 0.5]), formulation)
    sol = sol.recover() if formulation == "loop" else sol
    assert sol.bus.va[0] - sol.bus.va[1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_a_series_voltage_limits_the_shift_times_the_voltage(formulation):
    sol = solve(two_paths(vq_min=-0.01, vq_max=0.02), formulation)
    sol = sol.recover() if formulation == "loop" else sol
    assert -np.deg2rad(sol.branch.shift[1]) * sol.bus.vm[0] == pytest.approx(0.02, rel=1e-3)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("changes", [{}, {"rate_a": 0}, {"vq_max": 0.02}])
def test_the_bound_is_tight(formulation, changes):
    sol = solve(two_paths(**changes), formulation)
    assert sol.bound == pytest.approx(sol.objective, rel=1e-4)


@pytest.mark.parametrize("formulation", ["dc", "loop"])
def test_the_shift_is_held_after_an_outage(formulation):
    net = two_paths().add("branch", from_bus=1, to_bus=2, r=0.005, x=0.1)
    net = net.set({"bus.pd": [0, 190], "branch.rate_a": [20, 120, 0]})
    secure = {"contingencies": {"branch": [2]}}
    sol = solve(net, formulation, **secure)
    same = solve(held_at(net, sol.branch.shift), formulation, **secure)
    assert sol.objective == pytest.approx(same.objective, rel=1e-4)
    assert sol.objective > solve(net, formulation).objective + 100


def test_periods_choose_their_own_shift():
    periods = co.Periods({"bus.pd": [[0, 100], [0, -100]], "gen.pmin": [[0, 0], [-100, 0]]})
    sol = solve(two_paths(), "dc", periods=periods)
    assert sol.branch.shift[0, 1] < -3
    assert sol.branch.shift[1, 1] > 3


def test_a_diagnosis_names_the_range():
    net = two_paths(1.0).set({"gen.pmax": [200, 0]})
    assert "shift_min" in str(co.compile(net, "dc").solve().diagnose())


def test_writing_refuses_it(tmp_path):
    with pytest.raises(co.InputError, match="phase shifters"):
        solve(two_paths()).write_matpower(tmp_path / "case.m")
