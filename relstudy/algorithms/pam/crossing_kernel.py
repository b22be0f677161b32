"""These kernels give the probability that a normal state leaves its band in one time step, far into the tail.

With a and b the standardised distances to the barrier before and after the step, and ρ the correlation,

    P(X₀ < a, X₁ > b) = max(0, Φ(a) − Φ(b)) + S,      S = P(X₀ < min(a, b), X₁ > max(a, b)).

Let κ = √((1 − ρ)/(1 + ρ)), m = (a + b)/√(2 + 2ρ) and v = |a − b|/√(2 − 2ρ). Integrating along X₀ + X₁ first gives

    S = 2φ(m)·Σ_k κ^(2k+1)·He_2k(m)·Hh_(2k+1)(v),

with Hermite polynomials He and repeated integrals Hh of the normal density. The first term is Rice's formula, and a
few suffice when the step is short. Otherwise S comes from Plackett's (1954) integral over the correlation. Neither
subtracts large probabilities, as the usual bivariate normal routines would here.

All of this runs in single precision, which takes half the time. Probabilities are kept in multiples of `UNIT`, so that
they reach down to 1e-60, and the distances are subtracted before they are rounded.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy.special import erfcx

from relstudy.problem import Array
from relstudy.system.lanes import LANES, Lanes, bits, get, greater, lesser, power_of_two, put, singles, total, where
from relstudy.system.vectors import part

_UNIT_BITS = 100
UNIT, CERTAIN = 2.0**-_UNIT_BITS, 2.0**_UNIT_BITS
_FAR = 38.0  # standard deviations
_LEAST_POWER = -205.0  # of two; what is smaller counts as 0, since subnormal numbers are slow
_ROUNDER = 1.5 * 2.0**23 + 127 + _UNIT_BITS  # adding it rounds to a whole number, and gives that power's exponent
_CLOSE = 0.04  # tails whose logarithms differ by less are not subtracted
_BESIDE_DRIFT = 1e-5  # S does not matter below this share of the first term
_FEWEST_TERMS, _MOST_TERMS = 3, 6
_SHORT = 0.5  # where κ·(m + 2) is below this, the fewest terms err by less than 1e-4
_NODES, _WEIGHTS = np.array(leggauss(64), np.float32)
_ROOT_2PI = math.sqrt(2 * math.pi)


def _scaled_mills_ratio(t: Array) -> Array:
    x = 3 * (1 + t) / (1 - t)
    return np.asarray((x + 3) * erfcx(x / math.sqrt(2)) / 2)


_MILLS = tuple(map(float, Chebyshev.interpolate(_scaled_mills_ratio, 8).convert(kind=Polynomial).coef))
_EXP2 = tuple(map(float, Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5]).convert(kind=Polynomial).coef))


@part
def _bell(square: Lanes) -> Lanes:
    """Returns `exp(−square/2)`, in units."""
    power = square * (-0.5 / math.log(2))
    rounded = power + _ROUNDER
    r, c = power - (rounded - _ROUNDER), _EXP2
    rest = (c[0] + c[1] * r) + (r * r) * ((c[2] + c[3] * r) + (r * r) * (c[4] + c[5] * r))
    return rest * where(power > _LEAST_POWER, power_of_two(rounded), 0.0)


@part
def _mills(x: Lanes) -> Lanes:
    """Returns `Φ(−x)·exp(x²/2)`, for x ≥ 0."""
    inverse, c = 1 / (x + 3), _MILLS
    t = 1 - 6 * inverse
    t2 = t * t
    high = (c[4] + c[5] * t) + t2 * ((c[6] + c[7] * t) + t2 * c[8])
    return ((c[0] + c[1] * t) + t2 * ((c[2] + c[3] * t) + t2 * high)) * inverse


@part
def _series(m: Lanes, v: Lanes, kappa: Lanes, negligible: Lanes) -> Lanes:
    """Returns S. The polynomials carry their powers of κ, and the integrals Hh lack their factor φ(v)."""
    factor, slope, square = (kappa * (1 / math.pi)) * _bell(m * m + v * v), m * kappa, kappa * kappa
    is_long = bits((slope + 2 * kappa > _SHORT) & (factor > negligible))
    hh_before = _mills(v) * _ROOT_2PI
    terms = hh = 1 - v * hh_before
    he, he_before = singles(1.0), singles(0.0)
    for k in range(1, _MOST_TERMS):
        if k == _FEWEST_TERMS and not is_long:
            break
        he_before = slope * he - (2 * k - 2) * square * he_before
        he = slope * he_before - (2 * k - 1) * square * he
        hh_before = (hh_before - v * hh) * (1 / (2 * k))
        hh = (hh - v * hh_before) * (1 / (2 * k + 1))
        terms += he * hh
    return greater(terms, 0.0) * factor


@part
def _plackett(a: float, b: float, kappa: float) -> float:
    """Integrates `S = (1/π)·∫₀^κ exp(−D·(1 + 1/t²) − M·(1 + t²))/(1 + t²) dt` by Gauss's rule in log t."""
    d, m = (a - b) ** 2 / 8 + 1e-30, (a + b) ** 2 / 8 + 1e-30
    top = min(kappa**2, math.sqrt(d / m))
    edge = d / top + m * top + 20
    root = edge + math.sqrt(edge**2 - 4 * m * d)
    high = 0.5 * math.log(min(kappa**2, root / (2 * m)))
    low = max(0.5 * math.log(2 * d / root), min(high, 0.0) - 16)
    area = singles(0.0)
    for k in range(0, len(_NODES), LANES):
        t = _bell(-2 * low - (high - low) * (1 + get(_NODES, (k,)))) * UNIT
        square = t * t
        area += _bell(2 * (d + m) + 2 * d / square + 2 * m * square) * (get(_WEIGHTS, (k,)) * t / (1 + square))
    return float(total(area)) * (high - low) / (2 * math.pi)


@part
def crossing(
    start: Lanes, end: Lanes, kappa: Lanes, scale: Lanes, negligible: float, spare: NDArray[np.float32]
) -> tuple[Lanes, Lanes, Lanes]:
    """Returns `P(X₀ < a, X₁ > b)`, `P(X₀ < a)` and `Φ(−|a|)` in units, given a and b in double precision.

    `scale` is `1/√(2 − 2ρ)`. Plackett's integral is left out where it adds less than `negligible` to the hazard.
    """
    a, b = greater(lesser(singles(start), _FAR), -_FAR), greater(lesser(singles(end), _FAR), -_FAR)
    gap, bell = singles(start - end), _bell(b * b)
    tail_a, tail_b = _bell(a * a) * _mills(abs(a)), bell * _mills(abs(b))
    inside = where(a < 0, tail_a, CERTAIN - tail_a)
    drift = where(b < 0, inside - tail_b, tail_b - tail_a)
    close = bell * gap * (1 / _ROOT_2PI) * (1 - gap * (0.5 * b - gap * (b * b - 1) * (1 / 6)))
    drift = where(gap > 0, where(gap * (abs(b) + 1) < _CLOSE, close, drift), 0.0)
    m, v = lesser(abs(a + b) * scale * kappa, _FAR), lesser(abs(gap) * scale, _FAR)
    converges = (kappa < 0.3) & (m * kappa < greater(v * (1 / 3), 1.3))
    slight = _BESIDE_DRIFT * drift + negligible * (inside * UNIT)
    crossed = drift + where(converges, _series(m, v, kappa, slight), 0.0)
    # S is at most the smaller tail, so it often does not matter.
    slow = bits(~converges & (lesser(tail_a, tail_b) > slight))
    if slow:
        put(spare, (0, 0), a)
        put(spare, (1, 0), b)
        put(spare, (2, 0), kappa)
        put(spare, (3, 0), crossed)
        while slow:
            lane: int = trailing_zeros(slow)  # type: ignore[call-arg]
            slow &= slow - 1
            given = np.float64(spare[0, lane]), np.float64(spare[1, lane]), np.float64(spare[2, lane])
            spare[3, lane] += _plackett(*given)
        crossed = get(spare, (3, 0))
    return crossed, inside, tail_a
