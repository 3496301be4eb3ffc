"""On-load tap changers."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import edit, ring, solve


def changer(low=0.9, high=1.1):
    return ring().set({"branch.tap_min": [low, 0, 0, 0], "branch.tap_max": [high, 0, 0, 0]})


def fixed_at(tap):
    return solve(edit(ring(), "branch.tap", 0, tap), "soc").recover()


def test_the_chosen_ratio_is_the_best_fixed_one():
    relaxed = solve(changer(), "soc")
    exact = relaxed.recover()
    tap = exact.branch.tap[0]
    assert exact.status == "optimal"
    assert list(exact.branch.tap[1:]) == [1, 1, 1]
    assert relaxed.objective <= exact.objective
    assert "tap changers are relaxed" in str(relaxed)
    assert exact.objective == pytest.approx(fixed_at(tap).objective, rel=1e-5)
    assert exact.objective < min(fixed_at(tap + step).objective for step in (-0.02, 0.02))


@pytest.mark.parametrize(
    ("low", "high", "tap"), [(1.05, 1.1, 1.05), (0.9, 0.95, 0.95), (0.97,) * 3]
)
def test_the_range_binds(low, high, tap):
    exact = solve(changer(low, high), "soc").recover()
    assert exact.branch.tap[0] == pytest.approx(tap, abs=1e-5)
    assert exact.objective == pytest.approx(fixed_at(tap).objective, rel=1e-5)


def test_a_power_flow_uses_the_chosen_ratio():
    exact = solve(changer(1.05, 1.1), "soc").recover()
    assert exact.power_flow().bus.vm == pytest.approx(exact.bus.vm, abs=1e-5)


def test_dc_keeps_the_ratio_in_the_data():
    sol = solve(edit(changer(), "branch.tap", 0, 0.95), "dc")
    plain = solve(edit(ring(), "branch.tap", 0, 0.95), "dc")
    assert sol.branch.tap[0] == 0.95
    assert sol.branch.p_from == pytest.approx(plain.branch.p_from, abs=1e-5)


@pytest.mark.parametrize(("low", "high"), [(0, 1.1), (0.9, np.inf), (1.1, 0.9)])
def test_a_bad_range_is_refused(low, high):
    with pytest.raises(co.InputError, match="tap_min"):
        co.compile(changer(low, high))
