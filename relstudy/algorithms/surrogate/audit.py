"""The audit looks for a way to fail that the surrogate has not seen, with real calls far out.

A further mode is taken to fail beyond a plane, a·u > b. A safe call at u rules out every such plane with a·u ≥ b. So a
few calls with every variable far out at once rule out most directions a, however many variables there are. The audit is
complete when that holds for b just beyond β, for each variable alone and for nearly all other directions.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms.surrogate.designs import directions
from relstudy.algorithms.surrogate.probability import SliceIntegrator
from relstudy.algorithms.surrogate.tuning import AUDIT, HEMMED_IN
from relstudy.problem import Array
from relstudy.streams import Stream

_SCALES = (1.06, 1.06, 0.85, 0.65)  # of corners; the first leaves room for β to grow, and the others for obstacles


class Audit:
    """`safe` has the slice's calls that were valid and did not fail."""

    def __init__(self, rng: np.random.Generator, integrator: SliceIntegrator, pf: float, safe: Array) -> None:
        dim = safe.shape[1]
        self.reach = float(np.clip(-ndtri(pf), AUDIT.least_beta, AUDIT.most_beta)) + AUDIT.beyond
        axes, fixed = np.vstack([np.eye(dim), -np.eye(dim)]), Stream.named("audit").generator()
        normals = np.vstack([axes, directions(fixed, AUDIT.directions, dim)])
        corners = rng.choice([-1.0, 1.0], (AUDIT.pool, dim)) * rng.choice(_SCALES, (AUDIT.pool, 1))
        around = directions(rng, AUDIT.pool // 2, dim) * rng.uniform(0.7, 1.5, (AUDIT.pool // 2, 1))
        pool = self.reach * np.vstack([corners, around, _SCALES[0] * axes])
        chances = ndtr(integrator.harmless(pool))
        self._pool, self._chances = pool[chances > 0.5], chances[chances > 0.5]
        reached = normals @ self._pool.T
        needed = np.minimum(
            self.reach,
            np.maximum(HEMMED_IN.share, reached.max(axis=1, initial=0) >= self.reach * 1.05)
            * reached.max(axis=1, initial=0),
        )
        # A plane whose nearest point is predicted to fail is no further mode.
        further = (integrator.own_z(self.reach * normals) > 0) & (needed > 0)
        is_open = further & ((normals @ safe.T).max(axis=1, initial=-np.inf) < needed)
        is_axis = np.arange(len(normals)) < len(axes)
        self._rules_out, self._is_axis = (reached >= needed[:, None])[is_open], is_axis[is_open]
        self._allowed = (1 - AUDIT.share) * AUDIT.directions
        self.share = 1 - (~self._is_axis).sum() / AUDIT.directions
        """Calls have ruled out this share of the directions."""

    def _complete(self, is_open: Array) -> bool:
        return not is_open[self._is_axis].any() and is_open.sum() <= self._allowed

    @property
    def complete(self) -> bool:
        return self._complete(np.ones(len(self._is_axis), bool))

    def calls(self, most: int) -> Array:
        """Returns the points that are expected to rule out most of what is open, until nothing would be."""
        is_open, picks = np.ones(len(self._is_axis), bool), list[int]()
        worth = np.where(self._is_axis, self._allowed / 2, 1)
        while len(picks) < most and not self._complete(is_open):
            picks.append(int(((worth * is_open) @ self._rules_out * self._chances).argmax()))
            is_open &= ~self._rules_out[:, picks[-1]]
        return np.asarray(self._pool[picks])
