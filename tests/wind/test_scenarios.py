"""Farms, and their sampled, combined and reduced scenarios."""

import numpy as np
import pytest
from scipy import stats

from coneopf import InputError, Scenarios
from coneopf.wind import Farm, PowerCurve, Weibull, reduce, sample, tree

NAME = "wind.available"
# Its output in MW is the speed.
VANE = Farm({PowerCurve([0, 100], [0, 100]): 1}, Weibull(2, 8))
LAW = stats.weibull_min(2, scale=8)


def test_mixed_turbines_and_losses():
    turbines = {PowerCurve.linear(4, 12, 25, 2): 10, PowerCurve.linear(2, 14, 20, 3): 4}
    farm = Farm(turbines, Weibull(2, 8), loss=0.25)
    assert farm.rating == 32
    assert farm([8, 22]) == pytest.approx([0.75 * (10 + 6), 0.75 * 20])
    with pytest.raises(InputError, match="between 0 and 1"):
        Farm(turbines, Weibull(2, 8), loss=15)


def test_states_are_conditional_means():
    halves = [{"ub": LAW.median()}, {"lb": LAW.median()}]
    means = [LAW.expect(conditional=True, **half) for half in halves]
    assert VANE.states(2)[NAME].ravel() == pytest.approx(means, rel=1e-4)


@pytest.mark.parametrize("rho", [0, 0.8, -0.5])
def test_the_copula_keeps_each_distribution(rho):
    scenarios = sample([VANE, VANE], 5000, correlation=rho)
    first, second = scenarios[NAME].T
    assert stats.kstest(second, LAW.cdf).statistic < 0.025
    rank = stats.spearmanr(first, second).statistic
    assert rank == pytest.approx(6 / np.pi * np.arcsin(rho / 2), abs=0.04)
    assert np.ptp(scenarios.probability) == 0


def test_density_weights_multiply_over_a_tree():
    parts = [sample([VANE], 3, seed=seed, weights="density") for seed in range(4)]
    for scenarios in (tree(parts), sample([VANE] * 4, 81, weights="density")):
        density = LAW.pdf(scenarios[NAME]).prod(axis=1)
        assert len(scenarios) == 81
        assert scenarios.probability == pytest.approx(density / density.sum())


def test_a_tree_by_hand():
    both = tree([Scenarios({NAME: [1, 2]}, [0.2, 0.8]), Scenarios({NAME: [3, 4]})])
    assert both[NAME].tolist() == [[1, 3], [1, 4], [2, 3], [2, 4]]
    assert both.probability == pytest.approx([0.1, 0.1, 0.4, 0.4])


@pytest.mark.parametrize(("farms", "size"), [(38, "274,877,906,944"), (2000, r"1.15e\+602")])
def test_a_huge_tree_is_refused(farms, size):
    with pytest.raises(InputError, match=rf"{size} scenarios.*coneopf\.wind\.sample"):
        tree([VANE.states(2)] * farms)


def test_a_reduction_by_hand():
    columns = {NAME: [0, 1, 50, 100, 104], "gen.pmax": [np.inf] * 5}
    found = reduce(Scenarios(columns, [0.1, 0.4, 0, 0.3, 0.2]), 2)
    assert found.kept.tolist() == [1, 3]
    assert found.scenarios.probability == pytest.approx([0.5, 0.5])
    assert found.distance == pytest.approx({NAME: 0.1 + 0.8, "gen.pmax": 0})
    assert found.mean_error[NAME] == pytest.approx(0.8 - 0.1)


@pytest.mark.parametrize("count", [3, 9])
def test_repeated_scenarios_reduce_without_error(count):
    assert reduce(Scenarios({NAME: [1, 1, 2, 2]}), count).distance == {NAME: 0}


def test_the_distance_of_50000_scenarios_is_wassersteins():
    scenarios = sample([VANE], 50_000)
    found = reduce(scenarios, 10)
    few = found.scenarios
    exact = stats.wasserstein_distance(
        scenarios[NAME][:, 0], few[NAME][:, 0], None, few.probability
    )
    assert found.distance[NAME] == pytest.approx(exact)
    assert exact < 0.5


def test_many_farms_go_to_their_nearest_scenario():
    scenarios = sample([VANE] * 12, 300)
    found = reduce(scenarios, 7)
    distances = np.linalg.norm(scenarios[NAME][:, None] - found.scenarios[NAME], axis=2)
    assert found.distance[NAME] == pytest.approx(distances.min(axis=1).mean())


def test_a_tree_joins_farms_and_not_periods():
    days = np.arange(6.0).reshape(2, 3, 1)
    both = tree([Scenarios({NAME: days}), Scenarios({NAME: days + 10})])
    assert both[NAME].shape == (4, 3, 2)
    assert both[NAME][1].tolist() == [[0, 13], [1, 14], [2, 15]]
