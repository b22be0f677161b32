"""A field's scores are z = m + A u, where A Aᵀ is their covariance given the measurements, and m their kriged mean.

A comes from Cholesky's method. Each of its steps takes one place, and leaves a variance at every other. Where the
matrix is nearly singular, the steps take the place with the most variance left, and stop when next to none is left
anywhere (Harbrecht, Peters and Schneider 2012). A share of the total variance would be no safe test: it says little
about a minimum, or about a difference between neighbours.
"""

from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from relstudy.keys import digest, keyed
from relstudy.problem import Array, Indices
from relstudy.system.threads import one_thread

Kernel: TypeAlias = Literal["exponential", "squared_exponential"]

LEFT_OUT = 1e-12
"""A reduced field lacks at most this share of the variance at any one place."""
IMPLIED = 1e-8
"""A measurement adds nothing if the others leave less than this share of the variance at its place."""
_CACHED_BYTES = 400e6


@keyed("Sites", "places", "fields")
class Sites(NamedTuple):
    places: Array  # (sites, axes), in correlation lengths
    fields: Indices  # Each site belongs to one of the fields that are correlated with each other.


@keyed("FieldGeometry", "kernel", "between", "own", "measured", "errors")
@dataclass(frozen=True, eq=False)
class FieldGeometry:
    """This is all that the factor depends on. It has neither the distribution nor the measured values."""

    kernel: Kernel
    between: Array
    """This is the correlation matrix of the fields at one place."""
    own: Sites
    measured: Sites
    errors: Array
    """Each measurement's score has an error of this variance."""

    @cached_property
    def key(self) -> bytes:
        return digest(self)

    def correlation(self, first: Sites, second: Sites) -> Array:
        from scipy.spatial.distance import cdist

        matrix: Array = cdist(
            first.places, second.places, "euclidean" if self.kernel == "exponential" else "sqeuclidean"
        )
        # Smaller numbers would change nothing, but their products underflow, which is slow.
        np.exp(np.negative(np.minimum(matrix, 100, out=matrix), out=matrix), out=matrix)
        if len(self.between) > 1:
            matrix *= self.between[np.ix_(first.fields, second.fields)]
        return matrix

    def of_measurements(self) -> tuple[Array, Indices]:
        """Returns the factor of the measurements' covariance, and those among them that the others do not imply."""
        return _pivoted(self.correlation(self.measured, self.measured) + np.diag(self.errors), IMPLIED)


class FieldFactor(NamedTuple):
    loadings: Array
    """This is A, with a row for each place and a column for each latent variable."""
    pivots: Indices
    """Each latent variable completes the score of one of these places, whose rows make a triangular matrix."""
    is_pivoted: bool
    kriging: Array
    """This turns the measurements' scores into the mean m."""


_cache: OrderedDict[bytes, FieldFactor] = OrderedDict()


def factor_of(geometry: FieldGeometry, at_once: int = 1) -> FieldFactor:
    """All points with the same geometry share one factor in each process. The last `at_once` stay, however large."""
    if (factor := _cache.pop(geometry.key, None)) is None:
        while len(_cache) >= at_once and sum(each.loadings.nbytes for each in _cache.values()) > _CACHED_BYTES:
            _cache.popitem(last=False)
        with one_thread():
            factor = _factorize(geometry)
    _cache[geometry.key] = factor
    return factor


def _factorize(geometry: FieldGeometry) -> FieldFactor:
    covariance = geometry.correlation(geometry.own, geometry.own)
    kriging = np.zeros((len(covariance), len(geometry.errors)))
    if len(geometry.errors):
        lower, used = geometry.of_measurements()
        cross = geometry.correlation(geometry.measured, geometry.own)[used]
        explained = linalg.solve_triangular(lower[used], cross, lower=True)
        kriging[:, used] = linalg.solve_triangular(lower[used].T, explained).T
        covariance -= explained.T @ explained
    # In the places' own order the factor changes smoothly along a sweep, which common random numbers need.
    if geometry.kernel == "exponential":
        free = np.flatnonzero(covariance.diagonal() > LEFT_OUT)
        with suppress(linalg.LinAlgError):  # two places may coincide
            lower = linalg.cholesky(covariance[np.ix_(free, free)].T, lower=True, overwrite_a=True, check_finite=False)
            if (lower.diagonal() ** 2 > IMPLIED).all():
                loadings = np.zeros((len(covariance), len(free)))
                loadings[free] = lower
                return FieldFactor(loadings, free, False, kriging)
    return FieldFactor(*_pivoted(covariance, LEFT_OUT), True, kriging)


def _pivoted(covariance: Array, left_out: float) -> tuple[Array, Indices]:
    """Returns a factor that leaves at most this variance anywhere, and its pivots. It overwrites the matrix."""
    if not covariance.diagonal().max() > left_out:
        return np.zeros((len(covariance), 0)), np.zeros(0, np.intp)
    # On a regular grid many places tie. Slightly unequal weights decide among them, as rounding must not.
    weights = 1 + 0.01 * (np.arange(len(covariance)) * (5**0.5 - 1) / 2 % 1)
    covariance *= weights
    covariance *= weights[:, None]
    packed, order, rank, _ = linalg.lapack.dpstrf(covariance.T, tol=left_out, lower=1, overwrite_a=1)
    order = order.astype(np.intp) - 1
    loadings = np.empty((len(covariance), rank))
    loadings[order] = np.tril(packed[:, :rank])
    loadings /= weights[:, None]
    return loadings, order[:rank]
