"""Monte Carlo given evidence draws from the prior, and weighs each sample by its likelihood."""

from relstudy.algorithms import sampling
from relstudy.algorithms.intervals import RAISE_SAMPLES
from relstudy.algorithms.updating.summary import EvidenceSummary
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.estimate import Estimate
from relstudy.plan import Problem, Steps, Stream


def weighted_monte_carlo(problem: Problem, stream: Stream, samples: int, cov: float | None) -> Steps[list[Estimate]]:
    """The samples are those that it would draw without the evidence."""
    sampler = RatioSampler.of(problem, None, stream)
    run = yield from sampling.sample_within(problem, sampler, samples, cov)
    summary = EvidenceSummary.of(problem, sampler, run.total, run.n)
    found = (sampler.estimate(run.total, run.n, at, RAISE_SAMPLES) for at in range(sampler.limits))
    return [summary.described(run.finish(estimate, at)) for at, estimate in enumerate(found)]
