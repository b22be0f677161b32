"""Formulas, distributions and correlation together, against published failure probabilities."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from tests.harness import estimate, problem
from tests.problems import BENCHMARKS, PITFALLS

COMMON = [known for known in BENCHMARKS.values() if known.pf > 1e-4]
SINGLE = [known for known in PITFALLS.values() if list(known.tables["variables"]) == ["X"]]


def name(known):
    return known.name


@pytest.mark.parametrize("known", COMMON, ids=name)
def test_monte_carlo_matches_the_reference(known):
    samples = math.ceil(max(400 / known.pf, 1e5))
    found = estimate(known.tables, "mc", samples=samples)
    assert abs(found.pf - known.pf) < 4 * math.sqrt(known.pf * (1 - known.pf) / samples + known.pf_se**2)


@pytest.mark.parametrize("known", SINGLE, ids=name)
def test_one_variable_has_the_exact_tail(known):
    u = np.linspace(-12, 12, 24_001)
    g = problem(known.tables).evaluate(u[None]).g
    (at,) = np.flatnonzero(np.diff(g <= 0))
    root = u[at] - g[at] * (u[at + 1] - u[at]) / (g[at + 1] - g[at])
    assert ndtr(root if g[at] <= 0 else -root) == pytest.approx(known.pf, rel=5e-5, abs=0)
