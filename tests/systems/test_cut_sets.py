"""Cut sets are listed, counted and weighed rightly, and so are systems of planes."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.cut_sets.patterns import FailurePatterns, without_tails
from relstudy.algorithms.systems import planes, shared
from relstudy.gates import Gate, system_g
from tests import harness
from tests.generated.systems import random_system


@pytest.mark.parametrize("number", [0, 1, 2, 3, 4, 6, 7, 8])
def test_the_cut_sets_are_those_that_trying_every_set_finds(number):
    model = harness.problem(random_system(number).tables).model
    size, least = len(model.modes), []
    for modes in (each for count in range(size + 1) for each in combinations(range(size), count)):
        fails = system_g(model.system, np.where(np.isin(range(size), modes), -1.0, 1.0)) <= 0
        least += [modes] if fails and not any({*each} <= {*modes} for each in least) else []
    sets, complete = listing.likeliest(model.system, np.arange(size).tolist())
    assert complete and sorted(sets) == sorted(least) and listing.count(model.system) == len(least)
    assert list(map(sum, sets)) == sorted(map(sum, least))


def test_of_millions_of_cut_sets_only_the_likeliest_are_listed():
    gate = Gate(10, tuple(range(30)))
    sets, complete = listing.likeliest(gate, np.arange(30.0)[::-1].tolist())
    assert not complete and len(sets) == listing.LISTED and sets[:2] == [(*range(20, 30),), (19, *range(21, 30))]
    assert listing.count(gate) == math.comb(30, 10) and math.isnan(listing.count(Gate(1, (0, gate))))


def test_resampled_patterns_keep_every_share():
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        failed, weights = rng.random((60, 2000)) < 0.3, rng.lognormal(0, 1.5, 2000)
        row = np.append(7.0, FailurePatterns(failed, weights, weights**2).as_tail())
        own, kept = without_tails(row[None], None)
        assert own.tolist() == [[7]] and len(kept.weights) <= 256 and kept.weights.sum() == pytest.approx(weights.sum())
        errors.append([each[[3, 55]].all(axis=0) @ w for each, w in (kept[:2], (failed, -weights))])
    errors = np.sum(errors, axis=1)
    assert abs(errors.mean()) < 4 * errors.std() / 10


def one_load(size, least, beta, loading):
    """Returns the gate, the planes and the exact pf of like modes that share one variable."""
    own = math.sqrt(1 - loading**2)

    def density(load):
        return stats.norm.pdf(load) * stats.binom.sf(least - 1, size, ndtr((loading * load - beta) / own))

    alphas = np.hstack([np.full((size, 1), loading), own * np.eye(size)])
    pf = integrate.quad(density, -12, 12, epsabs=0, points=[0, 3, 6])[0]
    return Gate(least, tuple(range(size))), alphas, np.full(size, float(beta)), pf


@pytest.mark.parametrize(
    "case", [(5, 3, 3, 0.7), (5, 2, 7, 0.5), (5, 2, -1, 0.5), (30, 10, 2.8, 0.7), (30, 10, 2, 0), (60, 50, 4, 0.9)]
)
@pytest.mark.parametrize("turned", [False, True])
def test_a_system_of_planes_has_its_exact_probability(case, turned):
    """In a turned space no mode has a variable of its own."""
    gate, alphas, betas, pf = one_load(*case)
    alphas = alphas @ stats.ortho_group.rvs(alphas.shape[1], random_state=0) if turned else alphas
    beta, error = planes.system_beta(gate, alphas, betas)
    assert error < 0.02 and ndtr(-beta) == pytest.approx(pf, rel=2e-3 + 3 * error)


def test_both_ways_of_integrating_agree_where_modes_occur_twice_and_fail_far_apart():
    alphas = np.random.default_rng(1).standard_normal((7, 4))
    alphas /= np.linalg.norm(alphas, axis=1, keepdims=True)
    gate, betas = Gate(1, (Gate(2, (0, 1, 2, 3)), Gate(2, (3, 4)), Gate(2, (5, 6, 0)))), np.full(7, 2.5)
    pf, error = shared.integrated(gate, alphas, betas)
    assert error < 0.02 and pf == pytest.approx(ndtr(-planes.system_beta(gate, alphas, betas).beta), rel=3 * error)
