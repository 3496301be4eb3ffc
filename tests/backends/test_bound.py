"""The box holds every feasible point, and the bound is never above the optimum."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coneopf_backends.bound import lower_bound, lower_bounds
from coneopf_backends.box import Box, alike, propagate
from tests.backends.programs import KNOWN, LP, UNBOUNDED, batch_of, planted, program

SEEDS = st.integers(0, 2**32)


def box_of(*programs, ignore=None):
    return propagate(batch_of(programs), Box.everything(len(programs[0].c)), ignore)


def bound_of(problem, z, start=None):
    return lower_bound(problem, np.zeros(len(problem.c)), np.array(z, float), start)


def test_bounds_travel_along_a_chain_against_the_order_of_its_rows():
    A = np.eye(30) - np.eye(30, k=1)  # each x is 1 more than the next, and the last is 1
    box = box_of(program(np.zeros(30), A, np.ones(30), zero=30))
    expected = np.arange(30.0, 0, -1)
    assert (box.low <= expected).all()
    assert (expected <= box.high).all()
    assert (box.high - box.low).max() < 1e-10


def test_a_disc_gives_its_square():
    np.testing.assert_allclose(box_of(KNOWN["socp"].program), [[-1, -1], [1, 1]], rtol=1e-13)


@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3).map(lambda b: round(b, 6)))
def test_the_box_is_rounded_outwards(a, b):
    box = box_of(program([0], [[a]], [b], zero=1))
    assert Fraction(box.low[0]) <= Fraction(b) / Fraction(a) <= Fraction(box.high[0])


def test_one_box_covers_samples_that_differ_in_a_and_b():
    box = box_of(*(program([0], [[a]], [b], zero=1) for a, b in [(1, 6), (2, -4), (4, 2)]))
    np.testing.assert_allclose(box, [[-4], [6]])


def test_samples_are_grouped_by_their_zeros():
    problems = [program([0], [[1]], [b], zero=1) for b in (1, 0, 3)]
    problems[1].A.data[:] = 0.0
    groups = {tuple(at): list(group[-1].b) for at, group in alike(batch_of(problems))}
    assert groups == {(0, 2): [3], (1,): [0]}


def test_propagation_ends_on_an_infeasible_program():
    A = [[1, -2], [-2, 1], [1, 0], [0, 1], [-1, 0], [0, -1]]
    box = box_of(program([0, 0], A, [-9, -9, 5, 5, 5, 5], nonneg=6))
    assert (box.low <= box.high).all()


@given(SEEDS, st.booleans(), st.sampled_from([0, 1e-9, 1e-4, 1, 1e6]), st.booleans())
def test_any_duals_give_a_bound_and_good_ones_a_close_one(seed, quadratic, noise, finite):
    problem, x, z, optimum = planted(seed, quadratic=quadratic)
    rng = np.random.default_rng(seed)
    start = Box(x - rng.uniform(0, 3, len(x)), x + rng.uniform(0, 3, len(x)))
    if not finite:
        start.high[rng.random(len(x)) < 0.2] = np.inf
    box = propagate(batch_of([problem]), start)
    assert ((box.low <= x) & (x <= box.high)).all()
    x, z = (v + noise * rng.normal(size=len(v)) for v in (x, z))
    bound = lower_bound(problem, x, z, start)
    assert bound <= optimum
    if finite:
        assert bound >= optimum - 1e-9 - 1e3 * noise * (1 + noise)


@pytest.mark.parametrize("name", ["lp", "socp", "quadratic socp", "no rows"])
def test_known_answers_are_met_from_below(name):
    problem, x, z, optimum = KNOWN[name]
    assert optimum - 1e-11 < lower_bound(problem, x, z) <= optimum


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_program_has_no_bound(name):
    assert bound_of(UNBOUNDED[name], np.ones(len(UNBOUNDED[name].b))) == -np.inf


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e308, -1e308, 1e-320])
@pytest.mark.parametrize("name", ["lp", "socp", "quadratic socp"])
def test_wild_duals_prove_nothing_false(name, wild):
    problem, _, z, optimum = KNOWN[name]
    assert bound_of(problem, np.full(len(z), wild)) <= optimum


def test_an_epigraphs_duals_are_scaled_down():
    # Minimise t >= 1 + abs(x). The duals sum to more than t's cost, and t has no upper bound.
    A = [[-1, 1], [-1, -1], [0, 1], [0, -1]]
    problem = program([1, 0], A, [-1, -1, 1, 1], nonneg=4)
    assert 1 - 1e-12 < bound_of(problem, [0.6, 0.6, 0, 0]) <= 1


def test_free_columns_set_the_dual_of_their_equality():
    problem = program([0.3, 0.3], [[1, 1]], [10], zero=1)
    assert 3 - 1e-12 < bound_of(problem, [-0.31]) <= 3


@pytest.mark.parametrize("l_max", [1e6, np.inf])
def test_a_rotated_cone_moves_residuals_to_its_narrow_side(l_max):
    # Minimise l - 2 p with l w >= p^2 and w <= 1: all three are 1, and z is (2, 0, -2).
    A = [[0, 1, 0], [-0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, -1]]
    problem = program([1, 0, -2], A, [1, 0, 0, 0], nonneg=1, soc=[3])
    start = Box(np.array([0, 0.8, -1e3]), np.array([l_max, 1, 1e3]))
    assert -1 - 1e-9 < bound_of(problem, [1, 2.1, 0.05, -1.9], start) <= -1


def test_a_limit_that_varies_keeps_its_dual():
    problems = [replace(LP.program, b=np.array([3, cap, 0.0])) for cap in (2, 1)]
    bounds, _ = lower_bounds(batch_of(problems), np.array([LP.z, LP.z]), box_of(*problems))
    np.testing.assert_allclose(bounds, [45, 55], rtol=1e-12)


def test_a_batch_refuses_what_it_cannot_bound():
    qp = KNOWN["qp"]
    with pytest.raises(ValueError, match="diagonal"):
        lower_bounds(batch_of([qp.program]), qp.z[None], Box.everything(2))
    with pytest.raises(ValueError, match="shape"):
        lower_bounds(batch_of([LP.program]), np.zeros((1, 2)), Box.everything(2))
