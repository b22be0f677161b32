"""This module runs the Runge–Kutta kernel over a batch of waves."""

import numpy as np

from relstudy.formula.codegen import rows
from relstudy.models.dynamics import kernels, noise, reading
from relstudy.models.dynamics.settings import Dynamics
from relstudy.problem import Array, Values
from relstudy.system.kernel_cache import load

_DIVERGED = 1e50  # no state is this large in any units, and an unstable step may stop short of overflowing


class Integrator:
    """An integrator serves one point of a study, whose parameters are `parameters`."""

    def __init__(self, settings: Dynamics, formulas: reading.StateFormulas, parameters: Values, steps: int) -> None:
        self._noise, self._formulas, self._steps, self._dt = settings.noise, formulas, steps, settings.duration / steps
        self._program = kernels.integrator(formulas.graph, formulas.rates)
        self._kernel = load(self._program.text)
        half_times = np.linspace(0, settings.duration, 2 * steps + 1)
        self._timed = self._program.timed_columns(formulas.graph, parameters, half_times)
        if settings.noise:
            self._interpolation = noise.interpolation(settings.duration, steps, settings.noise.max_frequency)
            self._first, self._taps = self._interpolation.first, self._interpolation.taps
        else:
            self._first, self._taps = np.zeros(len(half_times), np.int64), np.zeros((len(half_times), noise.TAPS))

    def __call__(self, values: Values, n: int, every: int) -> tuple[Array, Array]:
        """Returns the peaks `(states, n)`, NaN where a wave diverged; and the path at 0 and every `every` steps."""
        graph = self._formulas.graph
        constants = self._program.constant_rows(graph, values, n)
        starts = rows(graph.evaluate(self._formulas.starts, values), n)
        peaks, path = np.empty(starts.shape), np.empty((self._steps // every + 1, *starts.shape))
        for at in range(0, n, kernels.TILE):
            tile, size = slice(at, at + kernels.TILE), min(kernels.TILE, n - at)
            if self._noise:
                grid = self._interpolation.grid(values[self._noise.amplitudes][:, tile], self._noise.variance)
            else:
                grid = np.zeros((noise.TAPS, size))
            tile_peaks, tile_path = np.empty((len(starts), size)), np.empty((len(path), len(starts), size))
            tile_path[0] = starts[:, tile]
            given = (grid, self._first, self._taps, constants[:, tile].copy(), self._timed, self._dt, every)
            self._kernel(*given, tile_path, tile_peaks)
            peaks[:, tile], path[..., tile] = tile_peaks, tile_path
        return unless_diverged(peaks), path


def unless_diverged(peaks: Array) -> Array:
    """Puts NaN in place of all peaks of each sample in which some state has diverged."""
    peaks[:, ~np.all(peaks < _DIVERGED, axis=0)] = np.nan
    return peaks
