"""The emulator stands in for the model: it has a process for each mode, and says how surely a point fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.surrogate.features import FeatureMap
from relstudy.algorithms.surrogate.process import Features, Process, fitted
from relstudy.keys import keyed
from relstudy.problem import Array, Indices, Mask, Problem

_CHUNK = 60_000  # numbers in a matrix of covariances, which then stays in the processor's cache
_FIRST_VALUES = 16  # set a mode's scale; later ones crowd around the limit state


@keyed("Slice", "at", "limit", algorithm="surrogate")
class Slice(NamedTuple):
    """A slice is one probability to estimate: that of `g <= limit`, where the scaled parameters are `at`."""

    at: tuple[float, ...]
    limit: float


@keyed("Observations", "u", "at", "rows", algorithm="surrogate")
class Observations(NamedTuple):
    """Each real call has a row in each of these arrays."""

    u: Array
    at: Array
    rows: Array
    """There is a column for each mode. A call that crashed has NaN throughout."""

    @property
    def valid(self) -> Mask:
        return np.asarray(~np.isnan(self.rows[:, 0]))

    def only(self, which: Mask | slice) -> "Observations":
        return Observations(self.u[which], self.at[which], self.rows[which])


class Margins(NamedTuple):
    """Each array has a row for each mode, in that mode's warped units."""

    mean: Array
    """It is the distance above the limit."""
    sd: Array
    noise: Array


class _Units(NamedTuple):
    """A mode's values are brought to about 1 in size, around the limit or as near to it as the first calls came."""

    centre: float
    scale: float
    largest: float

    @classmethod
    def of(cls, g: Array, limit: float) -> "_Units":
        finite = g[np.isfinite(g)] if np.isfinite(g).any() else np.array([limit])
        first = finite[:_FIRST_VALUES]
        centre = float(np.clip(limit, first.min(), first.max()))
        sizes = (np.median(np.abs(first - centre)), np.abs(finite - centre).max(), abs(centre - limit), 1.0)
        scale = float(next(size for size in sizes if size > 0))
        return cls(centre, scale, min(2 * float(np.abs(np.r_[finite, limit] - centre).max()) / scale + 1, 1e100))

    def scaled(self, g: Array) -> Array:
        """An infinite value is no crash. It counts as a little more extreme than any other."""
        return np.asarray(
            np.where(np.isinf(g), np.sign(g) * self.largest, (g - self.centre) / self.scale).clip(-1e100, 1e100)
        )


class Emulator:
    """The `limit` is a typical one, near which the processes should be most accurate."""

    def __init__(self, problem: Problem, seen: Observations, limit: float) -> None:
        self.dim, self.series = problem.dim, problem.model.system == "series"
        self.seen = seen.only(seen.valid)
        self._map = FeatureMap(problem.space)
        self._features = self._map(self.seen.u, self.seen.at)
        self._units = [_Units.of(g, limit) for g in self.seen.rows.T]
        self._values = [units.scaled(g) for units, g in zip(self._units, self.seen.rows.T, strict=True)]
        self._processes: list[Process] = []
        self.inflation = 1.0
        """This factor κ widens the processes' standard deviations."""

    def fit(self, last: Sequence[Array] | None, rng: np.random.Generator | None) -> list[Array]:
        """Returns each mode's hyperparameters, for `condition`."""
        return [fitted(self._features, g, last[mode] if last else None, rng) for mode, g in enumerate(self._values)]

    def condition(self, thetas: Sequence[Array]) -> "Emulator":
        self._processes = [Process(theta, self._features, g) for theta, g in zip(thetas, self._values, strict=True)]
        return self

    def of_system(self, by_mode: Array) -> Array:
        return np.asarray(by_mode.min(axis=0) if self.series else by_mode.max(axis=0))

    def governing(self, by_mode: Array) -> Indices:
        return np.asarray(by_mode.argmin(axis=0) if self.series else by_mode.argmax(axis=0))

    def _warped(self, rows: Array) -> Array:
        pairs = zip(self._processes, self._units, rows, strict=True)
        return np.array([process.warped(units.scaled(g)) for process, units, g in pairs])

    def _predict(self, u: Array, at: Array) -> tuple[Array, Array]:
        whole, size = self._map(u, at), max(_CHUNK // len(self.seen.u), 200)
        parts = [
            Features(whole.inputs[start : start + size], [trend[start : start + size] for trend in whole.trends])
            for start in range(0, len(u), size)
        ]
        found = np.array([np.hstack([process.predict(part) for part in parts]) for process in self._processes])
        return found[:, 0], found[:, 1]

    def margins(self, u: Array, where: Slice) -> Margins:
        mean, sd = self._predict(u, np.array(where.at))
        noise = np.array([[process.noise] for process in self._processes])
        return Margins(mean - self._warped(np.full((len(mean), 1), where.limit)), self.inflation * sd, noise)

    def z(self, u: Array, where: Slice) -> Array:
        """Returns by how many of its standard deviations the surrogate calls each point safe."""
        mean, sd, _ = self.margins(u, where)
        return self.of_system(mean / sd)

    def values(self, u: Array, at: Array) -> Array:
        """Returns the median of each mode, in its own units."""
        pairs = zip(self._processes, self._units, self._predict(u, at)[0], strict=True)
        return np.array([units.centre + units.scale * process.unwarped(y) for process, units, y in pairs])

    def residuals(self, seen: Observations) -> Array:
        """Returns by how many standard deviations, before inflation, each mode's real values lie above the mean."""
        mean, sd = self._predict(seen.u, seen.at)
        noise = np.array([[process.noise] for process in self._processes])
        return np.asarray((self._warped(seen.rows.T) - mean) / np.hypot(sd, noise))

    def nearest_modes(self, u: Array, at: Array, slices: Sequence[Slice]) -> Indices:
        """Returns the mode that governs each point, at the limit to which the point is predicted to lie nearest."""
        mean, sd = self._predict(u, at)
        limits = self._warped(np.tile(sorted({each.limit for each in slices}), (len(mean), 1)))
        z = (mean[:, None] - limits[..., None]) / sd[:, None]
        return np.asarray(self.governing(z)[np.abs(self.of_system(z)).argmin(axis=0), np.arange(len(u))])

    def correlation(self, u: Array, at: Array, modes: Indices) -> tuple[Array, Array]:
        """Returns the correlation of the given modes' errors, and each point's noise as a share of its variance."""
        found, noise = np.zeros((len(u), len(u))), np.zeros(len(u))
        for mode in np.unique(modes):
            own, process = np.flatnonzero(modes == mode), self._processes[mode]
            features = self._map(u[own], at[own])
            sd = process.predict(features)[1]
            found[np.ix_(own, own)] = np.clip(process.covariance(features) / np.outer(sd, sd), -1, 1)
            noise[own] = (process.noise / sd) ** 2
        np.fill_diagonal(found, 1)
        return found, noise
