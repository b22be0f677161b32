"""A time step's hazard is the probability that a state is outside its band now, given that it was inside a step ago.

The kernel takes `LANES` waves at a time, and skips each side of a band that is out of reach for all of them. The laws
are those of `law_kernel`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relstudy.algorithms.pam import crossing_kernel
from relstudy.algorithms.pam.crossing_kernel import CERTAIN, UNIT, crossing
from relstudy.problem import Array
from relstudy.system import lanes, vectors
from relstudy.system.compiled import compiled
from relstudy.system.lanes import LANES, Lanes, bits, doubles, get, greater, lesser, put, singles, sqrt, where
from relstudy.system.vectors import part

AS_ONE = 0.9
"""States whose correlation is at least this, in size, cross together: only the larger hazard counts."""

# A side is out of reach if exp(−b²/2) is below this share of the block's mean probability so far. The hazards that
# this leaves out are some hundred times smaller again. Plackett's integral is left out only below the second share.
_OUT_OF_REACH, _NEGLIGIBLE = 1e-4, 1e-7
_SMALLEST = 1e-46
_SURELY_OUTSIDE = 1e-9

Singles = NDArray[np.float32]


@part
def _hazards(law: Array, new: Array, i: int, w: int, bands: Array, limits: Array, out: Singles, spare: Singles) -> None:
    """Writes the hazards of state i at every level, in units."""
    states = law.shape[1]
    sd, new_sd = sqrt(greater(get(law, (i, i, w)), 1e-300)), sqrt(greater(get(new, (i, i, w)), 1e-300))
    before, after = 1 / sd, 1 / new_sd
    rho = lesser(greater(get(new, (states + 1, i, w)) * before * after, 1e-9 - 1), 1 - 1e-14)
    kappa, scale = sqrt(singles(1 - rho) / singles(1 + rho)), 1 / sqrt(singles(2 - 2 * rho))
    was, now = get(law, (states, i, w)), get(new, (states, i, w))
    was, now = abs(was), where(was < 0, -now, now)  # mirrored, so that the upper side is the near one
    for level in range(len(bands)):
        band, reach = bands[level, i], limits[level, 0] * new_sd
        far = bits(reach - now > band) != 0
        crossed, inside = singles(0.0), singles(CERTAIN)
        if far or bits(greater(now + reach, was) > band):
            for side in range(1 + far):
                sign = 1.0 - 2 * side
                a, b = (band - sign * was) * before, (band - sign * now) * after
                more, within, beyond = crossing(a, b, kappa, scale, limits[level, 1], spare)
                crossed, inside = crossed + more, inside - beyond if side else within
            crossed = where(inside > _SURELY_OUTSIDE * CERTAIN, lesser(crossed / (inside * UNIT), CERTAIN), CERTAIN)
        put(out, (i, level, 0), crossed)


@part
def _drop_lesser(hazards: Singles, i: int, j: int, as_one: Lanes) -> None:
    for level in range(hazards.shape[1]):
        first, second = get(hazards, (i, level, 0)), get(hazards, (j, level, 0))
        put(hazards, (i, level, 0), where(as_one & (first < second), 0.0, first))
        put(hazards, (j, level, 0), where(as_one & ~(first < second), 0.0, second))


@compiled(uses=(crossing_kernel, lanes, vectors), fastmath={"reassoc"})
def _limits(probability: Array, n: int, limits: Array) -> None:
    """Writes for each level how many standard deviations a side can be away, and the negligible hazard in units."""
    for level in range(len(probability)):
        total = 0.0
        for w in range(n):
            total += probability[level, w]
        typical = total / n + _SMALLEST
        limits[level, 0] = math.sqrt(-2 * math.log(_OUT_OF_REACH * typical))
        limits[level, 1] = _NEGLIGIBLE * CERTAIN * typical


@compiled(uses=(crossing_kernel, lanes, vectors))
def accumulate(law: Array, new: Array, bands: Array, probability: Array, n: int) -> None:
    """Takes one step of `probability = 1 − Π(1 − hazard)`, which is `(levels, waves)`. The first n waves are real.

    `bands` is `(levels, states)`, NaN where a state has none.
    """
    levels, states = bands.shape
    hazards, spare = np.empty((states, levels, LANES), np.float32), np.empty((4, LANES), np.float32)
    limits = np.empty((levels, 2))
    _limits(probability, n, limits)
    for w in range(0, n, LANES):
        for i in range(states):
            if not math.isnan(bands[0, i]):
                _hazards(law, new, i, w, bands, limits, hazards, spare)
        for i in range(states):
            for j in range(i + 1, states):
                shared, own = get(new, (i, j, w)), get(new, (i, i, w)) * get(new, (j, j, w))
                as_one = shared * shared > AS_ONE**2 * greater(own, 0.0)
                if bits(as_one) and not math.isnan(bands[0, i] + bands[0, j]):
                    _drop_lesser(hazards, i, j, as_one)
        for level in range(levels):
            so_far = get(probability, (level, w))
            for i in range(states):
                if not math.isnan(bands[0, i]):
                    so_far += (1 - so_far) * (doubles(get(hazards, (i, level, 0))) * UNIT)
            put(probability, (level, w), so_far)
