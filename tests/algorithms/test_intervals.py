import numpy as np
import pytest
from scipy import stats

from relstudy.algorithms.intervals import PowerSums


def test_sums_give_the_moments():
    values = np.append(np.random.default_rng(0).lognormal(size=500), np.zeros(100))
    powers = PowerSums.of(values)
    assert (powers.n, powers.nonzero) == (600, 500)
    assert (powers.mean, powers.sd) == pytest.approx((values.mean(), stats.sem(values)))
    assert powers.shape() == pytest.approx((stats.skew(values), stats.kurtosis(values, fisher=False)))


def test_the_interval_holds_the_mean_of_skewed_values():
    runs = np.random.default_rng(0).gamma(0.2, size=(4000, 100))
    low, high = np.array([PowerSums.of(values).interval(0) for values in runs]).T
    plain = np.abs(runs.mean(axis=1) - 0.2) <= 1.96 * stats.sem(runs, axis=1)
    assert plain.mean() < 0.93 < np.mean((low <= 0.2) & (high >= 0.2)) < 0.98
