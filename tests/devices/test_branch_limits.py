import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.networks import FORMULATIONS, edit, ring, solve


def limited(net, row, low, high):
    return edit(edit(net, "branch.angmin", row, low), "branch.angmax", row, high)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    ("low", "high"), [(0, 0), (-360, 360), (-np.inf, np.inf), (-170, 170), (-100, 100), (0, 360)]
)
def test_angle_limits_that_do_not_bind(formulation, low, high):
    sol = solve(limited(ring(), 0, low, high), formulation)
    assert sol.objective == pytest.approx(solve(ring(), formulation).objective, rel=1e-7)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("shift", [0, 150, -150])
@pytest.mark.parametrize(
    ("low", "high", "angle"),
    [(-1, 1, 1), (-np.inf, 1, 1), (-170, 1, 1), (3.3, np.inf, 3.3), (3.3, 200, 3.3), (3, 3, 3)],
)
def test_angle_limits_that_bind(formulation, shift, low, high, angle):
    net = ring().set({"branch.shift": [shift, -shift, 0, 0]})
    sol = solve(limited(net, 0, low + shift, high + shift), formulation)
    assert sol.branch.angle[0] == pytest.approx(angle + shift, abs=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_single_zero_is_a_real_angle_limit(formulation):
    net = ring().set({"gen.c1": [20, 15]})
    assert solve(net, formulation).branch.angle[1] < -0.1
    assert solve(limited(net, 1, 0, 360), formulation).branch.angle[1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("ratings", ["mva", "current", "receiving"])
@pytest.mark.parametrize("row", [0, 3], ids=["forward", "backward"])
def test_each_kind_of_rating_binds_its_own_quantity(ratings, row):
    net = edit(ring().set({"branch.b": 0.1}), "branch.rate_a", row, 30)
    sol = solve(net, ratings=ratings)
    s_from = sol.branch.p_from[row] + 1j * sol.branch.q_from[row]
    s_to = sol.branch.p_to[row] + 1j * sol.branch.q_to[row]
    v_to = sol.bus.vm[(row + 1) % 4]
    series = abs(s_to + 5j * v_to**2)
    flow = {"mva": max(abs(s_from), abs(s_to)), "current": series / v_to, "receiving": series}
    assert flow[ratings] == pytest.approx(30, abs=1e-3)
    assert_allclose(sol.branch.loading, 100 * (np.arange(4) == row), atol=1e-3)
