import math

import numpy as np
import pytest
from scipy.special import ndtr

from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy.clusters import regions
from relstudy.algorithms.cross_entropy.fit import WeightedSamples, fit
from relstudy.algorithms.cross_entropy.training import refine
from relstudy.algorithms.cross_entropy.validation import TrainedProposal, ValidationSamples, short_subset_run
from relstudy.algorithms.final_sampling import judged
from relstudy.algorithms.weights import importance_sampling
from relstudy.estimate import Status
from relstudy.streams import Stream
from tests import harness
from tests.estimators.adaptive import Pitfalls, assert_right, of_x, stored
from tests.estimators.unseen import UNSEEN
from tests.problems import BENCHMARKS, PITFALLS


class TestPitfalls(Pitfalls):
    kind, settings = "cross_entropy", {"samples": 2000}


@pytest.mark.parametrize("name", ["RP8", "RP14", "RP22", "RP38", "R-S", "RP55", "RP63", "RP111", "four-branch"])
def test_benchmarks(name):
    assert_right(harness.estimate(BENCHMARKS[name].tables, "cross_entropy", samples=5000), BENCHMARKS[name])


@pytest.mark.parametrize("name", ["plane at 1e-9", "hidden mode in 10", "two islands", "sign of two modes"])
def test_unseen_problems(name):
    assert_right(harness.estimate(UNSEEN[name].tables, "cross_entropy", samples=5000), UNSEEN[name])


def test_samples_counts_only_the_estimate_and_does_not_change_the_training():
    short, long = (harness.estimate(of_x("4 - x"), "cross_entropy", samples=n) for n in (1234, 5000))
    assert (short.n_samples, long.n_samples) == (1234, 5000)
    assert short.n_evals - 1234 == long.n_evals - 5000 > 0
    assert short.extras["history_pf"][0] == long.extras["history_pf"][0]


def test_a_target_stops_it_or_is_missed():
    reached = harness.estimate(of_x("4 - x"), "cross_entropy", target_cov=0.03)
    assert reached.status is Status.OK
    assert 0.015 < reached.sd / reached.pf <= 0.03
    assert (
        harness.estimate(of_x("4 - x"), "cross_entropy", target_cov=0.003, samples=2000).status is Status.TARGET_MISSED
    )


def test_diagnostics_are_stored(tmp_path):
    found = stored(tmp_path, "cross_entropy", {"samples": 2000}, of_x("4 - abs(x)"))
    assert found.failure_regions.item() == 2
    assert found.unseen_share.item() == 0
    assert 200 < found.effective_samples.item() < 2000


def test_validation_samples_expose_a_density_that_covers_one_side_of_two():
    tables, stream = PITFALLS["two-sided"].tables, Stream.named("one side")
    problem = harness.problem(tables)
    start = WeightedSamples.even(np.linspace(4, 4.5, 50)[None], 1)
    density, last = harness.finish(refine(problem, stream, Budget(10_000), start, 800, 0.05), tables)
    half = harness.finish(importance_sampling(problem, density, stream.child("final"), 2000), tables)
    assert half.status is Status.OK
    assert abs(half.pf - ndtr(-4)) < 4 * half.sd
    validation = ValidationSamples.of(
        harness.finish(short_subset_run(problem, stream.child("witnesses"), 5, 10**6), tables)
    )
    found = judged(problem, TrainedProposal(density, last).validated(validation), half, "")
    assert found.status is Status.UNRELIABLE
    assert 0.2 < found.extras["unseen_share"] < 0.8


@pytest.mark.parametrize("dim", [1, 3, 10, 100])
@pytest.mark.parametrize("sizes", [(1000,), (500, 500), (970, 30)])
def test_clouds_are_neither_cut_nor_joined(dim, sizes):
    rng = np.random.default_rng(0)
    side = np.repeat([1, -1][: len(sizes)], sizes)
    u = rng.standard_normal((dim, 1000)) + 5 * side / math.sqrt(dim)
    found = sorted(regions(rng, u, np.ones(1000)), key=len, reverse=True)
    assert [abs(side[group].sum()) for group in found] == list(sizes)


def test_a_fitted_density_has_the_points_moments_and_weights_that_average_one():
    rng, n = np.random.default_rng(0), 100_000
    shape = np.array([[0.9, 0, 0], [0.6, 0.4, 0], [0, 0, 1]])
    points = shape @ rng.standard_normal((3, 4000)) + [[1], [0.5], [0]]
    density = fit(rng, WeightedSamples.even(points, 1))
    drawn = density.parts[0].place(rng.standard_normal((3, n)))
    np.testing.assert_allclose(np.cov(drawn), shape @ shape.T, atol=4 * math.sqrt(2 / 4000))
    weights = np.exp(density.log_weights(density.draw(Stream.named("weights"), n))[0])
    assert abs(weights.mean() - 1) < 4 * weights.std() / math.sqrt(n) < 0.05


def test_noise_in_many_variables_is_not_fitted():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 200))
    points[7] += 4
    law = fit(rng, WeightedSamples.even(points, 1)).parts[0]
    # The raw mean would be off by 400/200 in its square.
    assert np.square(law.mean - 4 * (np.arange(400) == 7)).sum() < 0.3
    assert np.square(np.log(law.sds)).sum() < 0.2
