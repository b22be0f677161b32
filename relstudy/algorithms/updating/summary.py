"""A summary holds what the evidence alone says: how likely it was, where it puts the variables, and any surprise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from relstudy.algorithms.intervals import binomial
from relstudy.algorithms.updating.sums import RatioSampler, RatioTotals, Sum
from relstudy.algorithms.updating.tuning import SURPRISE, WORTH
from relstudy.estimate import Z95, Estimate, Quantity, Status
from relstudy.plan import Stream
from relstudy.problem import Array, Problem, Space, width

_VARIABLE = ("variable",)
QUANTITIES = (
    Quantity("evidence_probability", "probability of what held, before it was seen", per_threshold=False),
    Quantity("evidence_probability_low", "lower end of its 95% interval", per_threshold=False),
    Quantity("evidence_probability_high", "upper end of its 95% interval", per_threshold=False),
    Quantity("prior_mean", "mean without the evidence", _VARIABLE, False),
    Quantity("prior_sd", "standard deviation without the evidence", _VARIABLE, False),
    Quantity("posterior_mean", "mean given the evidence", _VARIABLE, False),
    Quantity("posterior_mean_low", "lower end of its 95% interval", _VARIABLE, False),
    Quantity("posterior_mean_high", "upper end of its 95% interval", _VARIABLE, False),
    Quantity("posterior_sd", "standard deviation given the evidence", _VARIABLE, False),
)
SURPRISING = "Warning: the evidence is surprising"
CHECK_UNITS = "Check its units and signs, and the variables' distributions."
_PRIOR_NUMBERS = 1_000_000  # in the samples that give the prior's standard deviations


@dataclass(frozen=True)
class EvidenceSummary:
    extras: dict[str, Any]
    names: tuple[str, ...]
    warning: str
    doubt: str

    @staticmethod
    def of(
        problem: Problem, sampler: RatioSampler, total: Array, n: int, held: tuple[float, float, float] | None = None
    ) -> "EvidenceSummary":
        """Takes the folded rows of `n` samples. They also give the probability of what `held`, unless that is given."""
        assert problem.evidence is not None
        totals, space = sampler.totals(total), problem.space
        if held is None:
            held = probability_of(totals.held, n, sampler.density is None) if problem.evidence.has_holds else (1, 1, 1)
        shift, squares = totals.means[-2 * len(space.names) :].reshape(2, -1) * (1 if totals.whole.worth else np.nan)
        mean, sd = space.mean + shift, np.sqrt(np.maximum(squares - shift**2, 0))
        half = Z95 * sd / math.sqrt(totals.whole.worth or math.nan)
        values = (*map(float, held), space.mean, _prior_sds(space), mean, mean - half, mean + half, sd)
        extras = {each.name: value for each, value in zip(QUANTITIES, values, strict=True)}
        return EvidenceSummary(extras, space.names, _surprise(problem, totals, n, held[0]), unknown_evidence(totals, n))

    def described(self, estimate: Estimate) -> Estimate:
        estimate = replace(estimate.adding(**self.extras), labels={**estimate.labels, "variable": self.names})
        # The estimate's own samples may have raised the same doubt, with other counts before the word "samples".
        if self.doubt and self.doubt.split(" samples", 1)[-1] not in estimate.message:
            estimate = estimate.flagged(Status.UNRELIABLE, self.doubt)
        return replace(estimate, message=f"{self.warning} {estimate.message}".strip())


def probability_of(held: Sum, n: int, counted: bool = False) -> tuple[float, float, float]:
    """Returns the mean weight of `n` samples, and its interval."""
    if counted or not held.worth:
        found = binomial(round(held.worth), n)
        return found.pf, found.low, found.high
    p, low, high = np.exp(np.minimum(held.log - math.log(n) + Z95 * held.cov(n) * np.array([0, -1, 1]), 0))
    return p, low, high


def unknown_evidence(totals: RatioTotals, n: int) -> str:
    finding = f"In {totals.unknown:,.0f} of {n:,} samples the evidence has no value, so they were left out."
    return f"{finding} They may be failures. Mend the model or the formula." if totals.unknown else ""


def _prior_sds(space: Space) -> Array:
    """Each latent variable takes evenly spaced quantiles, in an order of its own."""
    n = int(np.clip(_PRIOR_NUMBERS // width(space), 2000, 20_000))
    u = Stream.named("prior").generator().permuted(np.tile(ndtri((np.arange(n) + 0.5) / n), (space.dim, 1)), axis=1)
    sds = np.nanstd(space.to_x(u), axis=1)
    for row in space.discrete.keys() - set(space.moving):
        atoms = space.discrete[row]
        sds[row] = math.sqrt(atoms.probabilities @ (atoms.values - atoms.probabilities @ atoms.values) ** 2)
    return np.asarray(sds)


def _surprise(problem: Problem, totals: RatioTotals, n: int, held: float) -> str:
    """For linear measurements, the posterior means of `u` and of the residuals have a squared length that is χ².

    It has a degree of freedom for each reading. Where modes lie on opposite sides, only the mean square shows it.
    """
    assert problem.evidence is not None
    readings, dim, worth = problem.evidence.readings, problem.dim, totals.whole.worth
    findings = [f"what held had a probability of only {held:.2g}"] * bool(0 < held < SURPRISE.probability)
    if readings and held:
        square, latent, residuals, _ = np.split(totals.means, np.cumsum([1, dim, len(readings)]))
        steady, explained = worth >= WORTH.to_trust, -2 * math.log(held)
        off = abs(residuals) if steady else totals.nearest * (n * SURPRISE.probability >= 1)
        length = latent @ latent + residuals @ residuals - (dim + len(readings)) / max(worth, 1)
        chances = chdtrc([len(readings), dim + len(readings)], np.maximum(np.array([length, *square]) - explained, 0))
        if off.max() > SURPRISE.errors:
            name = readings[int(off.argmax())]
            findings.append(f"{name} lies {off.max():.3g} of its errors from what the prior and the rest allow")
        elif steady and chances.min() < SURPRISE.probability:
            names = list(dict.fromkeys(readings))
            which = f"the reading of {names[0]}" if len(names) == 1 else "these readings together"
            findings.append(f"a fit as poor as that of {which} has a probability of only {chances.min():.1g}")
    return f"{SURPRISING}: {', and '.join(findings)}. {CHECK_UNITS}" if findings else ""
