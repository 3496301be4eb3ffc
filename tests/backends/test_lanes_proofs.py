"""Lanes proves infeasibility by itself, and never of a program that has a point."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coneopf_backends import Settings, Status, backend_class
from coneopf_backends.certificates import infeasibility_errors
from tests.backends.programs import INFEASIBLE, batch_of, planted, program, relatives

ALONE = Settings(options={"fallback": False})


def lanes(first):
    return backend_class("lanes")(first, ALONE)


def statuses(feasible):
    return [Status.OPTIMAL if has_point else Status.INFEASIBLE for has_point in feasible]


def supply(demand, gain=1.0):
    """Two units of at most 1 meet the demand, and `gain` of the second's output arrives."""
    A = [[1, gain], [1, 0], [0, 1], [-1, 0], [0, -1]]
    return program([1, 2], A, [demand, 1, 1, 0, 0], zero=1, nonneg=4)


def chord(x0):
    """The lowest point of the unit disc with this first entry. No variable has a bound."""
    return program([0, 1], [[1, 0], [0, 0], [-1, 0], [0, -1]], [x0, 1, 0, 0], zero=1, soc=[3])


@pytest.mark.parametrize("name", INFEASIBLE)
def test_a_single_program_has_its_ray(name):
    problem = INFEASIBLE[name]
    result = lanes(problem).solve()
    assert (result.status, result.solver) == (Status.INFEASIBLE, "lanes")
    assert problem.b @ result.ray < -1e-3
    assert problem.A.T @ result.ray == pytest.approx(0, abs=1e-6)
    assert problem.cones.margins(result.ray).min() >= 0


def test_a_kept_ray_settles_later_samples_without_a_step():
    backend = lanes(supply(1))
    for seed in range(2):
        demands = np.random.default_rng(seed).uniform(0.5, 3, 50)
        result = backend.solve_batch(batch_of([supply(demand) for demand in demands]))
        assert result.status.tolist() == statuses(demands <= 2)
        assert np.isnan(result.objective[demands > 2]).all()
        assert np.isnan(result.z[demands > 2]).all()
    assert not result.iterations[demands > 2.2].any()


def test_a_kept_ray_refutes_nothing_that_another_matrix_makes_feasible():
    backend, demands = lanes(supply(1)), np.linspace(1.03, 3.03, 30)
    for gains in (np.ones(30), np.full(30, 3.0), np.tile([1.0, 3.0, 0.5], 10)):
        result = backend.solve_batch(batch_of(list(map(supply, demands, gains))))
        assert result.status.tolist() == statuses(demands <= 1 + gains)


def test_rounding_does_not_refute_a_program_with_one_point():
    programs = [program([1], [[1], [-1]], [high, -(0.1 + 0.2)], nonneg=2) for high in (0.1, 0.3)]
    backend = lanes(programs[0])
    for _ in range(2):
        assert backend.solve_batch(batch_of(programs)).status.tolist() == statuses([False, True])


@pytest.mark.parametrize(("make", "edge"), [(supply, 2), (chord, 1)])
@pytest.mark.parametrize("distance", [1e-1, 1e-3, 1e-5])
def test_both_sides_of_the_edge(make, edge, distance):
    programs = [make(edge - distance), make(edge + distance)]
    assert lanes(programs[0]).solve_batch(batch_of(programs)).status.tolist() == statuses([1, 0])
    assert [lanes(problem).solve().status for problem in programs] == statuses([1, 0])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["b", "Ab"]))
def test_the_check_of_many_rays_is_its_definition(seed, names):
    programs = relatives(planted(seed).program, names, 6, seed=seed)
    z = np.random.default_rng(seed).normal(size=(3, len(programs[0].b)))
    samples = np.array([4, 0, 3])
    for rays in (z, -z, z[:1], -z[:1]):
        errors = infeasibility_errors(batch_of(programs), samples, rays)
        for sample, ray, error in zip(samples, np.resize(rays, z.shape), errors, strict=True):
            own = programs[sample]
            off = max(np.abs(own.A.toarray().T @ ray).max(), -own.cones.margins(ray).min())
            size = min(-own.b @ ray, np.abs(ray).max())
            assert error == pytest.approx(off / size if size > 0 else np.inf)
