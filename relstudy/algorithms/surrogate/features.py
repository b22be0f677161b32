"""This module turns latent points, and the parameters at which they lie, into what a process sees of them."""

import numpy as np

from relstudy.algorithms.gaussian_process import Features
from relstudy.problem import Array, Atoms, Space
from relstudy.streams import Stream

FARTHEST = 12.0
"""No call lies farther out than this in any variable."""
MOST_COMPONENTS = 300  # for a trend in the physical values; a random field has far more, and those cost too much
_REFERENCE_SAMPLES = 500


class FeatureMap:
    """The trends are linear in `u`, linear in the physical values, and in the squares of `u`."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._standard: tuple[Array, Array] | None = None
        if len(space.names) <= MOST_COMPONENTS:
            u = Stream.named("reference").generator().standard_normal((space.dim, _REFERENCE_SAMPLES))
            x = space.to_x(u)
            sd = x.std(axis=1)
            bend = x + space.to_x(-u) - 2 * space.to_x(0 * u[:, :1])
            if (np.abs(bend).max(axis=1) > 1e-6 * sd).any():
                self._standard = np.median(x, axis=1), np.where(sd > 0, sd, np.inf)

    def __call__(self, u: Array, at: Array) -> Features:
        """`at` has the scaled parameters, in one row or in one for each point."""
        near = np.array(np.clip(u, -FARTHEST, FARTHEST).T, order="C")
        latent = self._with_states(near).T if self._space.discrete else u
        inputs = np.hstack([latent, np.broadcast_to(at, (len(u), at.shape[-1]))])
        size = np.sqrt(inputs.shape[1])
        trends = [inputs / size, (inputs * inputs - 1) / (3 * size)]
        if self._standard is not None:
            middle, sd = self._standard
            with np.errstate(all="ignore"):
                x = (self._space.to_x(near).T - middle) / sd
            trends.append(np.clip(np.nan_to_num(x), -1e3, 1e3) / np.sqrt(len(sd)))
        return Features(inputs, trends)

    def _with_states(self, u: Array) -> Array:
        """The model jumps where a discrete variable does, so all scores of one value become one input."""
        space, scores = self._space, self._space.scores(u)
        states = np.array([_mean_scores(atoms)[atoms.position(scores[row])] for row, atoms in space.discrete.items()])
        smooth = np.delete(scores, list(space.discrete), axis=0) if len(scores) == len(u) else u
        return np.vstack([smooth, states])


def _mean_scores(atoms: Atoms) -> Array:
    density = np.exp(-(np.asarray(atoms.edges) ** 2) / 2) / np.sqrt(2 * np.pi)
    means = -np.diff(density) / np.maximum(atoms.probabilities, 1e-300)
    return np.asarray(np.clip(means, atoms.edges[:-1], atoms.edges[1:]))
