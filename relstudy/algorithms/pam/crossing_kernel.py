"""These kernels give the probability that a normal state leaves its band in one time step, far into the tail.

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
from numpy.typing import NDArray
from scipy.special import erfcx

from relstudy.problem import Array
from relstudy.system.compiled import compiled

AS_ONE = 0.9
"""States whose correlation is at least this, in size, cross together: only the larger hazard counts."""

_FAR = 38.0  # standard deviations; the tail beyond underflows
_NEGLIGIBLE = 1e-5  # of the block's mean probability so far, as a bound that hazards stay far below
_SMALLEST = 1e-50
_SURELY_OUTSIDE = 1e-9
_SERIES_TERMS = 6
_LANES = 16
_NODES, _WEIGHTS = leggauss(64)

_inlined = compiled(forceinline=True, fastmath={"contract"})


def _scaled_mills_ratio(t: Array) -> Array:
    x = 4 * (1 + t) / (1 - t)
    return np.asarray((x + 4) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2)))


# The library's exp and erfc are calls, which keep a loop from using vector instructions. Polynomials do not.
_MILLS = tuple(map(float, Chebyshev.interpolate(_scaled_mills_ratio, 15).convert(kind=Polynomial).coef))
_EXP = tuple(1 / math.factorial(k) for k in range(12))


@_inlined
def _cubic(x: float, c: tuple[float, ...]) -> float:
    """Polynomials go four coefficients at a time: in Horner's rule each operation waits for the one before."""
    return (c[0] + c[1] * x) + (c[2] + c[3] * x) * (x * x)


@_inlined
def _exp(x: float) -> float:
    bounded = max(x, -700.0)
    twos = np.floor(bounded * (1 / math.log(2)) + 0.5)
    power: float = np.int64((np.int64(twos) + 1023) << 52).view(np.float64)
    r = bounded - twos * math.log(2)
    rest = _cubic(r, _EXP[:4]) + r**4 * (_cubic(r, _EXP[4:8]) + r**4 * _cubic(r, _EXP[8:]))
    return rest * power if x > -700 else 0.0


@_inlined
def _mills(x: float) -> float:
    """Returns `Φ(−x)/φ(x)`, for x ≥ 0."""
    inverse = 1 / (x + 4)
    t = (x - 4) * inverse
    low = _cubic(t, _MILLS[:4]) + t**4 * _cubic(t, _MILLS[4:8])
    high = _cubic(t, _MILLS[8:12]) + t**4 * _cubic(t, _MILLS[12:])
    return (low + t**8 * high) * inverse


@_inlined
def _tail(x: float) -> float:
    """Returns `Φ(−x)`."""
    small = _exp(-0.5 * x * x) * _mills(abs(x)) * (1 / math.sqrt(2 * math.pi))
    return small if x >= 0 else 1 - small


@_inlined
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
    """Integrates `S = (1/π)·∫₀^κ exp(−D·(1 + 1/t²) − M·(1 + t²))/(1 + t²) dt` by Gauss's rule in log t."""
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
    """Returns `P(X₀ < a, X₁ > b)` and `P(X₀ > a)`, for standard normals whose correlation is strictly within ±1."""
    count = len(a)
    crossed, beyond, slow = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        beyond[k] = _tail(a[k])
        crossed[k] = max(_tail(b[k]) - beyond[k], 0.0)
    for k in range(count):
        kappa, scale = math.sqrt((1 - rho[k]) / (1 + rho[k])), 1 / math.sqrt(2 - 2 * rho[k])
        m, v = min(abs(a[k] + b[k]) * scale * kappa, _FAR), min(abs(a[k] - b[k]) * scale, _FAR)
        converges = (kappa < 0.3) & ((m * kappa < 1.3) | (3 * m * kappa < v))
        series = _series(m, v, kappa)
        crossed[k] += series if converges else 0.0
        # S is at most the tail beyond the larger distance, so next to the drift term it often does not matter.
        matters = (max(a[k], b[k]) < _FAR) & (a[k] < max(b[k], 0.0) + 7)
        slow[k] = kappa if matters & ~converges else 0.0
    for k in range(count):
        if slow[k]:
            crossed[k] += _plackett(a[k], b[k], slow[k])
    return crossed, beyond


@_inlined
def _pick(was: Array, now: Array, sd: Array, band: float, reach: float, picked: NDArray[np.uint32]) -> np.int64:
    """Lists the waves whose upper side matters, as w, and those whose lower side does, as n + w. Most do not."""
    n = len(sd)
    near = np.empty(2 * n, np.uint32)
    upper, lower = near[:n], near[n:]
    for w in range(n):
        upper[w] = (now[w] + reach * sd[w] > band) | (was[w] > band)
        lower[w] = (reach * sd[w] - now[w] > band) | (-was[w] > band)
    count = np.uint64(0)
    for side in range(np.uint64(2 * n)):
        picked[count] = side
        count += near[side]
    return np.int64(count)


@compiled(fastmath={"contract"})
def _hazards(sides: Array, picked: NDArray[np.uint32], band: float, out: Array) -> None:
    """Returns P(outside ±band now | inside a step ago) of one state, from the picked rows of `_sides`."""
    count, n = len(picked), np.uint32(len(out))
    padded = (count + _LANES - 1) // _LANES * _LANES  # which saves each loop its slow scalar end
    a, b, rho = np.zeros(padded), np.zeros(padded), np.zeros(padded)
    rho[count:] = 0.999
    for k in range(count):
        side = picked[k]
        a[k] = min(max((band - sides[side, 0]) * sides[side, 1], -_FAR), _FAR)
        b[k] = min(max((band - sides[side, 2]) * sides[side, 3], -_FAR), _FAR)
        rho[k] = sides[side, 4]
    crossed, beyond = crossings(a, b, rho)
    inside = np.ones(len(out))
    for k in range(count):
        w = np.uint32(picked[k] - n if picked[k] >= n else picked[k])
        out[w] += crossed[k]
        inside[w] -= beyond[k]
    for k in range(len(out)):
        out[k] = out[k] / inside[k] if inside[k] > _SURELY_OUTSIDE else 1.0


@compiled()
def _sides(was: Array, was_sd: Array, now: Array, now_sd: Array, cross: Array) -> Array:
    """Writes rows of mean and 1/sd before the step, the same after it, and ρ: n as they are, then n mirrored."""
    n = len(was)
    sides = np.empty((2 * n, 5))
    for w in range(n):
        before, after = 1 / was_sd[w], 1 / now_sd[w]
        rho = min(max(cross[w] * before * after, 1e-9 - 1), 1 - 1e-14)
        for row, sign in ((w, 1.0), (n + w, -1.0)):
            sides[row, 0], sides[row, 1] = sign * was[w], before
            sides[row, 2], sides[row, 3], sides[row, 4] = sign * now[w], after, rho
    return sides


@compiled()
def _deviations(cov: Array) -> Array:
    sd = np.empty(cov.shape[1:])
    for i in range(len(cov)):
        variance, out = cov[i, i], sd[i]
        for w in range(len(out)):
            out[w] = math.sqrt(max(variance[w], 1e-300))
    return sd


@compiled()
def _as_one(cov: Array, sd: Array, other_sd: Array) -> Array:
    """Gives each wave 1 if two states move as one, or else 0."""
    out = np.empty(len(cov))
    for w in range(len(cov)):
        out[w] = abs(cov[w]) >= AS_ONE * sd[w] * other_sd[w]
    return out


@compiled()
def _drop_lesser(first: Array, second: Array, as_one: Array) -> None:
    for w in range(len(as_one)):
        first_is_less = first[w] < second[w]
        first[w] *= 1 - as_one[w] * first_is_less
        second[w] *= 1 - as_one[w] * (1 - first_is_less)


@compiled(fastmath={"contract"})
def _compound(so_far: Array, hazard: Array) -> None:
    for w in range(len(so_far)):
        # A law that is not finite gives NaN here. The caller discards that wave; it must not spoil `_reach`.
        so_far[w] += (1 - so_far[w]) * (hazard[w] if hazard[w] < 1 else 1.0)


@compiled(fastmath={"contract", "reassoc"})
def _reach(so_far: Array) -> float:
    """Returns how many standard deviations away a side can still add anything to the block's probability."""
    total = 0.0
    for w in range(len(so_far)):
        total += so_far[w]
    return math.sqrt(-2 * math.log(_NEGLIGIBLE * total / len(so_far) + _SMALLEST))


@compiled(fastmath={"contract"})
def accumulate(
    mean: Array, cov: Array, new_mean: Array, new_cov: Array, cross: Array, bands: Array, probability: Array
) -> None:
    """Takes one step of `probability = 1 − Π(1 − hazard)`, which is `(levels, n)`.

    `bands` is `(levels, states)`, NaN where a state has none; `cross` holds each state's covariance across the step.
    """
    states, n = mean.shape
    sd, new_sd, picked = _deviations(cov), _deviations(new_cov), np.empty(2 * n, np.uint32)
    barred = [i for i in range(states) if not math.isnan(bands[0, i])]
    sides = [_sides(mean[i], sd[i], new_mean[i], new_sd[i], cross[i]) for i in barred]
    pairs = [(i, j, _as_one(new_cov[i, j], new_sd[i], new_sd[j])) for i in barred for j in barred if i < j]
    for level in range(len(bands)):
        hazards, reach, found = np.zeros((states, n)), _reach(probability[level]), False
        for position, i in enumerate(barred):
            count = _pick(mean[i], new_mean[i], new_sd[i], bands[level, i], reach, picked)
            if count:
                _hazards(sides[position], picked[:count], bands[level, i], hazards[i])
                found = True
        if found:
            for i, j, as_one in pairs:
                _drop_lesser(hazards[i], hazards[j], as_one)
            for i in barred:
                _compound(probability[level], hazards[i])
