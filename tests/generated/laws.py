"""The exact answers rest on SciPy's distributions and these rules of quadrature, and on nothing of relstudy's."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

# The trapezoidal rule for a standard normal. On smooth integrands its error falls faster than any power of the step.
_STEP = 1 / 32
NODES = np.arange(-8.5, 8.5 + _STEP / 2, _STEP)
WEIGHTS = _STEP * stats.norm.pdf(NODES)
_LEGENDRE = np.polynomial.legendre.leggauss(96)


def between(lower, upper):
    """Returns Gauss–Legendre nodes and weights for a standard normal between two kinks of an integrand."""
    nodes = lower + (upper - lower) * (_LEGENDRE[0] + 1) / 2
    return nodes, (upper - lower) / 2 * _LEGENDRE[1] * stats.norm.pdf(nodes)


def either(probabilities):
    """Returns the probability that any of the independent events along the first axis happens."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.asarray(probabilities)).sum(axis=0))


def short(value, digits=4):
    """Rounds a number as one would for a study file. Answers are computed from the rounded numbers."""
    return float(f"{value:.{digits}g}")


def solve(probability, target, lower, upper):
    """Returns the positive argument at which a monotone probability meets the target, or else the nearer bound."""
    miss = functools.cache(lambda log: math.log(max(probability(math.exp(log)), 1e-30) / target))
    ends = math.log(lower), math.log(upper)
    if miss(ends[0]) * miss(ends[1]) > 0:
        return short(math.exp(min(ends, key=lambda end: abs(miss(end)))))
    return short(math.exp(brentq(miss, *ends, xtol=5e-4)))


@functools.cache
def _weibull_shape(cov):
    return brentq(lambda k: math.gamma(1 + 2 / k) / math.gamma(1 + 1 / k) ** 2 - 1 - cov**2, 0.5, 200, xtol=1e-13)


@dataclass(frozen=True)
class Law:
    """A law is the distribution of a continuous variable with a positive mean."""

    dist: str
    mean: float
    cov: float

    def table(self, **more):
        return {"dist": self.dist, "mean": self.mean, "cov": self.cov, **more}

    def around(self, mean):
        return replace(self, mean=mean)

    def summed(self, count):
        """Returns the law of the sum of independent copies, which must be normal or gamma."""
        return Law(self.dist, count * self.mean, self.cov / math.sqrt(count))

    def _scipy(self, function, argument):
        mean, cov = self.mean, self.cov
        match self.dist:
            case "normal":
                family, settings = stats.norm, (mean, mean * cov)
            case "lognormal":
                family, settings = stats.lognorm, (math.sqrt(math.log1p(cov**2)), 0, mean / math.hypot(1, cov))
            case "gamma":
                family, settings = stats.gamma, (cov**-2, 0, mean * cov**2)
            case "gumbel":
                scale = mean * cov * math.sqrt(6) / math.pi
                family, settings = stats.gumbel_r, (mean - np.euler_gamma * scale, scale)
            case "weibull":
                shape = _weibull_shape(cov)
                family, settings = stats.weibull_min, (shape, 0, mean / math.gamma(1 + 1 / shape))
        with np.errstate(over="ignore"):
            return getattr(family, function)(argument, *settings)

    def below(self, x):
        return self._scipy("cdf", x)

    def above(self, x):
        return self._scipy("sf", x)

    def at(self, u):
        """Returns the quantiles that belong to standard normal values."""
        return np.where(u < 0, self._scipy("ppf", ndtr(u)), self._scipy("isf", ndtr(-u)))

    @functools.cached_property
    def nodes(self):
        return self.at(NODES)
