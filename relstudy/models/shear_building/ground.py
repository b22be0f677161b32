"""The ground acceleration is `h(t)·A·Σ (ψ[2j]·cos ω_j t + ψ[2j+1]·sin ω_j t)`, with evenly spaced frequencies."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from relstudy.errors import Mistake
from relstudy.problem import Array
from relstudy.settings import NotNegative, Number, Positive, Settings

Complex: TypeAlias = NDArray[np.complex128]

_SPAN = 256  # time steps


class GroundMotion(Settings):
    """The constants of the ground motion. The defaults are the paper's."""

    amplitude: Number = 0.1
    """The acceleration of each harmonic where its `psi` is 1."""
    first_frequency: NotNegative = 1.0
    """The lowest frequency, in Hz."""
    frequency_step: Positive = 0.1
    """The spacing of the frequencies, in Hz."""
    rise: NotNegative = 2.0
    """The time, in seconds, at which the envelope has risen from 0 to 1."""
    hold_until: NotNegative = 10.0
    """The time, in seconds, at which the envelope starts to decay."""
    decay: NotNegative = 0.1
    """The envelope's exponential rate of decay, per second."""

    @model_validator(mode="after")
    def _rises_first(self) -> Self:
        if self.hold_until < self.rise:
            raise Mistake(
                f"is {self.hold_until:g} s, before the rise ends at {self.rise:g} s",
                "Raise it, or lower rise.",
                "hold_until",
            )
        return self

    def envelope(self, times: Array) -> Array:
        """Returns `A·h(t)`."""
        risen = np.minimum(times / self.rise, 1.0) if self.rise else 1.0
        return self.amplitude * risen * np.exp(-self.decay * np.maximum(times - self.hold_until, 0.0))

    def harmonics(self, psi: Array, dt: float, points: int, tile: int) -> Iterator[Array]:
        """Yields the sums for `psi` `(2·harmonics, n)`, as `(samples, period)` for one tile of samples after another.

        The sum at the time `k·dt` is in column `k % period`. Each tile may overwrite the one before.
        """
        amplitudes = (psi[0::2] - 1j * psi[1::2]).T
        tiles = [amplitudes[at : at + tile] for at in range(0, len(amplitudes), tile)]
        period, first = 1 / (self.frequency_step * dt), self.first_frequency / self.frequency_step
        if _whole(period) and _whole(first) and first > 0 and first + len(psi) // 2 < period / 2 < 2 * points:
            return _by_fft(tiles, round(first), round(period))
        return _by_product(tiles, first, period, points)


def _whole(value: float) -> bool:
    return math.isclose(value, round(value), rel_tol=1e-13)


def _by_fft(tiles: list[Complex], first: int, period: int) -> Iterator[Array]:
    width, count = tiles[0].shape
    # One allocation for all tiles: the page faults of fresh arrays would cost more than the transforms.
    room = np.empty(width * (2 * period + 2))
    sums = room[: width * period].reshape(width, period)
    spectrum = room[-2 * width * (period // 2 + 1) :].view(complex).reshape(width, -1)
    spectrum[:] = 0
    for tile in tiles:
        spectrum[: len(tile), first : first + count] = tile / 2
        yield np.fft.irfft(spectrum[: len(tile)], period, norm="forward", out=sums[: len(tile)])


def _by_product(tiles: list[Complex], first: float, period: float, points: int) -> Iterator[Array]:
    """Sums frequencies off an FFT's grid. Each span of time rotates the amplitudes, so one small basis serves all."""
    turns, basis = _bases(first, period, tiles[0].shape[1], points)
    for tile in tiles:
        turned = np.multiply(tile[:, None], turns, order="C").view(float)
        yield (turned.reshape(-1, len(basis)) @ basis).reshape(len(tile), -1)


@lru_cache(maxsize=8)
def _bases(first: float, period: float, count: int, points: int) -> tuple[Complex, Array]:
    angles = 2 * math.pi / period * (first + np.arange(count))
    turns = np.exp(1j * np.outer(np.arange(0, points, _SPAN), angles))
    return turns, np.exp(-1j * np.outer(np.arange(_SPAN), angles)).view(float).T
