"""The process and the logic, against plain calculations."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from relstudy.algorithms.gaussian_process import Features, MarginalLikelihood, Process, fitted
from relstudy.algorithms.surrogate.integration import walked
from relstudy.algorithms.surrogate.logic import margin_of, read_logic, value_of, ways_to_fail
from tests import harness

RNG = np.random.default_rng


def features(u):
    return Features(u, [u, u * u - 1])


@pytest.mark.parametrize("dim", [1, 3, 25])
def test_the_gradient_of_the_evidence(dim):
    u = RNG(0).standard_normal((30, dim))
    evidence = MarginalLikelihood(features(u), np.sin(u).sum(axis=1) + u[:, 0] ** 3)
    theta = evidence.mean + RNG(1).normal(0, 0.3, len(evidence.mean))
    theta[-3] = -4
    numerical = approx_fprime(theta, lambda each: evidence(each)[0], 1e-6)
    np.testing.assert_allclose(evidence(theta)[1], numerical, rtol=1e-3, atol=1e-3)


def test_the_warp_makes_an_exponential_linear():
    u, new = RNG(0).standard_normal((2, 16, 4))
    g, truth = (np.exp(each.sum(axis=1) / 2) - 1 for each in (u, new))
    process = Process(fitted(features(u), g, None, RNG(1)), features(u), g)
    mean, sd = process.predict(features(new))
    assert np.median(np.abs(process.unwarped(mean) - truth) / (truth + 1)) < 0.01
    np.testing.assert_allclose(np.sqrt(process.covariance(features(new)).diagonal()), sd, rtol=1e-2)


@pytest.mark.parametrize(
    ("g", "parts"),
    [
        ("min(2 - x[0], 10*(2 - x[1]), 3 + x[2])", 3),
        ("2 - max(x)", 3),
        ("where(x[0] > 1 and x[1] < 0, 0.5, 2) - x[2]", 4),
        ("min(2 - x[0], max(1 - x[1], 1 - x[2]))", 4),
        ("2 - x[0] - 3*max(x[1] - 1, 0)", 2),
    ],
)
def test_the_logic_gives_the_formula_everywhere(g, parts):
    problem = harness.problem(
        {"variables": {"x": {"dist": "normal", "mean": 0, "sd": 1, "size": 3}}, "model": {"g": g}}
    )
    logic, u = read_logic(problem, {"x": RNG(0).standard_normal((3, 8))}, 8), 2 * RNG(1).standard_normal((3, 500))
    values, truth = logic.evaluated(problem, {"x": u}, 500), problem.evaluate(u).g
    assert len(values) == parts
    np.testing.assert_allclose(value_of(logic.tree(), values), truth)
    by_ways = np.any([np.all([sign * values[at] <= 0 for at, sign in way], 0) for way in ways_to_fail(logic.tree())], 0)
    assert ((margin_of(logic.tree(), values) <= 0) == (truth <= 0)).all() and (by_ways == (truth <= 0)).all()


def test_a_walk_settles_in_a_corner():
    [found] = walked(
        lambda u: np.max([2 - u[:, 0], 100 * (1 - u[:, 1]), 0.1 * (3 + u[:, 2])], axis=0), np.zeros((1, 4))
    )
    np.testing.assert_allclose(found, [2, 1, -3, 0], atol=0.05)
