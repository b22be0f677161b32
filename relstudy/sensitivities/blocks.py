"""Each block of dependence carries a change of its scores `z` over to its latent variables `u`.

With J = ∂z/∂u, a normal of the limit state has the parts J⁻ᵀ α along the scores. The density p of the scores falls at
the rates −∂ log p/∂z, which for a linear block are J⁻ᵀ u.
"""

from functools import cached_property

import numpy as np
import scipy
from scipy import linalg

from relstudy.problem import Array
from relstudy.variables.copulas.archimedean import TwoVariables
from relstudy.variables.copulas.elliptical import GaussianCopula, StudentCopula
from relstudy.variables.copulas.settings import Copula
from relstudy.variables.correlation import Nataf
from relstudy.variables.dependence import Dependence
from relstudy.variables.fields.block import FieldBlock

_STEP = 1e-3
_FAINTEST = 1e-4  # sd of a wave of a smooth field. Fainter ones would only add noise.


class LinearBlock:
    """The scores are `loadings @ u`, plus a constant."""

    def __init__(self, loadings: Array) -> None:
        self.loadings = loadings
        self._triangular = loadings.shape[0] == loadings.shape[1] and not np.triu(loadings, 1).any()

    @cached_property
    def _waves(self) -> tuple[Array, Array, Array]:
        shapes, sds, latent = np.linalg.svd(self.loadings, full_matrices=False)
        return shapes[:, sds > _FAINTEST], sds[sds > _FAINTEST], latent[sds > _FAINTEST]

    @property
    def is_smooth(self) -> bool:
        """If true, the scores are tied to each other, so that one of them cannot move alone."""
        return not self._triangular and len(self._waves[1]) < len(self.loadings)

    @property
    def freedom(self) -> Array:
        """Each score can follow this share of a move of its own."""
        return np.asarray((self._waves[0] ** 2).sum(axis=1)) if self.is_smooth else np.ones(len(self.loadings))

    def left_over(self, moves: Array) -> Array:
        """Returns what the scores of a smooth block cannot follow of these moves."""
        return np.asarray(moves - self._waves[0] @ (self._waves[0].T @ moves))

    def along_scores(self, u: Array, normals: Array) -> Array:
        if self._triangular:
            return np.asarray(linalg.solve_triangular(self.loadings.T, normals, check_finite=False))
        shapes, sds, latent = self._waves
        return np.asarray(shapes @ (latent @ normals / sds[:, None]))

    def falls(self, u: Array, z: Array) -> Array:
        return self.along_scores(u, u)


class CurvedBlock:
    """The scores of a copula other than Gauss's are not linear in `u`."""

    is_smooth = False

    def __init__(self, transform: TwoVariables | StudentCopula, size: int) -> None:
        self._transform, self._steps, self.freedom = transform, _STEP * np.eye(size)[:, :, None], np.ones(size)

    def along_scores(self, u: Array, normals: Array) -> Array:
        to_scores = self._transform.to_scores
        transposed = np.array([to_scores(u + step) - to_scores(u - step) for step in self._steps]) / (2 * _STEP)
        inverses = np.linalg.pinv(np.nan_to_num(transposed).transpose(2, 0, 1))
        return np.asarray(np.einsum("nij,jn->in", inverses, normals))

    def falls(self, u: Array, z: Array) -> Array:
        if isinstance(self._transform, StudentCopula):
            return _falls_of_student(self._transform, z)
        return np.array([self._log_density(z - step) - self._log_density(z + step) for step in self._steps]) / _STEP / 2

    def _log_density(self, z: Array) -> Array:
        """The first of two scores is its own latent variable."""
        before, after = (self._transform.to_latent(z + side * self._steps[1])[1] for side in (-1, 1))
        return np.asarray(np.log(after - before) - (z[0] ** 2 + ((before + after) / 2) ** 2) / 2)


def _falls_of_student(copula: StudentCopula, z: Array) -> Array:
    """The copula's density is that of the multivariate t, divided by those of its components."""
    df, t = copula.df, copula.t_values(z)
    solved = linalg.cho_solve((copula.lower, True), t, check_finite=False)
    by_t = (df + len(t)) * solved / (df + (t * solved).sum(axis=0)) - (df + 1) * t / (df + t * t)
    return np.asarray(z + by_t * np.exp(scipy.stats.norm.logpdf(z) - scipy.stats.t.logpdf(t, df)))


def block_of(block: Dependence) -> LinearBlock | CurvedBlock:
    match block:
        case Nataf(lower=lower) | Copula(transform=GaussianCopula(lower)):
            return LinearBlock(lower)
        case Copula(transform=TwoVariables() | StudentCopula() as transform):
            return CurvedBlock(transform, block.dim)
    assert isinstance(block, FieldBlock)
    return LinearBlock(block.loadings)
