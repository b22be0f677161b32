"""The probability that a normal state leaves its band in one time step, to a small relative error far into the tail.

With a and b the standardised distances to the barrier before and after the step, and ρ the correlation,

    P(X₀ < a, X₁ > b) = max(0, Φ(a) − Φ(b)) + S,      S = P(X₀ < min(a, b), X₁ > max(a, b)).

Let κ = √((1 − ρ)/(1 + ρ)), m = (a + b)/√(2 + 2ρ) and v = |a − b|/√(2 − 2ρ). Integrating along X₀ + X₁ first gives

    S = 2φ(m)·Σ_k κ^(2k+1)·He_2k(m)·Hh_(2k+1)(v),

with Hermite polynomials He and repeated integrals Hh of the normal density. The first term is Rice's formula, and a
few suffice when the step is short. Otherwise S comes from Plackett's (1954) integral over the correlation. Neither
subtracts large probabilities, as the usual bivariate normal routines would here.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.legendre import leggauss
from scipy.special import erfcx

from relstudy.compiled import compiled
from relstudy.problem import Array

AS_ONE = 0.9
"""States whose correlation is at least this, in size, cross together: only the larger hazard counts."""

_FAR = 38.0  # standard deviations; the tail beyond underflows
_NEGLIGIBLE = 1e-7  # of the block's mean probability so far
_SURELY_OUTSIDE = 1e-9
_SERIES_TERMS = 6
_NODES, _WEIGHTS = leggauss(64)


def _scaled_mills_ratio(t: Array) -> Array:
    x = 4 * (1 + t) / (1 - t)
    return np.asarray((x + 4) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2)))


# The library's exp and erfc are calls, which keep a loop from using vector instructions. Polynomials do not.
_MILLS = Chebyshev.interpolate(_scaled_mills_ratio, 17).convert(kind=Polynomial).coef[::-1].copy()
_EXP = np.array([1 / math.factorial(k) for k in range(10, -1, -1)])


@compiled(inline="always")
def _exp(x: float) -> float:
    bounded = max(x, -700.0)
    twos = np.floor(bounded / math.log(2) + 0.5)
    rest, total = bounded - twos * math.log(2), 0.0
    for k in range(len(_EXP)):
        total = total * rest + _EXP[k]
    power: float = np.int64((np.int64(twos) + 1023) << 52).view(np.float64)
    return total * power if x > -700 else 0.0


@compiled(inline="always")
def _mills(x: float) -> float:
    """`Φ(−x)/φ(x)`, for x ≥ 0."""
    inverse, total = 1 / (x + 4), 0.0
    for k in range(len(_MILLS)):
        total = total * ((x - 4) * inverse) + _MILLS[k]
    return total * inverse


@compiled(inline="always")
def _tail(x: float) -> float:
    """`Φ(−x)`."""
    small = _exp(-0.5 * x * x) * _mills(abs(x)) * (1 / math.sqrt(2 * math.pi))
    return small if x >= 0 else 1 - small


@compiled(inline="always")
def _series(m: float, v: float, kappa: float) -> float:
    he, he_before = 1.0, 0.0
    hh_before = _mills(v)  # the integrals Hh are kept without their factor φ(v)
    hh, power, total = 1 - v * hh_before, kappa, 0.0
    for k in range(_SERIES_TERMS):
        total += power * he * hh
        power *= kappa * kappa
        he_before = m * he - 2 * k * he_before
        he = m * he_before - (2 * k + 1) * he
        hh_before = (hh_before - v * hh) * (1 / (2 * k + 2))
        hh = (hh - v * hh_before) * (1 / (2 * k + 3))
    return max(total, 0.0) * _exp(-0.5 * (m * m + v * v)) * (1 / math.pi)


@compiled(fastmath={"contract", "reassoc"})
def _plackett(a: float, b: float, kappa: float) -> float:
    """`S = (1/π)·∫₀^κ exp(−D·(1 + 1/t²) − M·(1 + t²))/(1 + t²) dt`, by Gauss's rule in log t where it matters."""
    d, m = (a - b) ** 2 / 8 + 1e-30, (a + b) ** 2 / 8 + 1e-30
    top = min(kappa**2, math.sqrt(d / m))
    edge = d / top + m * top + 20
    root = edge + math.sqrt(edge**2 - 4 * m * d)
    high = 0.5 * math.log(min(kappa**2, root / (2 * m)))
    low = max(0.5 * math.log(2 * d / root), min(high, 0.0) - 16)
    total = 0.0
    for k in range(len(_NODES)):
        t = _exp(low + (high - low) * 0.5 * (1 + _NODES[k]))
        total += _WEIGHTS[k] * _exp(-d * (1 + 1 / (t * t)) - m * (1 + t * t)) * t / (1 + t * t)
    return total * (high - low) / (2 * math.pi)


@compiled(fastmath={"contract"})
def crossings(a: Array, b: Array, rho: Array) -> tuple[Array, Array]:
    """`P(X₀ < a, X₁ > b)` and `P(X₀ > a)`, for standard normals whose correlation `rho` lies strictly within ±1."""
    count = len(a)
    crossed, beyond, slow = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        over_sum, over_difference = 1 / math.sqrt(2 + 2 * rho[k]), 1 / math.sqrt(2 - 2 * rho[k])
        m, v, kappa = abs(a[k] + b[k]) * over_sum, abs(a[k] - b[k]) * over_difference, over_sum / over_difference
        converges = (kappa < 0.3) & (m * kappa < max(1.0, v / 3))
        series = _series(min(m, _FAR), min(v, _FAR), min(kappa, 1.0))
        before = _tail(a[k])
        beyond[k] = before
        crossed[k] = max(_tail(b[k]) - before, 0.0) + (series if converges else 0.0)
        # S is at most the tail beyond the larger distance, so next to the drift term it often does not matter.
        matters = (max(a[k], b[k]) < _FAR) & (a[k] < max(b[k], 0.0) + 7)
        slow[k] = kappa if matters & ~converges else 0.0
    for k in range(count):
        if slow[k]:
            crossed[k] += _plackett(a[k], b[k], slow[k])
    return crossed, beyond


@compiled(fastmath={"contract"})
def _hazards(before: Array, after: Array, rho: Array, band: float, reach: float, out: Array) -> None:
    """P(outside ±band now | inside a step ago) of one state, whose laws are rows of means and of 1/sd.

    Sides that are more than `reach` standard deviations away are left out, which is most of them.
    """
    n = len(rho)
    a, b, rhos, waves = np.empty(2 * n + 1), np.empty(2 * n + 1), np.empty(2 * n + 1), np.empty(2 * n + 1, np.uint32)
    count = np.uint64(0)
    for side in (1.0, -1.0):
        for wave in range(n):
            was = (band - side * before[0, wave]) * before[1, wave]
            now = (band - side * after[0, wave]) * after[1, wave]
            a[count], b[count], waves[count] = was, now, wave
            count += np.uint64((now < reach) | (was < 6))
    for k in range(count):
        a[k], b[k], rhos[k] = min(max(a[k], -_FAR), _FAR), min(max(b[k], -_FAR), _FAR), rho[waves[k]]
    crossed, beyond = crossings(a[:count], b[:count], rhos[:count])
    inside = np.ones(n)
    out[:] = 0.0
    for k in range(count):
        out[waves[k]] += crossed[k]
        inside[waves[k]] -= beyond[k]
    for wave in range(n):
        out[wave] = out[wave] / inside[wave] if inside[wave] > _SURELY_OUTSIDE else 1.0


@compiled(fastmath={"contract"})
def accumulate(
    mean: Array, cov: Array, new_mean: Array, new_cov: Array, cross: Array, bands: Array, probability: Array
) -> None:
    """Takes one step of `probability = 1 − Π(1 − hazard)`, which is `(levels, n)`.

    `bands` is `(levels, states)`, NaN where a state has none; `cross` holds each state's covariance across the step.
    """
    states, n = mean.shape
    barred = [i for i in range(states) if not math.isnan(bands[0, i])]
    before, after, rho = np.empty((states, 2, n)), np.empty((states, 2, n)), np.empty((states, n))
    for i in barred:
        for w in range(n):
            before[i, 0, w], before[i, 1, w] = mean[i, w], 1 / math.sqrt(max(cov[i, i, w], 1e-300))
        for w in range(n):
            after[i, 0, w], after[i, 1, w] = new_mean[i, w], 1 / math.sqrt(max(new_cov[i, i, w], 1e-300))
        for w in range(n):
            rho[i, w] = min(max(cross[i, w] * before[i, 1, w] * after[i, 1, w], 1e-9 - 1), 1 - 1e-14)
    hazards, counted = np.empty((states, n)), np.empty(n)
    for level in range(len(bands)):
        so_far = probability[level]
        reach = min(math.sqrt(-2 * math.log(_NEGLIGIBLE * so_far.mean() + 1e-320)), _FAR)
        for i in barred:
            _hazards(before[i], after[i], rho[i], bands[level, i], reach, hazards[i])
        for i in barred:
            for w in range(n):
                counted[w] = hazards[i, w]
            for j in barred:
                if j != i:
                    for w in range(n):
                        as_one = abs(new_cov[i, j, w]) * after[i, 1, w] * after[j, 1, w] >= AS_ONE
                        lesser = (hazards[i, w] < hazards[j, w]) | ((hazards[i, w] == hazards[j, w]) & (j < i))
                        counted[w] = 0.0 if as_one & lesser else counted[w]
            for w in range(n):
                # A law that is not finite gives NaN here. The caller discards that wave; it must not spoil `reach`.
                hazard = counted[w] if counted[w] < 1 else 1.0
                so_far[w] += (1 - so_far[w]) * hazard
