"""The audit looks for a way to fail that the surrogate has not seen, with real calls far out.

A further mode may fail beyond a plane, a·u > b. A safe call at u rules out every such plane with a·u ≥ b. So a few
calls with every variable far out at once rule out most directions a, however many variables there are. A further mode
may also be switched on in a wedge, where two or three conditions meet, each on a variable or a whole vector. A safe
call there rules it out, unless a high resistance was all that kept it safe.

The audit is complete when such modes are ruled out to just beyond β: for each variable alone, and nearly all others.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.surrogate.designs import directions
from relstudy.algorithms.surrogate.emulator import Observations
from relstudy.algorithms.surrogate.probability import SliceIntegrator
from relstudy.algorithms.surrogate.tuning import AUDIT, HEMMED_IN, POOL
from relstudy.problem import Array, Indices, Mask, Space
from relstudy.streams import Stream

_AXIS, _PLANE, _WEDGE = range(3)


class _Suspects(NamedTuple):
    """These are the modes to rule out. Each has three unit normals, which repeat if it has fewer conditions."""

    normals: Array
    conditions: Indices
    sorts: Indices


def _whole_vectors(latent_names: tuple[str, ...]) -> Mask:
    """Marks in each row the components of one variable."""
    names = np.array([name.partition("[")[0] for name in latent_names])
    return np.asarray(np.array(list(dict.fromkeys(names)))[:, None] == names)


@lru_cache(maxsize=8)
def _suspects(latent_names: tuple[str, ...]) -> _Suspects:
    """Half of the planes depend on only a few variables."""
    dim, rng, vectors = len(latent_names), Stream.named("audit").generator(), _whole_vectors(latent_names)
    planes = directions(rng, AUDIT.planes, dim)
    planes[::2] *= rng.random(planes[::2].shape).argsort(axis=1) < rng.integers(2, 5, (len(planes[::2]), 1))
    found = list(np.vstack([np.eye(dim), -np.eye(dim), planes])[:, None])
    for count in np.resize([2, 3], AUDIT.wedges):
        among = vectors if len(vectors) >= count and rng.random() < 0.75 else np.eye(dim)
        normals = among[rng.permutation(len(among))[:count]]
        found.append(normals * rng.choice([-1.0, 1.0], (len(normals), 1)))
    stacked = np.array([np.resize(normals, (3, dim)) for normals in found])
    sorts = np.repeat([_AXIS, _PLANE, _WEDGE], [2 * dim, AUDIT.planes, AUDIT.wedges])
    return _Suspects(stacked / np.linalg.norm(stacked, axis=2, keepdims=True), np.array(list(map(len, found))), sorts)


class Audit:
    """Only the slice's own calls rule out planes. The conditions of a wedge are taken to be the same in all slices."""

    def __init__(
        self, rng: np.random.Generator, space: Space, integrator: SliceIntegrator, pf: float, seen: Observations
    ) -> None:
        reach = float(np.clip(-ndtri(pf), AUDIT.least_beta, AUDIT.most_beta)) + AUDIT.beyond
        normals, conditions, sorts = _suspects(space.latent_names)
        # This is α for one region of failure, and shorter for several.
        towards = integrator.proposal.shares @ integrator.proposal.means
        towards /= max(reach - AUDIT.beyond, float(np.linalg.norm(towards)))
        pool = reach * _pool(rng, space, towards)
        chances = ndtr(integrator.harmless(pool))
        self._pool, self._chances = pool[chances > 0.5], chances[chances > 0.5]

        def depths(u: Array) -> Array:
            found = (normals[:, 0] @ u.T).astype(float)
            wedges = np.minimum.reduce([normals[sorts == _WEDGE, side] @ u.T for side in range(3)])
            found[sorts == _WEDGE] = np.where(u @ towards > -AUDIT.protected, wedges, -np.inf)
            return np.asarray(found)

        distances = -ndtri(ndtr(-reach) ** (1 / conditions))  # the conditions share the improbability
        nearest = (normals * (np.arange(3) < conditions[:, None])[..., None]).sum(axis=1) * distances[:, None]
        reached = depths(self._pool)
        room = reached.max(axis=1, initial=0)
        needed = np.where(room > HEMMED_IN.from_room * distances, distances, HEMMED_IN.share * room)
        # A mode whose nearest point is predicted to fail is no further one.
        further = (integrator.own_z(nearest) > 0) & ((sorts != _WEDGE) | (nearest @ towards > -AUDIT.protected))
        safe = seen.only(seen.g > integrator.where.limit)
        counting = (sorts == _WEDGE)[:, None] | safe.of_slice(integrator.where)
        is_open = further & (needed > 0) & ~((depths(safe.u) >= needed[:, None]) & counting).any(axis=1)
        self._rules_out, self._sorts = (reached >= needed[:, None])[is_open], sorts[is_open]
        self.share = 1 - float(np.mean(is_open[sorts == _PLANE]))
        """Calls have ruled out planes in this share of the directions, as far as there is room for safe calls."""

    def calls(self, most: int) -> Array:
        """Returns the points that are expected to rule out most of what is open, until enough would be."""
        is_open, picks = np.ones(len(self._sorts), bool), list[int]()
        allowed = (1 - AUDIT.share) * np.array([0, AUDIT.planes, AUDIT.wedges])
        while len(picks) < most and (lacking := np.bincount(self._sorts[is_open], minlength=3) > allowed).any():
            # An open axis counts as much as all that may stay open of another sort.
            worth = ((lacking + 0.1) / np.maximum(allowed, 1))[self._sorts]
            picks.append(int(((worth * is_open) @ self._rules_out * self._chances).argmax()))
            is_open &= ~self._rules_out[:, picks[-1]]
        return np.asarray(self._pool[picks])


def _pool(rng: np.random.Generator, space: Space, towards: Array) -> Array:
    """Returns corners, and nearer points in all directions and along the axes, for a reach of 1.

    Some corners have whole vectors on one side, and some are moved part of the way to the known design point.
    """
    dim, vectors = space.dim, _whole_vectors(space.latent_names)
    single, whole = (rng.choice([-1.0, 1.0], (POOL.each, count)) for count in (dim, len(vectors)))
    corners = np.vstack([single, whole @ vectors]) * rng.choice(POOL.scales, (2 * POOL.each, 1))
    corners[::2] += np.outer(POOL.weakened - corners[::2] @ towards, towards)
    around = directions(rng, POOL.each // 2, dim) * rng.uniform(POOL.around[0], POOL.around[1], (POOL.each // 2, 1))
    return np.vstack([corners, around, POOL.scales[0] * np.eye(dim), -POOL.scales[0] * np.eye(dim)])
