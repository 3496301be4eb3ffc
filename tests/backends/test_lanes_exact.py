"""The exact method of the lanes, without its fallback, and the check of its answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coneopf_backends import ProgramBatch, Settings, Varying, backend_class, solve
from coneopf_backends.relations import ANGLE, NORM, PRODUCT
from coneopf_backends.residuals import measure
from tests.backends.exact_programs import RELATIONS, related

ALONE = Settings(options={"fallback": False})


@pytest.mark.parametrize("name", RELATIONS)
def test_each_relation_is_held_and_checked(name):
    kind, c, low, high, x, y = RELATIONS[name]
    result = solve(program := related(kind, c, low, high), "lanes", ALONE)
    assert (result.status, result.solver) == ("optimal", "lanes"), result.message
    assert result.x == pytest.approx(x, abs=1e-6)
    slopes = np.array(kind.gradient(np.array(x, float))) if any(x) else -np.array(c)
    assert result.z[-3:] == pytest.approx(-y * slopes, abs=1e-5)
    for sign in (-1, 1):  # a cone would allow one of these
        assert measure(program, result.x + sign * np.array([0.01, 0, 0]), result.z)[0].primal > 1e-3


def test_the_check_wants_duals_along_the_gradient():
    """These duals balance the prices, but the product's slopes are not so."""
    program = related(PRODUCT, [-1, 0, 0], [-9, 1, 1], [9, 2, 3])
    residuals = measure(program, np.array([2.0, 1, 2]), np.r_[np.zeros(6), -1.0, 0, 0])[0]
    assert residuals.primal == 0
    assert residuals.dual > 0.1


@given(phi=st.floats(-1.5, 1.5), size=st.floats(0.2, 3))
def test_an_angle_is_that_of_atan2(phi, size):
    sides = [size * np.cos(phi), size * np.sin(phi)]
    program = related(ANGLE, [1, 0, 0], [-2, *np.subtract(sides, 1e-3)], [2, *np.add(sides, 1e-3)])
    x = solve(program, "lanes", ALONE).x
    assert x[0] == pytest.approx(np.arctan2(x[2], x[1]), abs=1e-7)


def test_a_saddle_is_no_optimum():
    """The start meets the first-order conditions of minimising x y, by symmetry."""
    program = related(PRODUCT, [1, 0, 0], [-9, -1, -1], [9, 1, 1])
    result = solve(program, "lanes", ALONE)
    assert result.status != "optimal" or result.objective == pytest.approx(-1)
    nudged = replace(program, start=np.array([0, 1e-3, 0]))
    assert solve(nudged, "lanes", ALONE).objective == pytest.approx(-1)


def test_a_start_chooses_the_local_optimum():
    program = related(PRODUCT, [-1, 0, 0], [-9, -2, -2], [9, 2, 2])
    for corner in (-2, 2):
        start = np.array([corner**2, corner, corner]) * 0.9
        assert solve(replace(program, start=start), "lanes", ALONE).x[1] == pytest.approx(corner)


def test_a_batch_holds_a_norm_only_where_its_cone_ends_slack():
    program = related(NORM, [1, 0.1, 0.1], [-9, -1, -1], [9, 3, 4])
    price = np.tile([1.0, -1.0], 20)
    batch = ProgramBatch(program, {"c": Varying(np.array([0]), price[:, None])}, np.zeros(40))
    result = backend_class("lanes")(program, ALONE).solve_batch(batch)
    assert (result.status == "optimal").all()
    assert result.x[:, 0] == pytest.approx(np.hypot(*result.x[:, 1:].T), abs=1e-6)
    assert result.x[price > 0] == pytest.approx(0, abs=1e-6)
    assert (result.x[price < 0, 0] > 1).all()


def test_without_a_point_it_gives_up_and_claims_nothing():
    result = solve(related(PRODUCT, [1, 0, 0], [7, 1, 1], [9, 2, 3]), "lanes", ALONE)
    assert result.status == "failed"
    assert result.iterations < 100
