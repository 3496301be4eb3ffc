"""The polar reference against published costs, and the back end `ipopt` against that reference."""

import numpy as np
import pytest

import coneopf as co
from bench.common import pglib_baseline
from bench.polar import PolarModel
from coneopf_backends import solve
from tests.networks import ODDITIES, edit


@pytest.fixture(scope="module")
def polar():
    return PolarModel(co.read("case14_ieee"))


@pytest.mark.parametrize("case", ["case5_pjm", "case14_ieee__sad", "case24_ieee_rts__api"])
def test_the_reference_has_the_published_cost(case):
    answer = PolarModel(co.read(f"pglib_opf_{case}")).solve()
    assert answer.solved
    assert answer.cost == pytest.approx(pglib_baseline()[case].ac_cost, rel=5e-5)


def test_its_prices_are_the_slopes_of_its_cost(polar):
    base, bus = polar.solve(tol=1e-9), polar.net.bus
    step = 0.01 * np.eye(len(bus))[13]
    for name, price in (("pd", base.lmp), ("qd", base.lmp_q)):
        loads = (polar.net[f"bus.{name}"] + sign * step for sign in (1, -1))
        up, down = (polar.solve(**{name: load}, start=base, tol=1e-9) for load in loads)
        assert (up.cost - down.cost) / 0.02 == pytest.approx(price[13], abs=1e-4)
        assert up.iterations < base.iterations


def exact_cost(net):
    result = solve(co.compile(net, "ac").program, "ipopt")
    assert result.status == "optimal", result.message
    return result.objective


@pytest.mark.parametrize("row", [6, 13], ids=["meshed", "leaves a condenser alone"])
def test_both_models_agree_with_a_branch_out(polar, row):
    net = edit(polar.net, "branch.status", row, 0)
    answer = polar.solve(status=net.branch.status)
    assert answer.solved
    assert exact_cost(net) == pytest.approx(answer.cost, rel=1e-6)


def test_a_load_that_is_cut_off_is_not_solved(polar):
    branch = polar.net.branch
    assert not polar.solve(status=(branch.from_bus != 14) & (branch.to_bus != 14)).solved


@pytest.mark.parametrize(
    "name", ["taps", "phase shifter", "charging", "shunts", "island", "bus type 4", "rated"]
)
def test_both_models_agree_on_odd_networks(name):
    answer = PolarModel(ODDITIES[name]).solve()
    assert answer.solved
    assert exact_cost(ODDITIES[name]) == pytest.approx(answer.cost, rel=1e-6)


def test_the_reference_refuses_equipment_that_it_does_not_model():
    with pytest.raises(ValueError, match="wind"):
        PolarModel(co.read("demo"))
