"""This block of dependence holds one field, or several that are correlated with each other at every place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtri, roots_hermitenorm

from relstudy.errors import Mistake
from relstudy.keys import digest
from relstudy.problem import Array
from relstudy.variables.fields.factor import FieldFactor, FieldGeometry, Sites, factor_of
from relstudy.variables.fields.settings import MAX_PLACES, FieldSettings, Measurements
from relstudy.variables.marginals import Marginal

# A smooth field's α damps the waves with less than this share of the variance, since their slopes are mostly noise.
_SMOOTHING = 1e-4
_NODES = 20  # of the Gauss-Hermite rule for a mean


class PlacedField(NamedTuple):
    settings: FieldSettings
    measurements: Measurements
    marginals: list[Marginal | float]
    """Each place has one. Only those that are not constant have `rows` of `x`."""
    rows: range

    @property
    def random_places(self) -> Array:
        """They are in correlation lengths."""
        return self.settings.scaled(self.settings.places)[[isinstance(each, Marginal) for each in self.marginals]]


@dataclass(frozen=True, eq=False)
class FieldBlock:
    """This `Dependence` travels without its factor, which each process works out once."""

    rows: list[int]
    geometry: FieldGeometry
    scores: Array
    """These are the measurements, as normal scores."""
    dim: int
    at_once: int
    """This is the number of its space's blocks of fields, whose factors must all fit in the cache together."""
    corrections: tuple[str, ...] = ()
    pearson: Array | None = None
    """The study gave these correlations between its fields' values. They are 0 where it gave a copula."""
    measured: tuple[Marginal, ...] = ()
    """Each measurement's place has this distribution."""

    @staticmethod
    def of(fields: Sequence[PlacedField], between: Array, at_once: int, pearson: Array | None = None) -> "FieldBlock":
        """The fields have the same kernel, and the correlations `between` at one place."""
        own = _sites([field.random_places for field in fields])
        if len(own.places) > MAX_PLACES:
            cause = f"joins fields of {len(own.places):,} places in all, and the limit is {MAX_PLACES:,}"
            raise Mistake(cause, "Use fewer places.")
        measured = _sites([field.measurements.places for field in fields])
        errors = np.concatenate([field.measurements.errors for field in fields])
        scores = np.concatenate([field.measurements.scores for field in fields])
        geometry = FieldGeometry(fields[0].settings.kernel, between, own, measured, errors)
        dim = len(factor_of(geometry, at_once).pivots)
        rows = [row for field in fields for row in field.rows]
        there = tuple(marginal for field in fields for marginal in field.measurements.marginals)
        return FieldBlock(rows, geometry, scores, dim, at_once, pearson=pearson, measured=there)

    @property
    def identity(self) -> list[Any]:
        return [("field", digest(np.array(self.rows, "<i8"), self.geometry.key, self.scores).hex(), self.dim)]

    @property
    def loadings(self) -> Array:
        return self._factor.loadings

    @cached_property
    def mean(self) -> Array:
        """This is the mean of each score, given the measurements."""
        return self._factor.kriging @ self.scores

    @cached_property
    def sd(self) -> Array:
        return np.asarray(np.linalg.norm(self._factor.loadings, axis=1))

    def summary(self, pieces: Sequence[tuple[Marginal, slice]], probability: float | None) -> Array:
        """Returns the quantile or the mean of these rows of `x` with these distributions, given the measurements."""
        nodes, weights = roots_hermitenorm(_NODES) if probability is None else (ndtri([probability]), np.ones(1))
        z, position = self.mean[:, None] + self.sd[:, None] * nodes, {row: at for at, row in enumerate(self.rows)}
        x = [each.to_x(z[(at := position[rows.start]) : at + rows.stop - rows.start]) for each, rows in pieces]
        return np.asarray(np.vstack([np.zeros((0, len(nodes))), *x]) @ weights / weights.sum())

    @property
    def _factor(self) -> FieldFactor:
        factor = factor_of(self.geometry, self.at_once)
        if missing := self.dim - len(factor.pivots):
            # Another processor's rounding can move the last, negligible step across the tolerance.
            loadings = np.pad(factor.loadings[:, : self.dim], ((0, 0), (0, max(missing, 0))))
            return factor._replace(loadings=loadings, pivots=np.resize(factor.pivots, self.dim))
        return factor

    def latent_names(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(names[place] for place in self._factor.pivots)

    def to_scores(self, u: Array) -> Array:
        loadings, _, is_pivoted, _ = self._factor
        if not is_pivoted and self.dim == len(loadings):  # a triangular product takes half the time
            z: Array = linalg.blas.dtrmm(1.0, loadings.T, u.T, side=1).T
        else:
            z = loadings @ u
        if len(self.scores):
            z += self.mean[:, None]
        return z

    def to_latent(self, z: Array) -> Array:
        loadings, pivots, is_pivoted, _ = self._factor
        z = z - self.mean[:, None]
        if not self.dim:
            return z[:0]
        if not is_pivoted:
            return np.asarray(linalg.solve_triangular(loadings[pivots], z[pivots], lower=True, check_finite=False))
        return np.asarray(linalg.lstsq(loadings, z, check_finite=False, lapack_driver="gelsy")[0])

    def importance(self, alpha: Array, u: Array) -> Array:
        """The weights follow the slope of `g` by each score, which solves Aᵀ γ = α. They keep the length of α."""
        loadings, pivots, is_pivoted, _ = self._factor
        weights = np.zeros(len(self.rows))
        if not (alpha.any() and np.isfinite(alpha).all()):
            return weights + float(alpha.sum())
        if is_pivoted:
            gram = loadings.T @ loadings
            gram[np.diag_indices(self.dim)] += _SMOOTHING * np.linalg.norm(gram)
            weights = loadings @ linalg.cho_solve(linalg.cho_factor(gram), alpha)
        else:
            weights[pivots] = linalg.solve_triangular(loadings[pivots].T, alpha)
        return np.asarray(weights * (np.linalg.norm(alpha) / (np.linalg.norm(weights) or 1.0)))


def _sites(places: list[Array]) -> Sites:
    return Sites(np.vstack(places), np.repeat(np.arange(len(places), dtype="<i8"), [len(each) for each in places]))
