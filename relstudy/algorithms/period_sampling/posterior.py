"""The histories also say how likely the evidence was, and where it puts the variables. Survival counts as held."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from relstudy.algorithms.period_sampling.drawing import Starts
from relstudy.algorithms.periods.view import last_period
from relstudy.algorithms.updating.points import Cloud
from relstudy.algorithms.updating.summary import EvidenceSummary, probability_of
from relstudy.algorithms.updating.sums import RatioSampler
from relstudy.estimate import Z95
from relstudy.plan import Array, Problem, Stream
from relstudy.problem import Mask


@dataclass(frozen=True)
class _OfHistories(RatioSampler):
    """This sums samples that have been drawn already. It is never a job by itself."""

    given: Any = None

    def drawn(self, problem: Problem, index: int, size: int) -> tuple[Cloud, Array]:
        points, log_prior = self.given
        return points, log_prior


def _summing(readings: int, given: Starts | None = None) -> _OfHistories:
    return _OfHistories(None, Stream(b""), 0, 0, readings, 0, given=given)


def row_of(problem: Problem, drawn: Starts, stood: Mask) -> Array:
    """The row starts with the summed weights, and squares, of the samples in which something did not hold."""
    points = drawn.points._replace(margins=np.vstack([drawn.points.margins, np.where(stood, 1.0, -1.0)]))
    others = np.exp(drawn.log_prior[~(points.margins > 0).all(axis=0)])
    summing = _summing(len(points.residuals), drawn._replace(points=points))
    return np.concatenate([[others.sum(), others @ others], summing.block(last_period(problem), 0, points.n)])


def folded(rows: Array, readings: int) -> Array:
    return np.concatenate([rows[:, :2].sum(axis=0), _summing(readings).fold(None, rows[:, 2:])])


def summary_of(problem: Problem, total: Array, n: int, is_plain: bool) -> EvidenceSummary:
    """What held is set against what did not, so that a probability near 1 is precise whatever the weights are."""
    assert problem.evidence is not None
    summing, (others, squares) = _summing(len(problem.evidence.readings)), total[:2]
    held = summing.totals(total[2:]).held
    if not (problem.evidence.has_holds or problem.evidence.survived):
        probability = 1.0, 1.0, 1.0
    elif is_plain or not held.worth:
        probability = probability_of(held, n, True)
    elif others:
        half = Z95 * np.sqrt(1 / held.worth + squares / others**2)
        probability = tuple(expit(held.log - np.log(others) + np.array([0, -half, half])))
    else:
        probability = 1.0, max(1 - Z95**2 / held.worth, 0.0), 1.0
    return EvidenceSummary.of(last_period(problem), summing, total[2:], n, probability)
