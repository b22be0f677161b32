"""The noise is white within a band: `w(t) = √(variance/J)·Σ_j (a_j·cos ω_j t + b_j·sin ω_j t)`.

The amplitudes a and b are standard normal. The J frequencies are the midpoints of equal strips of 0 to `max_frequency`,
so the sums are a cosine and a sine transform. The time step is usually far finer than the noise needs, so we transform
onto a coarse grid, of four points per shortest period, and interpolate with a Kaiser–Bessel window whose gain is
divided out beforehand (a non-uniform FFT: Dutt and Rokhlin, 1993). That matches the direct sum to about 1e-10, at any
times.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from relstudy.problem import Array

TAPS = 12
"""One value of the noise is interpolated from this many grid points."""

_FEWEST_HARMONICS = 16  # with fewer, a short duration would not see an even spectrum
_SHAPE = 0.75 * math.pi * TAPS  # the window's shape parameter: its spectrum ends where the first alias begins
_MARGIN = TAPS // 2


def harmonics(duration: float, max_frequency: float) -> int:
    """Returns J, such that the noise does not repeat itself, even with the sign reversed, within twice the duration."""
    return max(math.ceil(round(2 * duration * max_frequency, 9)), _FEWEST_HARMONICS)


@dataclass(frozen=True)
class Interpolation:
    """The noise at half step h is `taps[h] @ grid(amplitudes)[first[h] : first[h] + TAPS]`."""

    first: NDArray[np.int64]
    taps: Array
    gain: Array
    """The amplitudes are multiplied by these factors `(J, 1)`, for noise of unit variance."""
    length: int
    """The cosine and sine transforms have this length."""

    def grid(self, amplitudes: Array, variance: float) -> Array:
        """Returns the noise on the coarse grid.

        `amplitudes` holds the J of the cosines and then the J of the sines, each a row of n waves.
        """
        from scipy.fft import dct, dst

        count, length, gain = len(self.gain), self.length, self.gain * math.sqrt(variance)
        padded = np.zeros((2, length, amplitudes.shape[1]))
        np.multiply(gain, amplitudes.reshape(2, count, -1), out=padded[:, :count])
        cosines = dct(padded[0], axis=0, overwrite_x=True)  # at the points 0 to length - 1
        sines = dst(padded[1], axis=0, overwrite_x=True)  # at the points 1 to length
        grid = np.empty((length + 1 + 2 * _MARGIN, amplitudes.shape[1]))
        inner = grid[_MARGIN:-_MARGIN]
        inner[0], inner[-1] = cosines[0], sines[-1]
        np.add(cosines[1:], sines[:-1], out=inner[1:-1])
        # The cosines are even about the first point and odd about the last; the sines are the other way round.
        grid[:_MARGIN] = (cosines[1 : _MARGIN + 1] - sines[:_MARGIN])[::-1]
        grid[-_MARGIN:] = (sines[-_MARGIN - 1 : -1] - cosines[-_MARGIN:])[::-1]
        return grid


@lru_cache(maxsize=8)
def interpolation(duration: float, steps: int, max_frequency: float) -> Interpolation:
    from scipy.fft import next_fast_len
    from scipy.special import i0

    count = harmonics(duration, max_frequency)
    length = next_fast_len(2 * count, real=True)
    places = np.linspace(0, duration, 2 * steps + 1) * (2 * length * max_frequency / count)
    first = np.minimum(np.floor(places), length).astype(np.int64) + 1
    distances = places[:, None] - (first[:, None] + np.arange(TAPS) - _MARGIN)
    taps = i0(_SHAPE * np.sqrt(np.maximum(1 - (distances / _MARGIN) ** 2, 0)))
    cycles_per_point = (np.arange(count) + 0.5) / (2 * length)
    root = np.sqrt(_SHAPE**2 - (math.pi * TAPS * cycles_per_point) ** 2)
    spectrum = TAPS * np.sinh(root) / root
    return Interpolation(first, taps, (0.5 / math.sqrt(count) / spectrum)[:, None], length)
