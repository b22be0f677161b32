import math

import numpy as np
import pytest
from scipy.special import ndtr

from relstudy.algorithms.design_points.local_search import DesignPoint
from relstudy.algorithms.intervals import PowerSums
from relstudy.algorithms.mixture import Mixture
from relstudy.algorithms.weights import importance_sampling
from relstudy.streams import Stream
from tests.estimators.common import standard
from tests.harness import finish, problem

MIXTURE = Mixture(np.array([[3.0, 0], [-1, 2], [0, 0]]), np.array([1, 0.8, 2]), np.array([0.5, 0.3, 0.2]), defensive=1)


def weighed(g, density, samples, seed=0):
    tables = standard(g)
    return finish(importance_sampling(problem(tables), density, Stream.named(seed), samples), tables)


def test_weights_are_the_ratio_of_the_densities():
    def normal(u, center, sd):
        return np.exp(-np.sum((u.T - center) ** 2, axis=1) / (2 * sd**2)) / sd**2

    u = MIXTURE.draw(Stream.named(0), 100_000)
    parts = MIXTURE.shares[:, None] * [normal(u, *part) for part in zip(MIXTURE.centers, MIXTURE.sds, strict=True)]
    logs, stray = MIXTURE.log_weights(u)
    w = np.exp(logs)
    np.testing.assert_allclose(w, normal(u, 0, 1) / parts.sum(axis=0))
    assert np.array_equal(stray, parts.argmax(axis=0) == 2)
    assert abs(w.mean() - 1) < 4 * w.std() / math.sqrt(len(w))
    assert w.max() <= MIXTURE.largest_weight


@pytest.mark.parametrize(("offset", "variance", "cov"), [((0, 0), 1, 2.194), ((1, 1), 1, 6.476), ((1, -1), 2, 3.987)])
def test_efficiency_gives_the_reference_scatter(offset, variance, cov):
    alpha = np.array([-1, 1]) / math.sqrt(2)
    point = DesignPoint(4.260318 * alpha, alpha, -alpha)
    assert Mixture.single(point.u + offset, variance).efficiency(point) == pytest.approx(1 / (1 + cov**2), rel=1e-3)


def test_weights_whose_powers_would_underflow():
    found = weighed("30 - x[0]", Mixture.single(np.array([30.0, 0])), 10_000)
    assert found.status == "ok"
    assert 0 < abs(found.pf - ndtr(-30)) < 4 * found.sd


def test_few_effective_samples_are_flagged():
    found = weighed("3 - x[0]", Mixture.single(np.array([3.0, 0])), 20)
    assert found.status == "unreliable"
    assert found.extras["effective_samples"] < 10


def test_heavy_tails_are_flagged():
    off_centre = Mixture.single(np.array([3.0, 2]))
    runs = [weighed("3 - x[0]", off_centre, 2000, seed=seed) for seed in range(40)]
    flagged = [run for run in runs if "heavy-tailed" in run.message]
    assert flagged
    assert all(run.status == "unreliable" and run.extras["largest_weight_share"] > 0.1 for run in flagged)


def test_failures_away_from_the_design_point_are_flagged_until_they_are_many():
    one_sided = Mixture(np.array([[3.0, 0], [0, 0]]), np.array([1, 2.3]), np.array([0.95, 0.05]), defensive=1)
    few = [weighed("3 - abs(x[0])", one_sided, 1000, seed=seed) for seed in range(20)]
    assert np.mean(["far from the design points" in run.message for run in few]) > 0.5
    many = weighed("3 - abs(x[0])", one_sided, 200_000)
    assert many.status == "ok"
    assert many.extras["stray_share"] == pytest.approx(0.5, abs=0.1)


def test_the_interval_is_that_of_any_skewed_mean():
    proposal, n = Mixture.single(np.array([3.0, 0])), 100
    u = proposal.draw(Stream.named(0).child(0), n)
    weights = np.exp(proposal.log_weights(u)[0]) * (u[0] >= 3)
    found = weighed("3 - x[0]", proposal, n)
    assert (found.low, found.high) == pytest.approx(PowerSums.of(weights).interval())
