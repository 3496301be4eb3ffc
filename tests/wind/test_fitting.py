"""Fits, against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

from coneopf import InputError
from coneopf.wind import Weibull, fit

SPEEDS = 7 * np.random.default_rng(1).weibull(1.6, 500)


@pytest.mark.parametrize(("family", "fixed"), [("weibull", {}), ("rayleigh", {"f0": 2})])
def test_the_fit_and_its_goodness(family, fixed):
    found = fit(SPEEDS, family)
    shape, _, scale = stats.weibull_min.fit(SPEEDS, floc=0, **fixed)
    ours = found.distribution
    assert (ours.shape, ours.scale) == pytest.approx((shape, scale), rel=1e-4)
    law = stats.weibull_min(ours.shape, scale=ours.scale)
    assert found.ks == pytest.approx(stats.kstest(SPEEDS, law.cdf).statistic)
    assert found.aic == pytest.approx(2 * (2 - len(fixed)) - 2 * law.logpdf(SPEEDS).sum())
    assert found.energy_ratio == pytest.approx(law.moment(3) / np.mean(SPEEDS**3))
    assert ours.density(SPEEDS) == pytest.approx(law.pdf(SPEEDS))
    assert ours.speed_exceeded([0.1, 0.7]) == pytest.approx(law.isf([0.1, 0.7]))


def test_gaps_are_dropped_and_calms_keep_their_share():
    found, plain = fit([*SPEEDS, *[np.nan] * 7, *[0] * 125]), fit(SPEEDS).distribution
    assert (found.count, found.gaps, found.calms) == (500, 7, 125)
    assert found.distribution == Weibull(plain.shape, plain.scale, calm=0.2)
    assert found.distribution.bins(5, 20).probability.sum() == pytest.approx(1)
    assert found.distribution.speed_exceeded(0.81) == 0
    assert fit([0.2, 0.2, 3, 5], calm_speed=0.2).calms == 2


@pytest.mark.parametrize(
    ("speeds", "message"),
    [
        ([0, np.nan, 4], "two or more"),
        ([5, 5, 5], "stuck"),
        ([np.nan, 3, -1], r"speeds\[2\] is -1"),
    ],
)
def test_records_that_cannot_be_fitted(speeds, message):
    with pytest.raises(InputError, match=message):
        fit(speeds)
