"""Prices split into energy, loss and congestion."""

import numpy as np
import pytest
from pypower.runpf import runpf

import coneopf as co
from tests.devices.oracles import QUIET, pypower_case, rows
from tests.networks import ODDITIES, edit, hybrid, one_bus, radial, ring, solve


def split(sol):
    parts = sol.price_components()
    return [parts[f"bus.lmp_{name}"] for name in ("energy", "loss", "congestion")]


def two_buses(**branch):
    return co.Network.from_tables(
        {
            "bus": {"id": [1, 2], "type": [3, 1], "pd": [0, 90], "vmin": 0.5, "vmax": 1.0},
            "branch": {"from_bus": 1, "to_bus": 2, **branch},
            "gen": {"bus": 1, "pmax": 200, "c1": 10},
        }
    )


@pytest.mark.parametrize("formulation", ["loop", "soc", "dc"])
@pytest.mark.parametrize("net", [ODDITIES["rated"], ODDITIES["island"], hybrid(False), one_bus()])
def test_the_parts_sum_to_the_price(net, formulation):
    sol = solve(net, formulation)
    assert sum(split(sol)) == pytest.approx(sol.bus.lmp, abs=1e-10)


def test_a_resistive_line_by_hand():
    # Delivering d takes p = d + r p^2, so p = 1 and dp/dd = 1 / (1 - 2 r p) = 1.25.
    energy, loss, congestion = split(solve(two_buses(r=0.1, x=0), tol=1e-10))
    assert energy == pytest.approx([10, 10], abs=1e-4)
    assert loss == pytest.approx([0, 2.5], abs=1e-4)
    assert congestion == pytest.approx([0, 0], abs=1e-4)


def test_a_full_line_under_dc_by_hand():
    net = two_buses(r=0.1, x=0.1, rate_a=50).add("gen", bus=2, pmax=100, c1=30)
    assert np.array(split(solve(net, "dc"))) == pytest.approx(
        np.array([[10, 10], [0, 0], [0, 20]]), abs=1e-5
    )


@pytest.mark.parametrize("objective", ["cost", "loss"])
@pytest.mark.parametrize(
    "net",
    [
        ring(),
        ODDITIES["charging"].set({"bus.vmax": [1.05, 1.2, 1.2, 1.2]}),
        ODDITIES["island"],
        edit(ring(), "bus.gs", 3, 0.5),
        edit(ring(), "gen.qmax", 1, 5).set({"bus.vmax": [1.05, 1.2, 1.2, 1.2]}),
        edit(ring(), "gen.qmax", 0, 5).set({"bus.vmax": [1.2, 1.2, 1.05, 1.2]}),
        edit(edit(ring(), "branch.r", 1, 0), "branch.x", 1, 0),
    ],
)
def test_an_exact_point_without_a_binding_limit_has_no_congestion(net, objective):
    sol = solve(radial(net), "soc", 1e-10, objective=objective)
    assert sol.check().physical
    _, loss, congestion = split(sol)
    assert abs(congestion).max() < 1e-3 * abs(loss).max()


def test_a_binding_rating_is_congestion():
    _, loss, congestion = split(solve(radial(ODDITIES["rated"])))
    assert congestion[0] == 0
    assert (congestion[1:] > 3 * abs(loss[1:])).all()


def test_loss_factors_equal_finite_differences():
    net = radial(ODDITIES["rated"])
    sol = solve(net, tol=1e-10)
    energy, loss, _ = split(sol)

    def slack_output(bus, extra):
        case = pypower_case(net)
        case["gen"][:, 1], case["gen"][:, 5] = sol.gen.pg, sol.bus.vm[rows(net, "gen.bus")]
        case["bus"][bus, 2] += extra
        return runpf(case, QUIET)[0]["gen"][0, 1]

    factors = [(slack_output(k, 0.01) - slack_output(k, -0.01)) / 0.02 - 1 for k in range(4)]
    assert loss / energy == pytest.approx(factors, abs=1e-6)


def test_each_island_has_its_own_energy_price():
    sol = solve(ODDITIES["island"])
    assert list(split(sol)[0]) == list(sol.bus.lmp[[0, 0, 0, 0, 4, 4]])


def test_scenarios_equal_separate_splits():
    net = ODDITIES["rated"]
    loads = [net.bus.pd, 0.5 * net.bus.pd]
    together = np.array(split(solve(net, tol=1e-10, scenarios=co.Scenarios({"bus.pd": loads}))))
    for k, pd in enumerate(loads):
        alone = np.array(split(solve(net.set({"bus.pd": pd}), tol=1e-10)))
        assert together[:, k] == pytest.approx(alone, abs=1e-3)


def test_there_are_no_parts_where_there_is_no_price():
    parts = np.array(split(solve(ODDITIES["bus type 4"])))
    assert np.isfinite(parts[:, :4]).all()
    assert np.isnan(parts[:, 4:]).all()
    assert np.isnan(split(co.compile(ring().set({"gen.pmax": 1})).solve())).all()
