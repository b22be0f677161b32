import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtr

from relstudy.algorithms.half_spaces import intersection, union


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("rho", [0, 0.3, 0.95])
@pytest.mark.parametrize("beta", [-1, 2, 7])
def test_equally_correlated_planes(count, rho, beta):
    """Given their common part, the planes are independent."""
    alphas = np.hstack([np.full((count, 1), math.sqrt(rho)), math.sqrt(1 - rho) * np.eye(count)])

    def mean(given):
        def integrand(t):
            return given((beta - math.sqrt(rho) * t) / math.sqrt(1 - rho)) * math.exp(-t * t / 2)

        return quad(integrand, -10, 20, points=range(-9, 20), epsabs=0, limit=200)[0] / math.sqrt(2 * math.pi)

    betas = np.full(count, float(beta))
    assert intersection(alphas, betas) == pytest.approx(mean(lambda b: ndtr(-b) ** count), rel=0.01, abs=0)
    assert union(alphas, betas) == pytest.approx(mean(lambda b: -np.expm1(count * log_ndtr(b))), rel=0.003, abs=0)


def test_more_planes_than_dimensions():
    square = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1], [1, 0]])
    assert union(square, np.array([3.0, 3, 3, 3, 3])) == pytest.approx(1 - (1 - 2 * ndtr(-3)) ** 2)
    assert intersection(square, np.array([1.0, -2, 4, -5, 0])) == pytest.approx(
        (ndtr(2) - ndtr(1)) * (ndtr(5) - ndtr(4))
    )
    assert intersection(square[:2], np.array([1.0, 1])) == 0
