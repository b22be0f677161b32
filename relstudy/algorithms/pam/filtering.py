"""A batch of waves takes the paper's steps (a) to (d): linearise, predict, take the hazard, and at times observe."""

from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.pam import hazard_kernel, law_kernel
from relstudy.algorithms.pam.linearise import Linearisation
from relstudy.algorithms.pam.tuning import FILTER
from relstudy.problem import Array, Values
from relstudy.state_space import StateSpace
from relstudy.system.lanes import LANES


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
    waves = np.minimum(np.arange(n + -n % LANES), n - 1)  # copies of the last one fill the lanes
    peaks, truth = (each.take(waves, axis=-1) for each in system.simulate(variables, n, every))
    equations = system.equations({name: value[..., waves] for name, value in variables.items()}, len(waves))
    states, scale = len(peaks), np.where(peaks > 0, peaks, 1.0)
    floor = (FILTER.resolution * scale) ** 2
    linearisation = Linearisation(equations, floor)
    law, new = np.zeros((2, states + 2, states, len(waves)))
    law[states] = truth[0]
    probability = np.any(np.abs(truth[0]) >= bands[:, :, None], axis=1).astype(float)
    first_cov = np.zeros((len(times), states, states))
    for k in range(1, len(times)):
        law_kernel.advance(
            linearisation.at(2 * k - 1 if exact else 2 * k - 2, law), exact, intensity, dt, scale, law, new
        )
        # The hazard comes before the update: P is nearly singular, so a law smoothed by it can land far off.
        hazard_kernel.accumulate(law, new, bands, probability, n)
        law, new = new, law
        if k % every == 0:
            for column, (state, variance) in enumerate(observed.items()):
                seen = truth[k // every, state] + variance**0.5 * errors[waves, k // every - 1, column]
                law_kernel.update(law, state, seen, np.maximum(variance, floor[state]))
        first_cov[k] = law[:states, :, 0]
    finite = np.isfinite(peaks[0] + law[states].sum(axis=0) + np.trace(law[:states]))
    return Filtered(np.where(finite, probability, np.nan)[:, :n], np.einsum("tii->it", first_cov))
