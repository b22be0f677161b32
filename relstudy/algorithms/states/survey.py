"""The survey finds the states that matter, with their probabilities, and bounds the probability of the others."""

from dataclasses import dataclass

import numpy as np

from relstudy.algorithms.design_points.geometry import FARTHEST
from relstudy.algorithms.states.severity import Severity
from relstudy.algorithms.states.tuning import LISTING, SAMPLE
from relstudy.algorithms.states.unlisted import WeightedStates, sample_unlisted, sampling_sd
from relstudy.algorithms.states.variables import Listing
from relstudy.plan import Steps, Stream
from relstudy.problem import Array, Indices


@dataclass(frozen=True)
class StateSurvey:
    severity: Severity
    found: WeightedStates
    listed: int
    """So many states come first, with their exact probabilities. The others have the weights of a sample."""
    draws: int
    left_out: float
    """The states that are neither listed nor represented by the sample have this probability."""

    @property
    def weights_by_kind(self) -> Array:
        """Each kind of state has this probability."""
        return np.bincount(self.found.kinds, self.found.weights, len(self.severity.kinds)).astype(float)

    def described(self, state: Indices) -> str:
        return self.severity.variables.described(self.severity.problem.space, state)

    def sd(self, pf: Array) -> float:
        """Returns the error that the sample of states leaves in the whole, if each state has this `pf`."""
        return sampling_sd((self.found.weights * pf)[self.listed :], self.draws)

    def governing(self, pf: Array) -> str:
        """Names the kind of state that adds most to the whole, if each state has this `pf`."""
        found = self.found
        parts = np.bincount(found.kinds, found.weights * pf)
        kind = int(parts.argmax())
        logs = np.where(found.kinds == kind, self.severity.variables.log_probability(found.states), -np.inf)
        state = self.described(found.states[:, logs.argmax()])
        alike = np.unique(found.states[:, found.kinds == kind], axis=1).shape[1] > 1
        subject = "With the states that act like it, it" if alike else "It"
        return f"The governing state is {state}. {subject} gives {parts[kind] / parts.sum():.0%} of pf."


def survey(severity: Severity, stream: Stream, target_cov: float | None, calls: float) -> Steps[StateSurvey]:
    """The probes take about half of `calls` at most."""
    variables, most = severity.variables, int(min(calls / 2 / severity.calls_per_state, 1e9))
    listing = Listing(variables.groups)
    listed = WeightedStates(np.empty((len(variables.groups), 0), np.intp), np.empty(0, np.intp), np.empty(0))
    while len(listed.kinds) < min(LISTING.most, max(most // 4, 1)):
        states = listing.take(max(len(listed.kinds), LISTING.first))
        listed += WeightedStates(
            states, (yield from severity.kinds_of(states)), np.exp(variables.log_probability(states))
        )
        yield from severity.calibrate(listed.kinds, listed.weights)
        if listing.left <= LISTING.left_out * severity.known_pf(listed.kinds, listed.weights):
            return StateSurvey(severity, listed, len(listed.kinds), 0, listing.left)
    if most < SAMPLE.first:
        return StateSurvey(severity, listed, len(listed.kinds), 0, listing.left)
    cov = SAMPLE.share_of_target * (target_cov or SAMPLE.default_target)
    drawn, draws, searched = yield from sample_unlisted(severity, listed, stream, cov, most)
    # If nothing was seen to fail, or cut sets may be left to find, the sample vouches for nothing.
    every = listed + drawn
    blind = not (searched and (severity.betas()[every.kinds] < FARTHEST).any())
    return StateSurvey(severity, every, len(listed.kinds), draws, listing.left * blind)
