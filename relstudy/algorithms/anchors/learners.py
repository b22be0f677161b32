"""A learner gives the densities that the anchors need: under the prior, or given the evidence."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from relstudy.algorithms.anchors.learning import PeriodProposal, learn
from relstudy.algorithms.anchors.tuning import SURVEY
from relstudy.algorithms.branch_runs import modes_for_sampling
from relstudy.algorithms.budget import Budget
from relstudy.algorithms.cross_entropy import fit
from relstudy.algorithms.cross_entropy.gaussians import Gaussian, GaussianMixture
from relstudy.algorithms.period_sampling.drawing import Blend
from relstudy.algorithms.periods.view import InPeriod, timeline
from relstudy.algorithms.posterior.fitting import fitted
from relstudy.algorithms.posterior.learning import FailuresGiven, Updated
from relstudy.algorithms.posterior.particles import picked
from relstudy.algorithms.posterior.tuning import NO_FAILURE, PARTICLES
from relstudy.algorithms.updating.points import observe
from relstudy.algorithms.views import on_view, within
from relstudy.errors import OutOfCalls
from relstudy.plan import Array, Problem, Steps, Stream


def round_normals(means: Array, sds: Array, shares: Array) -> GaussianMixture:
    return GaussianMixture(tuple(map(Gaussian.uncorrelated, means, sds)), shares / shares.sum(), 0)


class AnchorLearner(Protocol):
    @property
    def plain(self) -> Blend:
        """This density suits the samples that agree with the evidence."""

    @property
    def wide(self) -> Blend:
        """This one reaches far from them, in all directions."""

    def anchor(self, view: InPeriod, stream: Stream, calls: int) -> Steps[PeriodProposal]: ...

    def refit(self, stream: Stream, u: Array, weights: Array) -> Steps[Blend]: ...


@dataclass(frozen=True)
class UnderThePrior:
    problem: Problem

    @property
    def plain(self) -> Blend:
        return Blend.of((GaussianMixture.standard(self.problem.dim), 1))

    @property
    def wide(self) -> Blend:
        sds = np.array(SURVEY.sds)
        return Blend.of((round_normals(np.zeros((len(sds), self.problem.dim)), sds, np.ones(len(sds))), 1))

    def anchor(self, view: InPeriod, stream: Stream, calls: int) -> Steps[PeriodProposal]:
        return within(view, learn(view.of(self.problem), stream, calls))

    def refit(self, stream: Stream, u: Array, weights: Array) -> Steps[Blend]:
        yield from ()
        points = fit.WeightedSamples(u, np.log(weights / weights.sum()), np.ones(len(weights)))
        return Blend.of((fit.fit(stream.generator(), points), 1))


@dataclass(frozen=True)
class GivenEvidence:
    """The posterior is learned once, and its particles are led on to each anchor's failures."""

    problem: Problem
    posterior: Updated

    @staticmethod
    def learned(problem: Problem, stream: Stream) -> Steps["GivenEvidence"]:
        """Raises `Unreachable`."""
        view = InPeriod(timeline(problem).periods)
        return GivenEvidence(problem, (yield from within(view, Updated.learned(view.of(problem), stream))))

    @property
    def plain(self) -> Blend:
        return Blend.of((self.posterior.density, 1), (UnderThePrior(self.posterior.cold.problem).plain, 0.5))

    @property
    def wide(self) -> Blend:
        return Blend.of((self.posterior.hot.guide, 1), (self.posterior.cold.guide, 1 / len(SURVEY.sds)))

    def anchor(self, view: InPeriod, stream: Stream, calls: int) -> Steps[PeriodProposal]:
        meter = self.problem.meter
        try:
            with meter.reserving(max(meter.left - calls, 0)):
                return (yield from within(view, self._failures(view.of(self.problem), stream, calls)))
        except OutOfCalls:
            return PeriodProposal(
                None, 1.0, doubt="The calls ran out before its failures were learned. Raise max_evals."
            )

    def _failures(self, given: Problem, stream: Stream, calls: int) -> Steps[PeriodProposal]:
        modes = yield from Budget(calls // 4).spend(modes_for_sampling(given))

        def failures(shown: Problem) -> Steps[FailuresGiven]:
            both = self.posterior.hot, self.posterior.cold
            hot, cold = (replace(each, problem=shown, stream=stream.child(at)) for at, each in enumerate(both))
            return replace(self.posterior, hot=hot, cold=cold).failures(0.0)

        found = yield from on_view(modes.guide(given) if modes else None, given, failures)
        doubt = (
            modes.doubt if modes else "The calls are too few to search the branches of the formulas. Raise max_evals."
        )
        if self.posterior.cold.points.n < PARTICLES.to_trust:
            doubt = "The calls are too few to find every mode of the posterior and of failure. Raise max_evals."
        pf = found.probability if found.density else min(NO_FAILURE * found.probability, 1.0)
        return PeriodProposal(found.density, pf, doubt=doubt)

    def refit(self, stream: Stream, u: Array, weights: Array) -> Steps[Blend]:
        cold, view = self.posterior.cold, InPeriod(timeline(self.problem).periods)
        chosen = picked(stream.generator(), np.log(weights), cold.points.n)
        points = yield from within(view, observe(cold.problem, u[:, chosen], False))
        return Blend.of(
            ((yield from within(view, fitted(cold.problem, points, cold.target, cold.guide, cold.calls))), 1)
        )
