"""Means, variances and Sobol indices come from sums, and their intervals from the scatter between the sequences.

With a, b and m the centred values at A, B and a group's mix, and d = m − a,

    first-order index = mean(b d) / variance of b and m    (Saltelli and others, 2010; Janon and others, 2014)
    total index = mean(d²) / (2 × variance of a and m)     (Jansen, 1999)

Both are exactly 0 for a group that changes nothing. The sums are taken about a rough centre, so a large mean costs no
digits.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from relstudy.algorithms.statistics.tuning import SEQUENCES, UNSEEN
from relstudy.problem import Array

_POWERS, _SHARED, _PER_GROUP = 5, 5, 4  # the sums of A alone, those that all indices use, and those of each group


class Ranged(NamedTuple):
    """A statistic comes with the ends of its 95% interval."""

    value: Array
    low: Array
    high: Array


def count_of_sums(groups: int) -> int:
    return _POWERS + (_SHARED + _PER_GROUP * groups if groups else 0)


def sums_of(values: Array, sequences: int = SEQUENCES) -> tuple[Array, Array]:
    """Sums centred `values`, which are `(outputs, calls_per_sample, n)` and NaN where invalid.

    Returns the sums `(sequences, outputs, sums)`, and the largest |d| of each group, `(outputs, groups)`.
    """
    if lacking := -values.shape[-1] % sequences:
        values = np.concatenate([values, np.full((*values.shape[:-1], lacking), np.nan)], axis=-1)
    valid, ones = ~np.isnan(values), np.ones(values.shape[-1] // sequences)

    def summed(terms: Array) -> Array:
        return ones @ terms.reshape(*terms.shape[:-1], -1, sequences)

    a = np.where(valid[:, :1], values[:, :1], 0)
    square = a * a
    sums = [*map(summed, (valid[:, :1].astype(float), a, square, square * a, square * square))]
    largest = np.empty((len(values), 0))
    if values.shape[1] > 1:
        whole = valid.all(axis=1, keepdims=True)
        values = values if whole.all() else np.where(whole, values, 0)
        a, b = values[:, :1], values[:, 1:2]
        d = values[:, 2:] - a
        sums += map(summed, (np.asarray(whole, float), a, a * a, b, b * b, d, d * d, a * d, b * d))
        largest = np.maximum(d.max(axis=-1), -d.min(axis=-1))
    return np.concatenate(sums, axis=1).transpose(2, 0, 1), largest


@np.errstate(all="ignore")
def estimates(sums: Array) -> Array:
    """Turns sums along the last axis into the mean, the variance, each first-order index and each total one."""
    n, y, squares = np.split(sums[..., :3], 3, axis=-1)
    found = [y / n, (squares - y * y / n) / n]
    if sums.shape[-1] > _POWERS:
        means = sums[..., _POWERS + 1 :] / sums[..., _POWERS, None]
        a, aa, b, bb = np.split(means[..., : _SHARED - 1], _SHARED - 1, axis=-1)
        d, dd, ad, bd = np.split(means[..., _SHARED - 1 :], _PER_GROUP, axis=-1)
        m, mm = a + d, aa + 2 * ad + dd
        first = (bd - (b + m) / 2 * d) / ((bb + mm) / 2 - (b + m) ** 2 / 4)
        total = dd / (aa + mm - (a + m) ** 2 / 2)
        found += [np.where(dd == 0, 0, first), np.where(dd == 0, 0, total)]
    return np.concatenate(found, axis=-1)


@np.errstate(all="ignore")
def with_intervals(sums: Array, largest: Array, extremes: Array, tails: Array) -> Ranged:
    """Returns the `estimates` of all sequences together. `extremes` has each output's least and greatest value.

    The error is the jackknife's, which leaves out each sequence in turn. The mean's own variance is added to that of
    the values, which is Bessel's correction where samples are independent.

    Beyond the farthest sample, a tail of the index ξ in `tails` holds 1/(1 − ξ) times what as many samples like that
    one would add to the mean, and 1/(1 − 2ξ) times what they would add to the variance.
    """
    sums = sums[sums[:, 0, 0] > 0]
    total, count = sums.sum(axis=0), len(sums)
    value = estimates(total)
    error = estimates(total - sums).std(axis=0) * np.sqrt(count - 1)
    n, mean, variance = total[:, :1], value[:, :1], np.maximum(value[:, 1:2], 0)
    farthest = np.abs(extremes - mean).max(axis=1, keepdims=True)
    of_indices = farthest * largest / variance, largest**2 / 2 / variance
    one_sample = [farthest / (1 - tails[:, None]), farthest**2, *of_indices]
    down = UNSEEN * np.nan_to_num(np.hstack(one_sample)) / n
    up, scatter = down.copy(), stdtrit(count - 1, 0.975) * error
    up[:, 1] /= 1 - 2 * tails
    value[:, 1] += np.nan_to_num(error[:, 0]) ** 2
    return Ranged(value, value - np.hypot(scatter, down), value + np.hypot(scatter, up))


@np.errstate(all="ignore")
def kurtosis(sums: Array) -> Array:
    total = sums[..., :_POWERS].sum(axis=0).T
    mean, m2, m3, m4 = total[1:] / total[0]
    return np.asarray((m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4) / (m2 - mean**2) ** 2)
