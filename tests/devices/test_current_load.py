"""Loads that draw in proportion to their voltage."""

import numpy as np
import pytest

import coneopf as co

R = 0.1


def feeder(mw=50.0, mvar=0.0):
    """Over a resistance alone, a current of i per unit leaves a voltage of 1 - R i."""
    tables = {
        "bus": {
            "id": [1, 2],
            "type": [3, 1],
            "vmin": [1, 0.8],
            "vmax": [1, 1.1],
            "pd_current": [0, mw],
            "qd_current": [0, mvar],
        },
        "gen": {"bus": [1], "pmin": [-200], "pmax": [200], "c1": [1]},
        "branch": {"from_bus": [1], "to_bus": [2], "r": [R], "x": [0]},
    }
    return co.Network.from_tables(tables)


@pytest.mark.parametrize("formulation", ["soc", "loop"])
@pytest.mark.parametrize("mw", [50.0, -30.0])
def test_the_exact_point_follows_ohms_law(formulation, mw):
    sol = co.compile(feeder(mw), formulation=formulation).solve().recover()
    assert sol.check().physical
    assert (sol.objective, sol.bus.vm[1]) == pytest.approx((mw, 1 - R * mw / 100), rel=1e-5)


def test_a_relaxed_point_that_draws_too_little_is_not_physical():
    sol = co.compile(feeder()).solve()
    assert sol.objective < 50
    assert not sol.check().physical
    assert sol.check().fictitious_mw == pytest.approx(sol.check().mismatch_mw, abs=1e-4)


@pytest.mark.parametrize("formulation", ["soc", "dc"])
def test_a_power_flow_draws_the_exact_power(formulation):
    net = feeder(50, 20).set({"branch.x": 0.2})
    flow = co.compile(net, formulation=formulation).solve().power_flow()
    received = -(flow.branch.p_to[0] + 1j * flow.branch.q_to[0])
    assert received == pytest.approx((50 + 20j) * flow.bus.vm[1])
    assert flow.iterations < 6


@pytest.mark.parametrize("formulation", ["soc", "dc"])
def test_it_can_come_and_go_in_a_compiled_model(formulation):
    model = co.compile(feeder(0).set({"branch.x": 0.2}), formulation=formulation)
    for mw in (50, 0, 20):
        model.update({"bus.pd_current": [0, mw]})
        fresh = co.compile(feeder(mw).set({"branch.x": 0.2}), formulation=formulation)
        assert model.solve().objective == pytest.approx(fresh.solve().objective, abs=1e-5)


def test_a_tie_carries_the_load_behind_it():
    flow = co.compile(feeder().set({"branch.r": 0})).solve().power_flow()
    np.testing.assert_allclose(flow.branch.p_from, 50)


def test_matpower_has_no_place_for_it(tmp_path):
    with pytest.raises(co.InputError, match="constant-current loads"):
        co.compile(feeder()).solve().write_matpower(tmp_path / "solved.m")
