"""A learned proposal is a mixture of normal distributions, each with its own covariance."""

from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.cross_entropy.tuning import WIDENED
from relstudy.algorithms.proposal import Proposal
from relstudy.keys import keyed
from relstudy.problem import Array
from relstudy.streams import Stream


@keyed("Gaussian", "mean", "sds", "axes", "stretches", algorithm="cross_entropy")
@dataclass(frozen=True)
class Gaussian:
    """This is the distribution of `mean + sds·(z + axes·(stretches − 1)·axesᵀ·z)` for standard normal z.

    The few orthonormal `axes` carry all of the correlation, so that a sample of 400 variables costs no full matrix.
    """

    mean: Array
    sds: Array
    axes: Array
    stretches: Array

    @staticmethod
    def uncorrelated(mean: Array, sds: Array | float = 1.0) -> "Gaussian":
        return Gaussian(mean, np.full(len(mean), sds, float), np.empty((len(mean), 0)), np.empty(0))

    def place(self, z: Array) -> Array:
        if len(self.stretches):
            z = z + (self.axes * (self.stretches - 1)) @ (self.axes.T @ z)
        return self.mean[:, None] + self.sds[:, None] * z

    def log_density(self, u: Array) -> Array:
        """This leaves out the constant that it shares with the standard normal."""
        y = (u - self.mean[:, None]) / self.sds[:, None]
        squares: Array = np.einsum("ij,ij->j", y, y)
        if len(self.stretches):
            squares += (self.stretches**-2 - 1) @ np.square(self.axes.T @ y)
        return -squares / 2 - float(np.log(self.sds).sum() + np.log(self.stretches).sum())

    def widened(self) -> "Gaussian":
        """Returns a copy that is wider than the standard normal in every direction, which bounds the weights."""
        margin = 1 + WIDENED.margin / len(self.mean) ** 0.5
        long = self.stretches > 1
        return Gaussian(self.mean, margin * np.maximum(self.sds, 1), self.axes[:, long], self.stretches[long])


@keyed("Gaussians", "parts", "shares", "regions", "typical", algorithm="cross_entropy")
@dataclass(frozen=True)
class GaussianMixture(Proposal):
    parts: tuple[Gaussian, ...]
    shares: Array
    regions: int  # how many clusters of failures it was fitted to
    typical: float = 0.0  # the log weight of a typical failure

    @property
    def log_scale(self) -> float:
        return self.typical

    @staticmethod
    def standard(dim: int) -> "GaussianMixture":
        return GaussianMixture((Gaussian.uncorrelated(np.zeros(dim)),), np.ones(1), 0)

    def draw(self, stream: Stream, n: int) -> Array:
        rng = stream.generator()
        drawn = zip(self.parts, rng.multinomial(n, self.shares), strict=True)
        return np.hstack([part.place(rng.standard_normal((len(part.mean), count))) for part, count in drawn if count])

    def log_weights(self, u: Array) -> tuple[Array, None]:
        logs = np.array([part.log_density(u) for part in self.parts]) + np.log(self.shares)[:, None]
        top = logs.max(axis=0)
        return -np.einsum("ij,ij->j", u, u) / 2 - top - np.log(np.exp(logs - top).sum(axis=0)), None
