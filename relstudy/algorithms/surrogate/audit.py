"""The audit looks for a way to fail that the surrogate has not seen, with real calls far out.

A further mode may fail beyond a plane, a·u > b. A safe call at u rules out every such plane with a·u ≥ b. So a few
calls with every variable far out at once rule out most directions a, however many variables there are. A further mode
may also fail in a wedge, where three conditions meet, each on a variable or a whole vector. A safe call there rules it
out.

The audit is complete when such modes are ruled out to just beyond β: for each variable alone, and nearly all others.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.surrogate.designs import directions
from relstudy.algorithms.surrogate.probability import SliceIntegrator
from relstudy.algorithms.surrogate.tuning import AUDIT, HEMMED_IN
from relstudy.problem import Array, Mask, Space
from relstudy.streams import Stream

_SCALES = (1.06, 1.06, 0.85, 0.65)  # of corners; the first leaves room for β to grow, and the others for obstacles
_AXIS, _PLANE, _WEDGE = range(3)


def _whole_vectors(latent_names: tuple[str, ...]) -> Mask:
    """Marks in each row the components of one variable."""
    names = np.array([name.partition("[")[0] for name in latent_names])
    return np.asarray(np.array(list(dict.fromkeys(names)))[:, None] == names)


@lru_cache(maxsize=8)
def _suspects(latent_names: tuple[str, ...]) -> tuple[Array, Array]:
    """Returns the modes to rule out, as three unit normals each, and their sorts. A plane repeats its one normal."""
    dim, rng, vectors = len(latent_names), Stream.named("audit").generator(), _whole_vectors(latent_names)
    planes = np.vstack([np.eye(dim), -np.eye(dim), directions(rng, AUDIT.planes, dim)])
    wedges = []
    for _ in range(AUDIT.wedges):
        normals = vectors[rng.permutation(len(vectors))[:3]] * 1.0
        if len(normals) < 3 or rng.random() < 0.25:
            normals = np.eye(dim)[rng.permutation(dim)[:3]]
        normals *= rng.choice([-1, 1], (len(normals), 1)) / np.linalg.norm(normals, axis=1, keepdims=True)
        wedges.append(np.resize(normals, (3, dim)))
    sorts = np.repeat([_AXIS, _PLANE, _WEDGE], [2 * dim, AUDIT.planes, AUDIT.wedges])
    return np.concatenate([np.repeat(planes[:, None], 3, axis=1), wedges]), sorts


class Audit:
    """`safe` has the slice's calls that were valid and did not fail."""

    def __init__(
        self, rng: np.random.Generator, space: Space, integrator: SliceIntegrator, pf: float, safe: Array
    ) -> None:
        reach = float(np.clip(-ndtri(pf), AUDIT.least_beta, AUDIT.most_beta)) + AUDIT.beyond
        pool = reach * _pool(rng, space)
        chances = ndtr(integrator.harmless(pool))
        self._pool, self._chances = pool[chances > 0.5], chances[chances > 0.5]
        normals, sorts = _suspects(space.latent_names)
        # The conditions of a wedge share its improbability.
        distances = np.where(sorts == _WEDGE, -ndtri(ndtr(-reach) ** (1 / min(space.dim, 3))), reach)
        corners = np.sign(normals.sum(axis=1)) * np.abs(normals).max(axis=1) * distances[:, None]

        def depths(u: Array) -> Array:
            return np.asarray((normals.reshape(-1, space.dim) @ u.T).reshape(len(normals), 3, -1).min(axis=1))

        reached = depths(self._pool)
        needed = np.minimum(distances, HEMMED_IN.share * reached.max(axis=1, initial=0))
        needed[reached.max(axis=1, initial=0) > 1.05 * distances] = distances[
            reached.max(axis=1, initial=0) > 1.05 * distances
        ]
        # A mode whose nearest point is predicted to fail is no further one.
        is_open = (integrator.own_z(corners) > 0) & (needed > 0) & (depths(safe).max(axis=1, initial=-np.inf) < needed)
        self._rules_out, self._sorts = (reached >= needed[:, None])[is_open], sorts[is_open]
        self._allowed = (1 - AUDIT.share) * np.array([0, AUDIT.planes, AUDIT.wedges])
        self.share = 1 - float(np.mean(is_open[sorts == _PLANE]))
        """Calls have ruled out planes in this share of the directions."""

    def calls(self, most: int) -> Array:
        """Returns the points that are expected to rule out most of what is open, until enough would be."""
        is_open, picks = np.ones(len(self._sorts), bool), list[int]()
        while len(picks) < most and (lacking := np.bincount(self._sorts[is_open], minlength=3) > self._allowed).any():
            worth = (np.array([0.02, 1 / AUDIT.planes, 1 / AUDIT.wedges]) * (lacking + 0.1))[self._sorts]
            picks.append(int(((worth * is_open) @ self._rules_out * self._chances).argmax()))
            is_open &= ~self._rules_out[:, picks[-1]]
        return np.asarray(self._pool[picks])


def _pool(rng: np.random.Generator, space: Space) -> Array:
    """Returns corners, some with whole vectors on one side, and nearer points in all directions and along the axes."""
    dim, size, vectors = space.dim, AUDIT.pool, _whole_vectors(space.latent_names)
    signs = np.vstack(
        [rng.choice([-1.0, 1.0], (size, dim)), rng.choice([-1.0, 1.0], (size // 2, len(vectors))) @ vectors]
    )
    around = directions(rng, size // 2, dim) * rng.uniform(0.7, 1.5, (size // 2, 1))
    axes = _SCALES[0] * np.eye(dim)
    return np.vstack([signs * rng.choice(_SCALES, (len(signs), 1)), around, axes, -axes])
