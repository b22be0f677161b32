"""Sums over weighted histories give the probability of failing by each period, and in it, with their intervals.

With N_t the summed weight of first failures in period t, and C that of the samples which agree with the evidence,
`pf_t = (N_1 + ... + N_t)/C` cannot fall, and `period_pf_t = N_t/(C − N_1 − ... − N_{t−1})`. Once most samples have
failed that difference is all noise, so the curve goes on by the plain histories that still stand. Standard errors are
those of the delta method.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from relstudy.algorithms.intervals import lower_ends, upper_ends
from relstudy.algorithms.periods.tuning import EFFECTIVE, MOSTLY_FAILED
from relstudy.problem import Array, Mask

_TINY = 1e-300


class Probabilities(NamedTuple):
    """Each array has a value for each period."""

    p: Array
    sd: Array
    low: Array
    high: Array

    def meets(self, cov: float) -> Mask:
        return np.asarray((self.p > 0) & (self.sd <= cov * self.p))


class PeriodSums(NamedTuple):
    """Each array has a sum for each period. A square is that of each sample's term."""

    first: Array
    first_squares: Array
    first_by_earlier: Array
    """The product of a sample's first failure with its first failures in earlier periods, under other renewals."""
    first_by_given: Array
    doubtful: Array
    """These first failures are invalid samples."""
    failing: Array
    failing_squares: Array
    fallen: Array
    """The plain histories end in this period. One more entry holds those that outlast all periods."""
    fallen_squares: Array
    given: Array
    """This holds C, and the sum of its squares."""

    @classmethod
    def of(
        cls, weights: Array, given: Array, first: Mask, failing: Mask, standing: Mask, invalid: Mask
    ) -> "PeriodSums":
        count = len(first)
        samples, periods = np.nonzero(first.T)
        w, earlier = weights[samples], np.arange(len(samples)) - np.searchsorted(samples, samples)
        terms = (w, w * w, w * w * earlier, w * given[samples], w * invalid[periods, samples])
        now, which = np.nonzero(failing)
        lives = np.count_nonzero(standing, axis=0)
        return cls._make(
            [
                *(np.bincount(periods, term, count) for term in terms),
                *(np.bincount(now, weights[which] ** power, count) for power in (1, 2)),
                *(np.bincount(lives, weights**power, count + 1) for power in (1, 2)),
                np.array([given.sum(), given @ given]),
            ]
        )

    @classmethod
    def from_row(cls, row: Array, periods: int) -> "PeriodSums":
        return cls._make(np.split(row, np.cumsum(cls.lengths(periods))[:-1]))

    @staticmethod
    def lengths(periods: int) -> list[int]:
        return [*[periods] * 7, periods + 1, periods + 1, 2]

    @property
    def failed_squares(self) -> Array:
        return np.cumsum(self.first_squares + 2 * self.first_by_earlier)

    @property
    def effective(self) -> Array:
        """The failures up to each period are worth so many equally weighted samples."""
        return _ratio(np.cumsum(self.first) ** 2, self.failed_squares)


@dataclass(frozen=True)
class PfCurves:
    cumulative: Probabilities
    in_period: Probabilities

    @staticmethod
    def counted(sums: PeriodSums) -> "PfCurves":
        """Where all weights are 1 or 0, the intervals are the exact ones of Clopper and Pearson."""
        failed, given = np.cumsum(sums.first), np.full(len(sums.first), sums.given[0])
        return PfCurves(
            _binomial(failed, given, np.cumsum(sums.doubtful)),
            _binomial(sums.first, given - _before(failed), sums.doubtful),
        )

    @staticmethod
    def weighted(sums: PeriodSums, survived: int, ceilings: Array) -> "PfCurves":
        """`ceilings` bound the probability of failing in each period, for those in which no sample does."""
        cumulative, in_period = _by_failures(sums, np.where(np.arange(len(ceilings)) < survived, 0, ceilings))
        start = max(int(np.searchsorted(cumulative.p, MOSTLY_FAILED, "right")), survived)
        if start < len(cumulative.p):
            for whole, late in zip((cumulative, in_period), _by_survivors(sums, cumulative, start), strict=True):
                for values, own in zip(whole, late, strict=True):
                    values[start:] = own
        failed, doubtful = np.cumsum(sums.first), np.cumsum(sums.doubtful)
        cumulative.low[:] *= 1 - _ratio(doubtful, failed)
        in_period.low[:] *= 1 - _ratio(sums.doubtful, sums.first)
        return PfCurves(cumulative, in_period)


def _by_failures(sums: PeriodSums, ceilings: Array) -> tuple[Probabilities, Probabilities]:
    given, given_squares = sums.given
    failed, squares, by_given = np.cumsum(sums.first), sums.failed_squares, np.cumsum(sums.first_by_given)
    pf = failed / given
    variance = (squares - 2 * pf * by_given + pf**2 * given_squares) / given**2
    cumulative = _gamma(pf, variance, _ratio(squares, failed) / given)

    left = np.maximum(given - _before(failed), _TINY)
    hazard = np.minimum(sums.first / left, 1)
    left_squares = given_squares - 2 * _before(by_given) + _before(squares)
    by_left = sums.first_by_given - sums.first_by_earlier
    variance = _ratio(sums.first_squares - 2 * hazard * by_left + hazard**2 * left_squares, left**2)
    # A few first failures say little of their weights, so those of all the period's failures stand in.
    own, few = _ratio(sums.first_squares, sums.first), sums.first**2 <= EFFECTIVE.to_trust * sums.first_squares
    typical = np.maximum(own, few * _ratio(sums.failing_squares, sums.failing))
    in_period = _gamma(hazard, variance, typical / left)

    in_period.high[:] = np.where(sums.failing > 0, in_period.high, ceilings)
    bounds = np.minimum(np.cumsum(in_period.high), cumulative.high[pf > 0].min(initial=1))
    cumulative.high[:] = np.where(pf > 0, cumulative.high, bounds)
    return cumulative, in_period


def _by_survivors(sums: PeriodSums, early: Probabilities, start: int) -> tuple[Probabilities, Probabilities]:
    """Returns the periods from `start` on. The share that survives them is taken as independent of the `early` pf."""
    standing, squares = (np.cumsum(each[::-1])[::-1][start:] for each in (sums.fallen, sums.fallen_squares))
    before, before_sd = (1 - early.p[start - 1], early.sd[start - 1]) if start else (1.0, 0.0)
    share = _ratio(standing[1:], standing[0])
    variance = _ratio(squares[1:] * (1 - 2 * share) + share**2 * squares[0], standing[0] ** 2)
    typical = _ratio(squares[0], standing[0] ** 2)
    safe = _gamma(before * share, before**2 * variance + (share * before_sd) ** 2, before * typical)
    cumulative = Probabilities(1 - safe.p, safe.sd, 1 - safe.high, 1 - safe.low)

    hazard = _ratio(sums.fallen[start:-1], standing[:-1])
    variance = _ratio(sums.fallen_squares[start:-1] * (1 - 2 * hazard) + hazard**2 * squares[:-1], standing[:-1] ** 2)
    # The sampled hazard may be 0 or 1 with no variance, so its interval is that of the effective number of survivors.
    effective = _ratio(standing[:-1] ** 2, squares[:-1])
    effective = np.where(variance > 0, np.minimum(effective, _ratio(hazard * (1 - hazard), variance)), effective)
    in_period = _binomial(hazard * effective, effective, np.zeros(len(hazard)))
    return cumulative, in_period._replace(sd=np.sqrt(np.maximum(variance, 0)))


@np.errstate(all="ignore")
def _gamma(p: Array, variance: Array, weight: Array) -> Probabilities:
    """Gives the interval of Fay and Feuer (1997) for a weighted count. Its upper end adds one typical `weight`."""
    variance = np.maximum(variance, 0)

    def quantile(mean: Array, variance: Array, level: float) -> Array:
        scale = _ratio(variance, mean)
        found = np.where(scale > 1e-9 * mean, scale * gammaincinv(np.maximum(_ratio(mean, scale), _TINY), level), mean)
        return np.minimum(found, 1)

    low, high = quantile(p, variance, 0.025), quantile(p + weight, variance + weight**2, 0.975)
    return Probabilities(p.copy(), np.sqrt(variance), low, high)


@np.errstate(all="ignore")
def _binomial(failures: Array, n: Array, doubtful: Array) -> Probabilities:
    """The probability is NaN where there is no sample left."""
    p, certain = failures / n, failures - doubtful
    low, high = lower_ends(certain, n - certain), upper_ends(failures, n - failures)
    return Probabilities(p, np.sqrt(p * (1 - p) / n), low, high)


def _before(cumulative: Array) -> Array:
    return np.concatenate([[0], cumulative[:-1]])


def _ratio(above: Array, below: Array) -> Array:
    """It is 0 where there is nothing to divide by."""
    return np.asarray(np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0))
