"""These calls do not follow the surrogate: the first design, and the scouts that fill a sphere."""

import numpy as np
from scipy.special import chdtri, ndtri

from relstudy.algorithms.gaussian_process import squared_distances
from relstudy.algorithms.surrogate.tuning import FIRST, USUAL_CALLS
from relstudy.problem import Array, Indices

_POOL = 2000


def directions(rng: np.random.Generator, n: int, dim: int) -> Array:
    drawn = rng.standard_normal((n, dim))
    return np.asarray(drawn / np.linalg.norm(drawn, axis=1, keepdims=True))


def spread(pool: Array, distances: Array, n: int) -> Indices:
    """Picks in turn the point of a pool that is farthest from all before. `distances` are squared, to known points."""
    picks = []
    for _ in range(n):
        picks.append(int(distances.argmax()))
        distances = np.minimum(distances, squared_distances(pool, pool[picks[-1:]])[:, 0])
    return np.array(picks, int)


def first_size(inputs: int, parallel: int) -> int:
    """The size is a whole number of rounds."""
    size: int = max(FIRST.fewest, min(FIRST.per_variable * inputs + 2, inputs + FIRST.most_beyond_variables))
    return -(-size // parallel) * parallel


def usual_calls(dim: int, parameters: int = 0) -> int:
    """Returns about how many calls a whole run takes, with so many shared parameters."""
    return int((USUAL_CALLS.least + USUAL_CALLS.per_variable * dim) * (1 + USUAL_CALLS.per_parameter * parameters))


def first_design(rng: np.random.Generator, dim: int, n: int) -> Array:
    """Returns the origin, and well-spread directions at falling distances."""
    pool = directions(rng, _POOL, dim)
    chosen = pool[spread(pool, np.full(_POOL, np.inf), n - 1)] if dim > 1 else np.resize([1.0, -1.0], (n - 1, 1))
    distances = np.sqrt(dim + FIRST.reach**2) * np.linspace(1, FIRST.inner, n - 1)
    return np.vstack([np.zeros(dim), chosen * distances[:, None]])


def on_sphere(rng: np.random.Generator, dim: int, pf: float) -> Array:
    """Returns a pool of points just beyond the distance at which a region could still matter beside `pf`."""
    pf = min(max(pf, 1e-12), 0.3)
    radius = min(np.sqrt(chdtri(dim, pf / 10)), np.sqrt(ndtri(pf) ** 2 + dim) + 0.75)
    return np.asarray(
        radius * directions(rng, _POOL // 5, dim) * rng.uniform(0.9 if dim > 1 else 0, 1, (_POOL // 5, 1))
    )
