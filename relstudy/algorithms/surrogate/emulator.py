"""The emulator stands in for the model: it has a process for each part, and says how surely a point fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.gaussian_process import Process, fitted
from relstudy.algorithms.surrogate.features import FeatureMap
from relstudy.algorithms.surrogate.logic import Logic, margin_of, value_of
from relstudy.keys import keyed
from relstudy.problem import Array, Indices, Mask, Problem

_CHUNK = 60_000  # numbers in a matrix of covariances, which then stays in the processor's cache
_FIRST_VALUES = 16  # set a part's scale; later ones crowd around the limit state
_HUGE = 1e100


@keyed("Slice", "at", "limit", algorithm="surrogate")
class Slice(NamedTuple):
    """A slice is one probability to estimate: that of `g <= limit`, where the scaled parameters are `at`."""

    at: tuple[float, ...]
    limit: float


@keyed("Observations", "u", "at", "g", "parts", "logic", algorithm="surrogate")
class Observations(NamedTuple):
    """Each real call has a row in each of these arrays."""

    u: Array
    at: Array
    g: Array
    """It is NaN for a crash."""
    parts: Array
    """A part is NaN too where it has no value, as may happen in a branch that the call did not take."""
    logic: Logic

    @property
    def valid(self) -> Mask:
        return np.asarray(~np.isnan(self.g))

    def only(self, which: Mask | slice) -> "Observations":
        return Observations(self.u[which], self.at[which], self.g[which], self.parts[which], self.logic)

    def of_slice(self, where: Slice) -> Mask:
        return np.asarray((self.at == where.at).all(axis=1))


class Margins(NamedTuple):
    """Each array has a row for each part, in that part's warped units."""

    mean: Array
    """It is the distance above the limit."""
    sd: Array
    noise: Array


class _Units(NamedTuple):
    """A part's values are brought to about 1 in size, around the limit or as near to it as the first calls came."""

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
        return cls(centre, scale, 2 * float(np.abs(np.r_[finite, limit] - centre).max()) / scale + 1)

    def scaled(self, g: Array) -> Array:
        """An infinite value is no crash. It counts as a little more extreme than any other."""
        scaled = np.where(np.isinf(g), np.sign(g) * self.largest, (g - self.centre) / self.scale)
        return np.asarray(scaled.clip(-_HUGE, _HUGE))


class Emulator:
    """The `limit` is a typical one, near which the processes should be most accurate."""

    def __init__(self, problem: Problem, seen: Observations, limit: float) -> None:
        self.seen, self.logic = seen, seen.logic
        self._map = FeatureMap(problem.space)
        features, known = self._map(seen.u, seen.at), ~np.isnan(seen.parts.T)
        self._units = [_Units.of(g, own) for g, (own,) in zip(seen.parts.T, self.logic.limits(limit), strict=True)]
        self._data = [
            (features.only(mask), units.scaled(g[mask]))
            for units, g, mask in zip(self._units, seen.parts.T, known, strict=True)
        ]
        self._processes: list[Process] = []
        self.inflation = 1.0
        """This factor κ widens the processes' standard deviations."""

    def fit(self, last: Sequence[Array], rng: np.random.Generator | None) -> list[Array]:
        """Returns each part's hyperparameters, for `condition`."""
        return [fitted(*data, last[part] if last else None, rng) for part, data in enumerate(self._data)]

    def condition(self, thetas: Sequence[Array]) -> "Emulator":
        self._processes = [Process(theta, *data) for theta, data in zip(thetas, self._data, strict=True)]
        self._noise = np.array([[process.noise] for process in self._processes])
        return self

    def _warped(self, parts: Array) -> Array:
        pairs = zip(self._processes, self._units, parts, strict=True)
        return np.array([process.warped(units.scaled(g)) for process, units, g in pairs])

    def _predict(self, u: Array, at: Array) -> tuple[Array, Array]:
        whole, size = self._map(u, at), max(_CHUNK // len(self.seen.u), 200)
        chunks = [whole.only(slice(start, start + size)) for start in range(0, max(len(u), 1), size)]
        found = np.array([np.hstack([process.predict(chunk) for chunk in chunks]) for process in self._processes])
        return found[:, 0], found[:, 1]

    def margins(self, u: Array, where: Slice) -> Margins:
        mean, sd = self._predict(u, np.array(where.at))
        return Margins(mean - self._warped(self.logic.limits(where.limit)), self.inflation * sd, self._noise)

    def z(self, u: Array, where: Slice) -> Array:
        """Returns by how many of its standard deviations the surrogate calls each point safe."""
        mean, sd, _ = self.margins(u, where)
        return margin_of(self.logic.tree(), mean / sd)

    def governing(self, z: Array) -> Indices:
        """Returns the part that sets the system's z, given that of each part."""
        return np.asarray(np.abs(np.abs(z) - np.abs(margin_of(self.logic.tree(), z))).argmin(axis=0))

    def governing_at(self, u: Array, where: Slice) -> Indices:
        mean, sd, _ = self.margins(u, where)
        return self.governing(mean / sd)

    def parts(self, u: Array, at: Array) -> Array:
        """Returns the median of each part, in its own units."""
        pairs = zip(self._processes, self._units, self._predict(u, at)[0], strict=True)
        return np.array([units.centre + units.scale * process.unwarped(y) for process, units, y in pairs])

    def band(self, u: Array, at: Array) -> tuple[Array, Array]:
        """Returns the median and about the standard deviation of each part, in its own units."""
        (mean, sd), found = self._predict(u, at), []
        for process, units, y, off in zip(self._processes, self._units, mean, self.inflation * sd, strict=True):
            low, middle, high = units.scale * process.unwarped(np.array([y - off, y, y + off])).clip(-_HUGE, _HUGE)
            found.append((units.centre + middle, (high - low) / 2))
        return np.array([median for median, _ in found]), np.array([spread for _, spread in found])

    def g(self, u: Array, at: Array) -> Array:
        return value_of(self.logic.tree(), self.parts(u, at))

    def residuals(self, new: Observations, limits: Sequence[float]) -> Array:
        """Returns by how many standard deviations, before inflation, real values lie above the mean.

        Each is that of the part which governs the point, at the limit to which it was predicted to lie nearest.
        """
        mean, sd = self._predict(new.u, new.at)
        z = np.array([(mean - self._warped(self.logic.limits(limit))) / sd for limit in limits])
        nearest, each = np.abs(margin_of(self.logic.tree(), z.swapaxes(0, 1))).argmin(axis=0), np.arange(len(new.u))
        residuals = (self._warped(new.parts.T) - mean) / np.hypot(sd, self._noise)
        return np.asarray(residuals[self.governing(z[nearest, :, each].T), each])

    def correlation(self, u: Array, at: Array, parts: Indices) -> tuple[Array, Array]:
        """Returns the correlation of the given parts' errors, and each point's noise as a share of its variance."""
        found, noise = np.zeros((len(u), len(u))), np.zeros(len(u))
        for part in np.unique(parts):
            own, process = np.flatnonzero(parts == part), self._processes[part]
            features = self._map(u[own], at[own])
            sd = process.predict(features)[1]
            found[np.ix_(own, own)] = np.clip(process.covariance(features) / np.outer(sd, sd), -1, 1)
            noise[own] = (process.noise / sd) ** 2
        np.fill_diagonal(found, 1)
        return found, noise
