"""A batch of waves takes the paper's steps (a) to (d): linearise, predict, take the hazard, and at times observe."""

from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.pam import crossing_kernel, law_kernel
from relstudy.algorithms.pam.linearise import linearise
from relstudy.algorithms.pam.tuning import FILTER
from relstudy.problem import Array, Values
from relstudy.state_space import StateSpace


@dataclass(frozen=True)
class Filtered:
    probability: Array  # (levels, n), of leaving the bands; NaN where the wave or its law was not finite
    first_variance: Array  # (states, times), the conditional variance of the first wave


def follow(
    system: StateSpace,
    variables: Values,
    bands: Array,
    every: int,
    exact: bool,
    observed: dict[int, float],
    errors: Array,
) -> Filtered:
    """Follows each wave with a normal law, which sees the states in `observed` after every `every` steps.

    `bands` is `(levels, states)`. `observed` gives each state's noise variance, and `errors` the standard normals
    behind that noise, `(n, observations, observed)`.
    """
    n, times, intensity = len(errors), system.times, system.intensity
    dt = float(times[1])
    peaks, truth = system.simulate(variables, n, every)
    equations = system.equations(variables, n)
    scale = np.where(peaks > 0, peaks, 1.0)
    floor = (FILTER.resolution * scale) ** 2
    mean, cov = truth[0], np.zeros((len(peaks), len(peaks), n))
    probability = np.any(np.abs(mean) >= bands[:, :, None], axis=1).astype(float)
    first_cov = np.zeros((len(times), len(peaks), len(peaks)))
    for k in range(1, len(times)):
        if exact:
            linear = linearise(equations, 2 * k - 1, mean, cov, floor)
            step, noise = law_kernel.exact(linear, intensity, dt, scale)
        else:
            linear = linearise(equations, 2 * k - 2, mean, cov, floor)
            step, noise = law_kernel.euler(linear, intensity, dt)
        new_mean, new_cov, cross = law_kernel.advance(mean, cov, step, noise)
        # The hazard comes before the update: P is nearly singular, so a law smoothed by it can land far off.
        crossing_kernel.accumulate(mean, cov, new_mean, new_cov, cross, bands, probability)
        mean, cov = new_mean, new_cov
        if k % every == 0:
            for column, (state, variance) in enumerate(observed.items()):
                seen = truth[k // every, state] + variance**0.5 * errors[:, k // every - 1, column]
                mean, cov = update(mean, cov, state, seen, np.maximum(variance, floor[state]))
        first_cov[k] = cov[:, :, 0]
    finite = np.isfinite(peaks[0] + mean.sum(axis=0) + np.trace(cov))
    return Filtered(np.where(finite, probability, np.nan), np.einsum("tii->it", first_cov))


def update(mean: Array, cov: Array, state: int, seen: Array, variance: Array) -> tuple[Array, Array]:
    """Makes Kalman's update for one state (equations 14, 16 and 18), in Joseph's form, which keeps P positive."""
    gain = cov[state] / (cov[state, state] + variance)
    reduced = cov - gain[:, None] * cov[state]
    cov = reduced + (variance * gain - reduced[:, state])[:, None] * gain
    return mean + gain * (seen - mean[state]), (cov + cov.transpose(1, 0, 2)) / 2
