"""Given evidence, `auto` samples the learned densities, or runs subset simulation if their weights are too uneven."""

import math
from dataclasses import replace

import numpy as np

from relstudy.algorithms import Rule, posterior_levels, sampling
from relstudy.algorithms.posterior.learning import FailuresGiven, Updated
from relstudy.algorithms.posterior.tuning import NO_FAILURE, PARTICLES, SHARES, TRIAL, USUAL
from relstudy.algorithms.updating.summary import unknown_evidence
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.algorithms.updating.tuning import WORTH
from relstudy.estimate import Estimate, Status
from relstudy.plan import Problem, Steps, Stream

# Subset simulation has this `p0`, and levels of at least so many samples and at most so many numbers. The chains'
# correlation multiplies the variance, and the first level costs as much as so many others. It takes over when
# importance sampling has overrun its price by this factor, but not if the levels of the exploration missed all but one
# part in so many of pf.
FALLBACK = Rule(p0=0.2, fewest=1000, numbers=2e7, correlation=4.0, first_level=6, margin=1.3, overrun=5, missed=4)

RAISE = "Raise max_evals."
FEWEST = PARTICLES.to_trust * PARTICLES.calls_each
"""With fewer calls, `auto` learns a surrogate if it can."""


def usual_calls(cov: float) -> float:
    return float(USUAL.exploring + USUAL.variance / cov**2)


def estimated(problem: Problem, stream: Stream, cov: float) -> Steps[list[Estimate]]:
    """The problem has one limit, and its meter has a finite number of calls left."""
    posterior = yield from Updated.learned(problem, stream.child("posterior"))
    summary = yield from posterior.summary()
    failures = yield from posterior.failures(problem.limits[0])
    spent = problem.meter.calls
    if failures.density is None:
        estimate = _none_found(failures.probability, spent)
    else:
        estimate = sampling.against_target((yield from _sampled(posterior, failures, stream, cov)), cov, "max_evals")
    if posterior.cold.points.n < PARTICLES.to_trust:
        finding = f"{problem.meter.most:,.0f} calls are too few to find every mode of the posterior and of failure."
        enough = PARTICLES.count * PARTICLES.calls_each
        estimate = estimate.flagged(Status.UNRELIABLE, f"{finding} Raise max_evals to {enough:,}.")
    return [summary.described(estimate.adding(exploration_evals=spent))]


def _none_found(probability: float, calls: int) -> Estimate:
    high = min(NO_FAILURE * probability, 1.0)
    finding = f"No failure that agrees with the evidence was found in {calls:,} calls, so pf is below {high:.2g}."
    advice = "If the evidence does not rule failure out, check the model's signs and units."
    reason = "Neither following g nor sampling far from the posterior led to a failure."
    estimate = Estimate(0.0, 0.0, 0.0, high, calls, Status.NO_FAILURES, f"{finding} {advice}")
    return estimate.adding(chosen_method="none", choice_reason=reason)


def _sampled(posterior: Updated, failures: FailuresGiven, stream: Stream, cov: float) -> Steps[Estimate]:
    assert failures.density is not None and failures.log_weights is not None
    problem = posterior.cold.problem
    trial = RatioSampler.of(problem, posterior.with_failures(failures.density), stream.child("trial"))
    run = yield from sampling.sample(trial, min(TRIAL.samples, _fitting(problem, trial) // 4 + 1), problem.batch)
    pf, least = float(trial.moments(run.total, run.n)[0][0]), posterior_levels.lower_bound(trial, run)
    needs, regions = _needs(trial, run, failures, cov), len(failures.density.parts)
    levels = max(math.log(max(failures.probability, least)) / math.log(FALLBACK.p0), 1)
    per_level = max(levels * (1 - FALLBACK.p0) / FALLBACK.p0 * FALLBACK.correlation / cov**2, FALLBACK.fewest)
    reason = f"Fitted {regions} part{'s' * (regions > 1)} to the failures given the evidence (pf about {pf:.2g})."
    quotes = f"importance {needs * trial.cost:.2g}, subset {per_level * levels:.2g}"
    reason += f" Expected calls for a c.o.v. of {cov:g}: {quotes}."
    chains_serve = not least > FALLBACK.missed * failures.probability
    if needs * trial.cost <= per_level * levels or not chains_serve:
        typical = float(np.median(failures.log_weights))
        sampler, most = replace(trial, stream=stream.child("last"), log_scale=typical), _fitting(problem, trial)
        if chains_serve and most * trial.cost > 2 * per_level * levels:
            most = int(min(most - per_level * levels / trial.cost, max(FALLBACK.overrun * needs, per_level * levels)))
        run = yield from sampling.sample(sampler, most, problem.batch, cov, min(needs, most))
        estimate = run.with_history(sampler.estimate(run.total, run.n, 0, RAISE))
        failed = sampler.totals(run.total).failed[0]
        estimate = estimate.adding(effective_samples=failed.worth, largest_weight_share=failed.largest_share)
        if doubt := unknown_evidence(sampler.totals(run.total), run.n):
            estimate = estimate.flagged(Status.UNRELIABLE, doubt)
        promised = cov * estimate.pf * math.sqrt(needs / run.n / TRIAL.shortfall)
        if run.n < needs and 0 < estimate.sd < promised:
            estimate = estimate.flagged(Status.UNRELIABLE, f"The sampling density misses some of the failures. {RAISE}")
        sound = estimate.status is Status.OK and estimate.sd <= cov * estimate.pf
        if sound or doubt or not chains_serve or problem.meter.left < per_level * levels / 2:
            return estimate.adding(chosen_method="importance", choice_reason=reason)
        reason += " Importance sampling was tried first, and its weights were too uneven."
        least = max(least, posterior_levels.lower_bound(sampler, run))
    estimate = yield from _by_chains(posterior, stream.child("subset"), cov, per_level, levels)
    return posterior_levels.checked(estimate, least, RAISE).adding(chosen_method="subset", choice_reason=reason)


def _fitting(problem: Problem, sampler: RatioSampler) -> int:
    return max(int(problem.meter.left / sampler.cost), 1)


def _needs(trial: RatioSampler, run: sampling.Sampled, failures: FailuresGiven, cov: float) -> float:
    """Returns how many samples reach the target. The particles show heavy weights that the trial has not drawn yet."""
    assert failures.log_weights is not None
    totals = trial.totals(run.total)
    if not (failed := totals.failed[0]).worth:
        return math.inf
    weights = np.exp(np.minimum(failures.log_weights - failed.log + math.log(run.n), 50)) / (1 - SHARES.posterior)
    by_particles = np.sort(weights)[: round(len(weights) * (1 - TRIAL.trimmed))].mean()
    each = max(float(by_particles), run.n / failed.worth)  # this many samples are worth one
    share_safe = 1 - math.exp(failed.log - totals.whole.log)
    return max((each + run.n / totals.whole.worth) * (share_safe / cov) ** 2, each * WORTH.to_stop)


def _by_chains(posterior: Updated, stream: Stream, cov: float, samples: float, levels: float) -> Steps[Estimate]:
    """A run that misses the target sizes the next, which starts afresh."""
    problem, estimate, n = posterior.cold.problem, None, 0
    meter, cost = problem.meter, levels + FALLBACK.first_level
    while True:
        last, before = n, meter.calls
        n = int(min(samples, meter.left / cost / FALLBACK.margin, FALLBACK.numbers / problem.dim))
        if estimate is not None and n < FALLBACK.margin * last:
            return estimate
        _, [estimate] = yield from posterior_levels.subset_run(posterior, stream.child(n), max(n, 2), FALLBACK.p0)
        if estimate.status is not Status.OK:
            # The message ends with advice on the settings of `subset`, which `auto` does not have.
            finding = estimate.message.rpartition(". ")[0]
            return replace(estimate, message=f"{finding}. {RAISE}" if finding else estimate.message)
        if estimate.sd <= cov * estimate.pf:
            return estimate
        samples, cost = n * FALLBACK.margin * (estimate.sd / estimate.pf / cov) ** 2, (meter.calls - before) / n
