"""FORM's failure domain is bounded by planes. Its probability changes by what flows through their faces.

A face is the part of a plane where that plane decides whether the system fails. It acts at its centroid, which for a
single plane is the design point.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import log_ndtr, logsumexp, ndtri, softmax

from relstudy.algorithms.cut_sets import listing
from relstudy.algorithms.design_points.geometry import nearest_beyond
from relstudy.algorithms.failures import FailingSamples, Planes, batches_of
from relstudy.gates import system_g
from relstudy.problem import Array
from relstudy.streams import Stream

_FACE_POINTS, _FACE_NUMBERS = 2**17, 2**23
_MOST_CENTRES = 32
_APART = 1e-9  # keeps two planes that coincide from both deciding, or neither


class Faces(NamedTuple):
    """Each column is a face. Moving it outwards by 1 would take its `density` from the probability."""

    points: Array
    normals: Array
    densities: Array


class _Reduced(NamedTuple):
    """These are the planes in the few directions that they span, with places that cover the rarer side."""

    basis: Array
    alphas: Array
    safe: bool
    centres: Array

    @staticmethod
    def of(planes: Planes) -> "_Reduced":
        basis = np.linalg.qr(planes.alphas.T)[0]
        alphas, safe = planes.alphas @ basis, bool(system_g(planes.gate, planes.betas) <= 0)
        gate, side = (planes.gate.dual(), -1) if safe else (planes.gate, 1)
        sets, _ = listing.likeliest(gate, np.minimum(-log_ndtr(-side * planes.betas), 1e4).tolist())
        found = (nearest_beyond(side * alphas[list(each)], side * planes.betas[list(each)]) for each in sets)
        centres = sorted((each[0] for each in found if each), key=np.linalg.norm)[:_MOST_CENTRES]
        return _Reduced(basis, alphas, safe, np.array([np.zeros(basis.shape[1]), *centres]))


def faces_of(planes: Planes) -> Faces:
    alphas, betas = planes.alphas, planes.betas
    densities = np.exp(-(betas**2) / 2) / np.sqrt(2 * np.pi)
    if len(betas) == 1:
        return Faces(planes.points.T, alphas.T, densities)
    reduced, points = _Reduced.of(planes), planes.points.copy()
    count = min(_FACE_POINTS, 2 ** int(np.log2(_FACE_NUMBERS / len(betas) ** 2)))
    for k, alpha in enumerate(reduced.alphas):
        across = np.eye(len(alpha)) - np.outer(alpha, alpha)
        centres = reduced.centres @ across
        # The plane's own cut sets lie in it or just beyond. The origin's foot covers a face that has none.
        own = np.r_[True, np.abs(reduced.centres[1:] @ alpha - betas[k]) < 1e-3]
        feet, weights = _about(centres[own], np.full(own.sum(), 1 / own.sum()), count, across)
        margins = (betas + _APART * np.arange(len(betas)))[:, None] - reduced.alphas @ feet
        margins -= (reduced.alphas @ alpha * (betas[k] + _APART * k))[:, None]
        sides = []
        for side in (-1, 1):  # A foot lies on the face if the system's fate changes with this plane's alone.
            margins[k] = side
            sides.append(system_g(planes.gate, margins) <= 0)
        weights *= sides[0] != sides[1]
        densities[k] *= weights.sum()
        points[k] += reduced.basis @ (feet @ weights) / (weights.sum() or 1)
    return Faces(points.T, alphas.T, densities)


def samples_beyond(planes: Planes, stream: Stream, count: int) -> FailingSamples:
    """Draws samples of the rarer side of the planes."""
    reduced = _Reduced.of(planes)
    centres = reduced.centres[1:] if len(reduced.centres) > 1 else reduced.centres
    shares = softmax(-(centres**2).sum(axis=1) / 4)
    own, weights = _about(centres, shares, count, np.eye(centres.shape[1]))
    kept = (system_g(planes.gate, planes.betas[:, None] - reduced.alphas @ own) <= 0) != reduced.safe
    u = stream.normals(len(reduced.basis), int(kept.sum()))
    u += reduced.basis @ (own[:, kept] - reduced.basis.T @ u)
    return FailingSamples(u, weights[kept], stream.generator().permutation(batches_of(u.shape[1])), reduced.safe)


def _about(centres: Array, shares: Array, count: int, projection: Array) -> tuple[Array, Array]:
    """Returns about `count` even points of a mixture of unit normals, projected, and their weights."""
    counts = 2 ** np.round(np.log2(np.maximum(shares * count, 2))).astype(int)
    uniform = scipy.stats.qmc.Sobol(centres.shape[1], rng=0).random(counts.max()).clip(1e-12, 1 - 1e-12)
    normals = projection @ ndtri(uniform.T)
    points = np.hstack([centre[:, None] + normals[:, :n] for centre, n in zip(centres, counts, strict=True)])
    logs = centres @ points + (np.log(counts) - (centres**2).sum(axis=1) / 2)[:, None]
    return points, np.exp(-logsumexp(logs, axis=0))
