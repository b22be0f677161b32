"""The jobs of PAM follow blocks of waves, and give the variance of one of them over time."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from relstudy.algorithms import intervals, sampling
from relstudy.algorithms.pam.tuning import COST, FEW_WAVES
from relstudy.estimate import Z95, Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Job, Problem, Stream
from relstudy.state_space import StateSpace

if TYPE_CHECKING:
    from relstudy.algorithms.pam.filtering import Filtered

_BROKE_DOWN = "pam's normal law reached states where a formula is not finite; lower step, or use subset"
_BIAS = (
    "The interval leaves out PAM's bias: often a factor of 2, and in the far tail at times orders of magnitude either "
    "way. Confirm with subset."
)


def system_of(problem: Problem) -> StateSpace:
    return cast(StateSpace, problem.model.source)


class Totals(NamedTuple):
    """A row of `Waves` holds these totals for each limit. Invalid waves count as the model says."""

    probability: Array
    norm: Array  # the root of the sum of squares, since the squares themselves could underflow
    failures: Array  # the waves whose true response left the bands
    invalid: Array


@keyed("Waves", "stream", "limits", "every", "exact", "observed", algorithm="pam")
@dataclass(frozen=True)
class Waves(sampling.Averaging):
    stream: Stream
    limits: tuple[float, ...]
    every: int
    exact: bool
    observed: tuple[tuple[int, float], ...]

    def calls(self) -> float:
        return float(COST.wave)

    def draw(self, problem: Problem, index: int, size: int) -> Array:
        """Draws wave after wave, so that the first does not depend on the block's size."""
        return np.ascontiguousarray(self.stream.child(index).generator().standard_normal((size, problem.dim)).T)

    def follow(self, problem: Problem, index: int, u: Array, limits: tuple[float, ...]) -> "Filtered":
        from relstudy.algorithms.pam.filtering import follow

        system = system_of(problem)
        shape = (u.shape[1], (len(system.times) - 1) // self.every, len(self.observed))
        errors = self.stream.child(index, "observations").generator().standard_normal(shape)
        bands = np.outer(np.negative(limits), system.barriers())
        with np.errstate(all="ignore"):
            return follow(system, problem.space.values(u), bands, self.every, self.exact, dict(self.observed), errors)

    def most_calls(self) -> float:
        return 1

    def block(self, problem: Problem, index: int, size: int) -> Array:
        u = self.draw(problem, index, size)
        batch = problem.evaluate(u)
        probability = self.follow(problem, index, u, self.limits).probability
        invalid = np.isnan(probability[0])
        broken = invalid if batch.invalid is None else invalid & ~batch.invalid
        if broken.any():
            problem.tally(u[:, broken], broken[broken], {0: _BROKE_DOWN})
            problem.meter.calls -= int(broken.sum())  # they were counted with the rest
        probability[:, invalid] = problem.model.invalid != "safe"
        failures = np.sum(batch.g <= np.array(self.limits)[:, None], axis=1)
        norm = np.hypot.reduce(probability, axis=1)
        return np.concatenate(Totals(probability.sum(axis=1), norm, failures, np.full(len(norm), invalid.sum())))

    def totals(self, row: Array) -> Totals:
        return Totals(*row.reshape(len(Totals._fields), -1))

    def fold(self, total: Array | None, rows: Array) -> Array:
        rows = rows if total is None else np.vstack([total, rows])
        folded: Array = rows.sum(axis=0)
        norms = slice(len(self.limits), 2 * len(self.limits))
        folded[norms] = np.hypot.reduce(rows[:, norms], axis=0)
        return folded

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        """These are equation 25, and equation 26 over √n."""
        totals = self.totals(total)
        return totals.probability / n, totals.norm * np.sqrt(np.maximum(1 - self.effective(total) / n, 0)) / n

    def effective(self, total: Array) -> Array:
        """Returns how many waves carry the estimate, `(Σp)²/Σp²`."""
        totals = self.totals(total)
        return (totals.probability / np.where(totals.norm > 0, totals.norm, 1)) ** 2


@keyed("FirstVariance", "waves", algorithm="pam")
@dataclass(frozen=True)
class FirstVariance(Job):
    """This job gives the conditional variance of the first wave, `(states, times)`. Its block counts that wave."""

    waves: Waves

    def calls(self) -> float:
        return float(COST.lone_wave)

    def most_calls(self) -> float:
        return 0

    def run(self, problem: Problem) -> Any:
        u = self.waves.draw(problem, 0, 1)
        return np.array(self.waves.follow(problem, 0, u, self.waves.limits[:1]).first_variance, order="C")


def estimate_at(problem: Problem, waves: Waves, run: sampling.Sampled, k: int) -> Estimate:
    """Returns the estimate at the k-th limit."""
    n, totals = run.n, waves.totals(run.total)
    pf, sd = (float(moment[k]) for moment in waves.moments(run.total, n))
    effective = float(waves.effective(run.total)[k])
    extras = {"wave_sd": sd * math.sqrt(n), "effective_waves": effective, "counted_pf": totals.failures[k] / n}
    if not pf:
        return intervals.binomial(0, n).adding(**extras)
    # The waves' probabilities are skewed to the right, so the interval is symmetric in log pf.
    factor = math.exp(Z95 * sd / pf)
    certain = max(pf - float(totals.invalid[k]) / n, 0.0) if problem.model.invalid == "bounds" else pf
    message = _BIAS
    if effective < min(FEW_WAVES, n / 2):
        message = (
            f"A few waves carry the estimate (in effect {effective:.1f} of {n:,}), so it may be far too low, and its "
            f"error too small. Raise step or samples. {message}"
        )
    return Estimate(pf, sd, certain / factor, min(pf * factor, 1.0), n, Status.APPROXIMATE, message, extras=extras)
