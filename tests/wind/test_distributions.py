"""Weibull and Rayleigh distributions, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

import coneopf as co
from coneopf.wind import Weibull


@pytest.mark.parametrize(
    ("ours", "reference"),
    [
        (Weibull(0.8, 5), stats.weibull_min(0.8, scale=5)),
        (Weibull(3.1, 11), stats.weibull_min(3.1, scale=11)),
        (Weibull.rayleigh(8), stats.rayleigh(scale=8 / np.sqrt(2))),
    ],
)
def test_bins_hold_the_probability_between_their_edges(ours, reference):
    speed, probability = ours.bins(width=2, count=20)
    assert speed == pytest.approx(np.arange(1, 40, 2))
    expected = reference.sf(speed - 1) - reference.sf(speed + 1)
    np.testing.assert_allclose(probability, expected, rtol=1e-10)
    assert probability.sum() + ours.exceedance(40) == pytest.approx(1)


def test_bins_that_miss_the_tail_are_no_scenarios():
    bins = Weibull.rayleigh(8).bins(1, 10)
    with pytest.raises(co.InputError, match=r"sum to 0\.79"):
        co.Scenarios({"wind.available": bins.speed}, bins.probability)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "2", None, True, [2.0]])
def test_a_bad_argument_is_named(bad):
    for name, call in {
        "shape": lambda: Weibull(bad, 8),
        "scale": lambda: Weibull.rayleigh(bad),
        "width": lambda: Weibull(2, 8).bins(bad, 3),
        "count": lambda: Weibull(2, 8).bins(1, bad),
    }.items():
        with pytest.raises(co.InputError, match=f"^{name} must be"):
            call()
