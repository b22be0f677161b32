"""This module does for a whole batch what `variables.families` does for one component.

A parameter is a float, or an array that broadcasts against the scores `(components, n)`. An illegal value is noted as a
fault of its sample, and becomes NaN. No rule takes NaN itself for a fault, so the rules can also check the fixed
parameters alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from relstudy.problem import Array
from relstudy.variables import discrete, families, native, tabulated
from relstudy.variables.conditional.marginals import Bounded, Either, Listed, OfScipy, Scaled, gamma
from relstudy.variables.marginals import (
    NARROW_BETA,
    NARROW_GAMMA,
    Exponential,
    Gumbel,
    LogGumbel,
    Lognormal,
    Marginal,
    Normal,
    Triangular,
    Uniform,
)
from relstudy.variables.maxima import Maximum
from relstudy.variables.spline import spline_of

_CENTRE = 4.0  # moves the logarithms of the usual values of cov into the middle of a spline


class Breach(NamedTuple):
    """Where `mask` is true, the parameter `key` has this value, and breaks this rule."""

    mask: Any
    key: str
    rule: str
    value: Any


class BatchFamily:
    def __init__(self, dist: str, given: dict[str, Any], params: dict[str, Any]) -> None:
        self._dist, self._given = dist, dict(given)
        self.breaches: list[Breach] = []
        self._constant: Any = np.nan
        self._is_constant: Any = False
        for key in given.keys() & {"sd", "cov", "log_sd", "probabilities"}:
            self._require(key, "must not be negative", given[key] < 0)
        for key in given.keys() & {"maximum_of", "median", "scale", *(["shape"] if dist != "gev" else [])}:
            self._require(key, "must be positive", given[key] <= 0)
        self.breaches.sort(key=lambda breach: breach.key)
        lower, upper = families.bounds(dist, given)
        self.breaches.append(Breach(lower >= upper, "upper", "must be above lower", upper))
        marginal = self._scipy(params) if dist.startswith(families.SCIPY) else self._named(lower, upper)
        outside = self._is_constant & ((self._constant < lower) | (self._constant > upper))
        self.breaches.append(Breach(outside, "", "is a constant outside its bounds", self._constant))
        if given.keys() & {"lower", "upper"} and dist not in families.BOUNDED:
            marginal = Bounded.of(marginal, lower, upper)
            empty = (marginal.mass <= 0) & np.logical_not(self._is_constant)
            self.breaches.append(Breach(empty, "", "must have some probability between its bounds", marginal.mass))
        self._marginal = Maximum(marginal, self._given["maximum_of"]) if "maximum_of" in given else marginal

    def to_x(self, z: Array) -> Array:
        x = self._marginal.to_x(z)
        if np.any(self._is_constant):
            x = np.where(self._is_constant, self._constant, x)
        for mask, *_ in self.breaches:
            if np.any(mask):
                x = np.where(mask, np.nan, x)
        return x

    def to_scores(self, x: Array) -> Array:
        return np.where(self._is_constant, 0.0, self._marginal.to_u(x))

    def cdf(self, x: Array) -> Array:
        return np.where(self._is_constant, x >= self._constant, ndtr(self._marginal.to_u(x)))

    def _require(self, key: str, rule: str, broken: Any) -> Any:
        """Returns the parameter, with NaN where it is illegal."""
        value = self._given[key]
        if np.any(broken):
            if np.ndim(broken) == 3:  # a list of probabilities
                self.breaches.append(Breach(broken.any(axis=0), key, rule, value.min(axis=0)))
            else:
                self.breaches.append(Breach(broken, key, rule, value))
            value = self._given[key] = np.where(broken, np.nan, value)
        return value

    def _named(self, lower: Any, upper: Any) -> Marginal:
        dist, given = self._dist, self._given
        if dist in families.DISCRETE:
            return self._discrete()
        if dist == "constant":
            self._is_constant, self._constant = True, given.get("value", given.get("mean"))
            for key in given.keys() & {"sd", "cov"}:
                self._require(key, "must be 0 for a constant", given[key] > 0)
            return Normal(0.0, 1.0)
        if "median" in given or "scale" in given:
            return self._native()
        if "mode" in given:
            mode = self._require(
                "mode", "must lie between the bounds", (given["mode"] < lower) | (given["mode"] > upper)
            )
            return Triangular(lower, mode, upper)
        return self._by_moments(lower, upper) if "mean" in given else Uniform(lower, upper)

    def _native(self) -> Marginal:
        given = self._given
        if "median" in given:
            self._is_constant, self._constant = given["log_sd"] == 0, given["median"] + given.get("shift", 0.0)
        if self._dist == "gamma" and not (isinstance(given["shape"], float) and given["shape"] < NARROW_GAMMA):
            marginal = gamma(given["shape"], given["scale"])
        else:
            marginal = native.from_zero(self._dist, given)
        return native.Shifted(marginal, given["shift"]) if "shift" in given else marginal

    def _by_moments(self, lower: Any, upper: Any) -> Marginal:
        dist, given, mean = self._dist, self._given, self._given["mean"]
        if not given.keys() & {"sd", "cov"}:
            return Exponential(0.0, self._require("mean", "must be positive", mean <= 0))
        # With a cov, a mean of 0 leaves no spread. So a load may vanish with the event that causes it.
        sd = given["sd"] if "sd" in given else given["cov"] * np.abs(mean)
        self._is_constant, self._constant = sd == 0, mean
        if dist in families.POSITIVE:
            mean = self._require("mean", "must be positive", (mean <= 0) & (sd != 0))
            return _positive(dist, mean, given["cov"] if "cov" in given else np.divide(sd, mean))
        if dist == "beta":
            return self._beta(sd, lower, upper)
        if dist in ("gumbel", "gumbel_min"):
            scale = (1 if dist == "gumbel" else -1) * math.sqrt(6) / math.pi * sd
            return Gumbel(mean - np.euler_gamma * scale, scale)
        if dist == "uniform":
            return Uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)
        return Normal(mean, sd) if dist == "normal" else Exponential(mean - sd, sd)

    def _beta(self, sd: Any, lower: Any, upper: Any) -> Marginal:
        from scipy import stats

        mean = self._given["mean"]
        mean = self._require("mean", "must lie between the bounds", ((mean <= lower) | (mean >= upper)) & (sd != 0))
        total = (np.divide((mean - lower) * (upper - mean), sd * sd) - 1) / (upper - lower)
        self._require("sd" if "sd" in self._given else "cov", "is too large for this mean and these bounds", total <= 0)
        a, b = total * (mean - lower), total * (upper - mean)
        exact = OfScipy(stats.beta, {"a": a, "b": b, "loc": lower, "scale": upper - lower})
        return Either(np.minimum(a, b) < NARROW_BETA, exact, Normal(mean, sd))

    def _discrete(self) -> Marginal:
        dist, given = self._dist, self._given
        if dist == "discrete":
            values, weights = np.broadcast_arrays(given["values"], given["probabilities"])
            total, order = weights.sum(axis=0), np.argsort(values, axis=0)
            self.breaches.append(
                Breach(abs(total - 1) > discrete.SUM_TOLERANCE, "probabilities", "must sum to 1", total)
            )
            return Listed(np.take_along_axis(values, order, 0), np.take_along_axis(weights, order, 0) / total)
        if dist == "poisson":
            mean = self._require("mean", "must not be negative", given["mean"] < 0)
            self._is_constant, self._constant = mean == 0, 0.0
            return OfScipy(families.scipy_family("poisson", ("mu",)), {"mu": mean})
        p = self._require("p", "must lie between 0 and 1", (given["p"] < 0) | (given["p"] > 1))
        if dist == "bernoulli":
            return Listed(np.arange(2.0)[:, None, None], np.array(np.atleast_2d(1 - p, p)))
        n = given["n"]
        n = np.round(self._require("n", "must be a whole number of 0 or more", (n < 0) | (abs(n - np.round(n)) > 1e-9)))
        self._is_constant, self._constant = (n == 0) | (p == 0) | (p == 1), n * p
        return OfScipy(families.scipy_family("binom", ("n", "p")), {"n": n, "p": p})

    def _scipy(self, params: dict[str, Any]) -> Marginal:
        family = families.scipy_family(self._dist, tuple(params))
        known = ~np.isnan(sum(params.values(), 0.0))
        refused = np.isnan(family.support(**params)[0]) & known
        self.breaches.append(Breach(refused, "params", f"must be values that {self._dist} allows", None))
        return OfScipy(family, params)


def _positive(dist: str, mean: Any, cov: Any) -> Marginal:
    if dist == "lognormal":
        variance = np.log1p(cov * cov)
        return Lognormal(np.log(mean) - variance / 2, np.sqrt(variance))
    if dist == "gamma":
        if isinstance(cov, float) and cov > families.NARROW_COV:
            return Scaled(tabulated.Gamma(cov**-2, cov**2), mean)
        return gamma(np.divide(1, cov * cov), mean * cov * cov)
    sign = 1 if dist == "frechet" else -1
    scale = sign * np.exp(spline_of(_log_scale, sign)(np.log(np.atleast_1d(cov)) + _CENTRE))
    return LogGumbel(Gumbel(np.log(mean) - gammaln(1 - scale), scale))


def _log_scale(sign: int, logs: Array) -> Array:
    """The scale of a Weibull's or a Fréchet's logarithm is the root of an equation in its cov."""
    covs = np.exp(logs - _CENTRE).tolist()
    most = families.LARGEST_COV
    return np.log([abs(families.log_gumbel_scale(sign, cov)) if 0 < cov <= most else math.nan for cov in covs])
