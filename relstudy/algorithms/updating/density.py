"""A learned density is a mixture. Each part is Student's t along a few directions, and the prior along all others.

A sharp measurement of a nonlinear formula confines the posterior to a thin, curved sheet, which no such part fits. So a
part may *bend*: given the other coordinates, those across the sheet follow Laplace's approximation, at the point that
a fixed number of Gauss-Newton steps reach. That is a change of coordinates, so the density is exact however well the
steps converge.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relstudy.algorithms.updating.points import is_free, points_at
from relstudy.algorithms.updating.tuning import BENDING, DIFFERENCES, FREEDOM
from relstudy.keys import keyed
from relstudy.problem import Array, Indices, Problem
from relstudy.streams import Stream


def difference_step(problem: Problem) -> float:
    return float(DIFFERENCES.of_formulas if is_free(problem) else DIFFERENCES.of_a_model)


def log_sum(logs: Array) -> Array:
    """Adds up along the first axis, on the scale of logarithms."""
    return np.asarray(np.logaddexp.reduce(logs, axis=0))


@keyed("Bend", "start", "sharpness", algorithm="updating")
class Bend(NamedTuple):
    start: Array
    """The steps start at these values of the first coordinates, which are those across the sheet."""
    sharpness: float

    @property
    def evaluations(self) -> int:
        """So many times the evidence is evaluated for each sample."""
        return int(BENDING.steps * (len(self.start) + 2))

    def local(self, problem: Problem, base: Array, across: Array) -> tuple[Array, Array]:
        """Returns the centres `(k, n)` along `base + across·b`, and the precisions' Cholesky factors `(n, k, k)`."""
        (_, n), k, step = base.shape, len(self.start), difference_step(problem)
        b = np.tile(self.start[:, None], n)

        def residuals(u: Array) -> Array:
            found = points_at(problem, u, False).residuals * math.sqrt(self.sharpness)
            return np.asarray(np.clip(np.nan_to_num(found, posinf=0, neginf=0), -1e7, 1e7))

        for _ in range(BENDING.steps):
            around = (base + across @ b)[:, None] + step * np.pad(across, [(0, 0), (1, 0)])[..., None]
            found = residuals(around.reshape(len(base), -1)).reshape(-1, k + 1, n)
            here, slopes = found[:, 0], np.ascontiguousarray(((found[:, 1:] - found[:, :1]) / step).T)
            precision = slopes @ slopes.mT
            precision += np.eye(k) * (1 + 1e-12 * np.trace(precision, axis1=1, axis2=2))[:, None, None]
            for again in (False, True):  # the second step keeps the slopes of the first
                here = residuals(base + across @ b) if again else here
                move = np.linalg.solve(precision, b.T[..., None] + slopes @ here.T[..., None])[..., 0].T
                b = b - move / np.maximum(np.linalg.norm(move, axis=0) / BENDING.longest, 1)
        return b, np.asarray(np.linalg.cholesky(precision), float)


@keyed("Chart", "sds", "basis", "bend", algorithm="updating")
class Chart(NamedTuple):
    """A chart splits `u/sds` into coordinates along an orthonormal basis, and the rest."""

    sds: Array
    basis: Array
    bend: Bend | None = None

    def coordinates(self, problem: Problem, u: Array) -> tuple[Array, Array, Array | float]:
        """Returns the coordinates, the rest, and the logarithm of the Jacobian."""
        y = self.basis.T @ (v := u / self.sds)
        rest, jacobian = v - self.basis @ y, -float(np.log(self.sds).sum())
        if self.bend is None:
            return y, rest, jacobian
        k, centre, root = self._local(problem, y, rest)
        y[:k] = np.einsum("nji,jn->in", root, y[:k] - centre)
        return y, rest, jacobian + np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def latent(self, problem: Problem, y: Array, rest: Array) -> Array:
        if self.bend is not None:
            k, centre, root = self._local(problem, y, rest)
            y = np.vstack([centre + np.linalg.solve(root.mT, y[:k].T[..., None])[..., 0].T, y[k:]])
        return np.asarray(self.sds * (rest + self.basis @ y))

    def _local(self, problem: Problem, y: Array, rest: Array) -> tuple[int, Array, Array]:
        assert self.bend is not None
        k = len(self.bend.start)
        base = self.sds * (rest + self.basis[:, k:] @ y[k:])
        return k, *self.bend.local(problem, base, self.sds * self.basis[:, :k])


@keyed("DensityPart", "chart", "mean", "root", algorithm="updating")
@dataclass(frozen=True)
class Part:
    """Its coordinates are `mean + root·z`, where z follows Student's t with unit variance."""

    chart: Chart
    mean: Array
    root: Array

    @staticmethod
    def prior(sds: Array) -> "Part":
        return Part(Chart(sds, np.empty((len(sds), 0))), np.empty(0), np.empty((0, 0)))

    @property
    def freedom(self) -> float:
        return float(FREEDOM.least + FREEDOM.per_direction * len(self.mean))

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.root))

    def log_density(self, problem: Problem, u: Array) -> Array:
        """Leaves out the constant that it shares with the standard normal."""
        return self.log_density_in_chart(*self.chart.coordinates(problem, u))

    def log_density_in_chart(self, y: Array, rest: Array, jacobian: Array | float) -> Array:
        nu, r = self.freedom, len(self.mean)
        squares = np.square(self._inverse @ (y - self.mean[:, None])).sum(axis=0)
        constant = math.lgamma((nu + r) / 2) - math.lgamma(nu / 2) - r / 2 * math.log(nu / 2 - 1)
        constant -= np.linalg.slogdet(self.root)[1]
        return np.asarray(constant + jacobian - (nu + r) / 2 * np.log1p(squares / (nu - 2)) - (rest**2).sum(axis=0) / 2)

    def draw(self, problem: Problem, rng: np.random.Generator, n: int) -> Array:
        return self._placed(problem, *self._noise(rng, np.full(n, self.freedom - 2), self.freedom))

    def stepped(self, problem: Problem, rng: np.random.Generator, u: Array, sizes: Array) -> Array:
        """Takes a step of Crank and Nicolson's kind, which leaves this part's density unchanged.

        Student's t is normal given its scale, so that is drawn first (Grumitt, Karamanis and Seljak, 2024).
        """
        y, rest, _ = self.chart.coordinates(problem, u)
        z, kept = self._inverse @ (y - self.mean[:, None]), np.sqrt(1 - sizes**2)
        along, beside = self._noise(rng, self.freedom - 2 + (z * z).sum(axis=0), self.freedom + len(z))
        return self._placed(problem, kept * z + sizes * along, kept * rest + sizes * beside)

    def _noise(self, rng: np.random.Generator, spread: Array, freedom: float) -> tuple[Array, Array]:
        basis = self.chart.basis
        along = basis.T @ (normals := rng.standard_normal((len(basis), len(spread))))
        return along * np.sqrt(spread / rng.chisquare(freedom, len(spread))), normals - basis @ along

    def _placed(self, problem: Problem, z: Array, rest: Array) -> Array:
        return self.chart.latent(problem, self.mean[:, None] + self.root @ z, rest)


@keyed("Density", "parts", "shares", algorithm="updating")
@dataclass(frozen=True)
class Density:
    """If a part bends, drawing and weighing evaluate the evidence, which only a job may do."""

    parts: tuple[Part, ...]
    shares: Array

    @staticmethod
    def mixed(*weighed: tuple["Density", float]) -> "Density":
        shares = np.concatenate([density.shares * share for density, share in weighed])
        return Density(tuple(part for density, _ in weighed for part in density.parts), shares / shares.sum())

    @staticmethod
    def prior(dim: int) -> "Density":
        return Density((Part.prior(np.ones((dim, 1))),), np.ones(1))

    @property
    def evaluations(self) -> int:
        """Moving and weighing one sample evaluates the evidence at most so many times."""
        each = [part.chart.bend.evaluations for part in self.parts if part.chart.bend]
        return sum(each) + 2 * max(each, default=0)

    def stored(self) -> list[Any]:
        """Returns it as a job may, for `read`."""
        return [self.shares, [[part.chart, part.mean, part.root] for part in self.parts]]

    @staticmethod
    def read(stored: list[Any]) -> "Density":
        parts = (Part(Chart(sds, basis, bend and Bend(*bend)), *rest) for (sds, basis, bend), *rest in stored[1])
        return Density(tuple(parts), stored[0])

    def chosen(self, rng: np.random.Generator, logs: Array) -> Indices:
        """Picks a part for each sample, in proportion to these `(parts, n)` logarithms."""
        return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=0))

    def draw(self, problem: Problem, stream: Stream, n: int) -> Array:
        """Returns independent samples, in the order of the parts."""
        rng = stream.generator()
        drawn = zip(self.parts, rng.multinomial(n, self.shares), strict=True)
        return np.hstack([part.draw(problem, rng, count) for part, count in drawn if count])

    def log_parts(self, problem: Problem, u: Array) -> Array:
        return np.array(
            [part.log_density(problem, u) + share for part, share in zip(self.parts, np.log(self.shares), strict=True)]
        )

    def log_density(self, problem: Problem, u: Array) -> Array:
        """Leaves out the constant that it shares with the standard normal."""
        return log_sum(self.log_parts(problem, u))
