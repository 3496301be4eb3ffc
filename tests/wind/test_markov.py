"""The Markov chain of correlated wind."""

import numpy as np
import pytest

from coneopf import InputError
from coneopf.wind import MarkovChain

NAN = np.nan


def test_steps_follow_the_powers_of_the_counted_matrix():
    # From 0: 0, 0, 0, 10. From 10: 10, 0.
    chain = MarkovChain([0, 0, 0, 0, 10, 10, 0], levels=2)
    matrix = np.array([[3 / 4, 1 / 4], [1 / 2, 1 / 2]])
    for state, present in enumerate((1, 9)):
        for steps in (1, 2, 5):
            high = chain.sample(present, 20_000, steps).mean() / 10
            assert high == pytest.approx(np.linalg.matrix_power(matrix, steps)[state, 1], abs=0.01)


def test_the_next_state_depends_on_all_farms():
    cycle = [[0, 0], [0, 4], [8, 0], [8, 4]]
    chain = MarkovChain(cycle * 3, levels=2)
    assert chain.trajectories([0, 4], 2, 4).tolist() == [cycle[2:] + cycle[:2]] * 2
    assert repr(chain) == "<MarkovChain of 2 farms: 4 states and 11 transitions>"


@pytest.mark.parametrize("correlation", [0.8, -0.6])
def test_correlation_in_space_and_time_is_kept(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    weather = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 10_000)
    for t in range(1, len(weather)):
        weather[t] += 0.8 * weather[t - 1]
    paths = MarkovChain(50 + weather, levels=20).trajectories([52, 50], 5000, 20)
    assert np.corrcoef(paths[:, -1].T)[0, 1] == pytest.approx(correlation, abs=0.04)
    assert np.corrcoef(paths[:, -2:, 0].T)[0, 1] == pytest.approx(0.8, abs=0.04)
    assert paths[:, 0, 0].mean() == pytest.approx(51.6, abs=0.5)


def test_no_transition_spans_a_gap():
    chain = MarkovChain([[1, 1], [1, 1], [5, NAN], [9, 9], [9, 9]], levels=3)
    assert chain.transitions == 2
    assert (chain.trajectories([1, 1], 50, 5) == 1).all()


def test_a_state_that_is_never_left_goes_on_as_the_nearest():
    chain = MarkovChain([0, 7, 0, NAN, 7, 10], levels=5)
    assert set(chain.sample(10, 100).ravel()) == {0, 10}
    paths = chain.trajectories(7, 200, 2)[..., 0]
    assert set(paths[paths[:, 0] == 10, 1]) == {0, 10}


def test_a_farm_that_never_changes():
    assert MarkovChain([[3, 0], [3, 8], [3, 0]]).sample([3, 0], 1).tolist() == [[3, 8]]


def test_seeds_repeat_and_samples_end_the_trajectories():
    chain = MarkovChain(np.random.default_rng(0).uniform(0, 9, (200, 2)), levels=3)
    drawn = chain.sample([4, 4], 30, 3, seed=5)
    assert np.array_equal(drawn, chain.trajectories([4, 4], 30, 3, seed=5)[:, -1])
    assert not np.array_equal(drawn, chain.sample([4, 4], 30, 3, seed=6))


@pytest.mark.parametrize(
    ("series", "levels", "message"),
    [
        ([1, NAN, 2], 2, "two successive rows"),
        ([], 2, r"shape \(time, farms\)"),
        (np.ones((2, 2, 2)), 2, r"shape \(time, farms\)"),
        ([[1, 2], [3, -999]], 2, "row 2 of farm 2 is -999"),
        ([1, np.inf], 2, "row 2 of farm 1 is inf"),
        (["calm", "gale"], 2, "real numbers"),
        ([1, 2], 0, "levels must be"),
    ],
)
def test_bad_series(series, levels, message):
    with pytest.raises(InputError, match=message):
        MarkovChain(series, levels)


@pytest.mark.parametrize("method", ["sample", "trajectories"])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"present": 1}, r"shape \(2,\)"),
        ({"present": [0, NAN]}, "finite"),
        ({"present": [0, 10]}, "within one level"),
        ({"present": [1e4, 1e4]}, "within one level"),
        ({"count": 0}, "count must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_draws(method, wrong, message):
    chain = MarkovChain([[0, 0], [10, 10], [0, 0]])
    with pytest.raises(InputError, match=message):
        getattr(chain, method)(**{"present": [0, 0], "count": 1, "steps": 1, **wrong})
