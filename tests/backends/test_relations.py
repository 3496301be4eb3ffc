"""The kinds of relation against finite differences, and programs that hold them."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from coneopf_backends import Cones, ConicProgram, ProgramError, backend_class, solve
from coneopf_backends.bound import lower_bound
from coneopf_backends.cbf import write_cbf
from coneopf_backends.relations import ANGLE, NORM, OVER_ROOT, PRODUCT, SQUARES

WORKED = [
    (SQUARES, [12.5, 2, 3, 4]),
    (SQUARES, [4.5, 2, -3]),
    (NORM, [5, 3, -4]),
    (NORM, [2, -2]),
    (PRODUCT, [-6, 2, -3]),
    (ANGLE, [np.pi / 3, 1, np.sqrt(3)]),
    (OVER_ROOT, [1.5, 3, 4]),
]
worked = pytest.mark.parametrize(("kind", "sides"), WORKED, ids=[k.name for k, _ in WORKED])


@worked
def test_hand_worked_and_neutral_points_satisfy_it(kind, sides):
    neutral = kind.neutral(len(sides))
    assert kind.residual(sides) == pytest.approx(0, abs=1e-15)
    assert kind.residual([sides[0] + 1, *sides[1:]]) == pytest.approx(-1)
    assert kind.residual(neutral) == 0
    assert kind.defined(neutral)
    assert np.isfinite([*kind.gradient(neutral), *kind.curvature(neutral).values()]).all()


@worked
@given(seed=st.integers(0, 1000))
def test_derivatives_match_finite_differences(kind, sides, seed):
    count, step = len(sides), 1e-6
    s = np.array(sides)[:, None] + np.random.default_rng(seed).uniform(-0.5, 0.5, (count, 5))
    gradient, curvature = kind.gradient(s), kind.curvature(s)
    assert all(i <= j for i, j in curvature)
    for i, move in enumerate(np.eye(count)[:, :, None] * step):
        slope = (kind.residual(s + move) - kind.residual(s - move)) / (2 * step)
        np.testing.assert_allclose(slope, gradient[i], atol=1e-7)
        for j in range(count):
            bend = (kind.gradient(s + move)[j] - kind.gradient(s - move)[j]) / (2 * step)
            np.testing.assert_allclose(bend, curvature.get((min(i, j), max(i, j)), 0), atol=1e-7)


def test_a_norm_has_finite_derivatives_at_its_kink():
    assert NORM.gradient([0.0, 0.0, 0.0]) == [-1, 0, 0]
    assert set(map(float, NORM.curvature([0.0, 0.0, 0.0]).values())) == {0}


def test_tags_follow_their_blocks():
    mixed, convex = Cones(1, 2, [3, 4, 2], kinds=(3, 0, 2)), Cones(0, 0, [5])
    assert mixed.with_blocks(0, 1, np.array([2, 2, 0])) == Cones(0, 1, [2, 2, 3], kinds=(2, 2, 3))
    assert mixed.with_blocks(0, 1, np.array([1])) == Cones(0, 1, [4])
    assert Cones.joined(1, 2, [convex, mixed]) == Cones(1, 2, [5, 3, 4, 2], kinds=(0, 3, 0, 2))
    assert Cones.joined(0, 0, [convex, convex]) == Cones(0, 0, [5, 5])
    found = [(kind, rows.T.tolist()) for kind, rows in mixed.relations()]
    assert found == [(NORM, [[10, 11]]), (PRODUCT, [[3, 4, 5]])]


def program(*kinds, size=3):
    A, P = sparse.csc_array(-np.eye(size)), sparse.csc_array((size, size))
    return ConicProgram(P, np.ones(size), A, np.zeros(size), Cones(0, 0, [size], kinds=kinds))


def test_a_convex_solver_refuses_it(solver):
    if backend_class(solver).exact:
        pytest.skip("it takes relations")
    with pytest.raises(ProgramError, match=f"solver {solver} needs a convex .*: product"):
        solve(program(PRODUCT.tag), solver)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("CBF", lambda held: write_cbf(io.StringIO(), held)),
        ("bound", lambda held: lower_bound(held, np.ones(3), np.ones(3))),
    ],
)
def test_cbf_and_the_bound_refuse_it(name, use):
    with pytest.raises(ProgramError, match=f"{name}.* needs a convex .*: angle"):
        use(program(ANGLE.tag))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [(program(9), "a tag"), (program(1, 1), "a tag"), (program(3, size=4), "cannot have 4 rows")],
)
def test_malformed_tags_are_refused(bad, cause):
    with pytest.raises(ProgramError, match=cause):
        bad.validate()
