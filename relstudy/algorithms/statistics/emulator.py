"""A Gaussian process with polynomial trends stands in for one output (Schöbi, Sudret and Wiart, 2015)."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack
from scipy.special import ndtr

from relstudy.algorithms import gaussian_process as process
from relstudy.algorithms.statistics.tuning import EMULATING, TRENDS
from relstudy.problem import Array, Group, Space
from relstudy.streams import Stream

_REFERENCE_SAMPLES = 2000
_AT_ONCE = 1000  # points of one prediction, whose covariances then stay in the processor's cache


class GroupFeatures:
    """A process sees only these groups, either by their standardised `physical` values or by their rows of `u`."""

    def __init__(self, space: Space, groups: Sequence[Group], physical: bool) -> None:
        self._space, self._physical = space, physical
        self._rows = [row for group in groups for row in (group.rows if physical else group.latent)]
        self._discrete = np.array([physical and row in space.discrete for row in self._rows])
        if physical:
            x = space.to_x(Stream.named("reference").generator().standard_normal((space.dim, _REFERENCE_SAMPLES)))
            self._mean, self._sd = np.nanmean(x[self._rows], axis=1), np.nanstd(x[self._rows], axis=1)

    def __call__(self, u: Array) -> process.Features:
        if self._physical:
            z = np.nan_to_num((self._space.to_x(u)[self._rows].T - self._mean) / np.where(self._sd, self._sd, 1))
            ranks = np.where(self._discrete, np.tanh(z), 2 * ndtr(self._space.scores(u)[self._rows].T) - 1)
        else:
            z = u[self._rows].T
            ranks = 2 * ndtr(z) - 1
        # High powers are taken of the ranks, which are bounded, so that they cannot run away in a tail.
        most = TRENDS.degrees[-1][1]
        powers = legvander(ranks, most) * np.sqrt(2 * np.arange(most + 1) + 1)
        trends = [z, z * z - 1, *(powers[..., low : high + 1] for low, high in TRENDS.degrees)]
        if 1 < z.shape[1] <= TRENDS.paired:
            first, second = np.triu_indices(z.shape[1], 1)
            low = powers[..., 1 : TRENDS.in_pairs + 1]
            trends += [z[:, first] * z[:, second], low[:, first, :, None] * low[:, second, None, :]]
        return process.Features(z, [each.reshape(len(z), -1) / np.sqrt(each[0].size) for each in trends])


class OutputEmulator:
    """It is fitted to the values `y`, which are not all alike, at the points `u`."""

    def __init__(self, space: Space, groups: Sequence[Group], u: Array, y: Array, stream: Stream) -> None:
        self._level, self._scale = np.median(y), y.std()
        g = (y - self._level) / self._scale
        rows = [row for group in groups for row in group.rows]
        sides = [True] * (len(rows) <= EMULATING.variables)
        fits = []
        for physical in sides + [False] * (not sides or space.discrete.keys().isdisjoint(rows)):
            features = (of := GroupFeatures(space, groups, physical))(u)
            theta = process.fitted(features, g, None, stream.generator())
            theta = process.fitted(features, g, theta, None)
            fits.append((process.MarginalLikelihood(features, g)(theta)[0], of, theta, features))
        _, self._features, theta, features = min(fits, key=lambda fit: fit[0])
        self._process = process.Process(theta, features, g)
        residuals, sds = self._process.left_out()
        predicted = self._process.unwarped(self._process.warped(g) - residuals)
        self.error = float(np.sqrt(np.mean((predicted - g) ** 2)))
        """This is its error in predicting each call from all others, as a share of their standard deviation."""
        self._inflation = max(1.0, float(np.sqrt(np.mean((residuals / sds) ** 2))))

    def _in_units(self, warped: Array) -> Array:
        return np.asarray(self._level + self._scale * self._process.unwarped(warped))

    def __call__(self, u: Array) -> Array:
        parts = (self._features(u[:, at : at + _AT_ONCE]) for at in range(0, u.shape[1], _AT_ONCE))
        return self._in_units(np.concatenate([self._process.mean(part) for part in parts]))

    def paths(self, u: Array, count: int, stream: Stream) -> Array:
        """Returns the prediction at `u`, and below it so many functions that the calls so far would also allow."""
        features, rng = self._features(u), stream.generator()
        mean = self._process.mean(features)
        root, order, rank, _ = lapack.dpstrf(self._process.covariance(features), lower=True)
        errors = self._process.noise * rng.standard_normal((count, len(mean)))
        errors[:, order - 1] += rng.standard_normal((count, rank)) @ np.tril(root[:, :rank]).T
        return self._in_units(np.vstack([mean, mean + self._inflation * errors]))
