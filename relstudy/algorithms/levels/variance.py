"""The levels give the estimate, and the samples' ancestry gives its variance.

Samples with a common ancestor form a family. If families hold the shares W of the failing samples, `−log(1 − ΣW²)`
estimates the variance of `log pf`, with all correlation within chains and between levels (Chan and Lai, 2013; Lee and
Whiteley, 2018). After many levels few first-level families are left, and that figure grows noisy. So each level adds
what its own selection adds to it, with families traced back a limited way (after Olsson and Douc, 2019).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from relstudy.algorithms.levels.run import Level
from relstudy.algorithms.levels.tuning import FAMILIES
from relstudy.problem import Array, Indices, Mask


@dataclass(frozen=True, slots=True)
class LogVariance:
    """The variance of the logarithm of a probability is a sum over the levels."""

    variance: float = 0.0
    per_family: float = 0.0
    """This is the same sum, with each level's part divided by its effective number of families."""

    def then(self, levels: Sequence[Level], chosen: Mask, weights: Array | None = None) -> "LogVariance":
        """Returns the variance after going on to the chosen samples of the last level, which may have weights."""
        family = _families(levels)
        before, after = concentration(family), concentration(family[chosen], weights)
        gained = math.log((1 - min(before, FAMILIES.cap)) / (1 - min(after, FAMILIES.cap)))
        # Chance, or the death of all families but one, can put that below what independent samples would give.
        gained = max(gained, 1 / effective_count(chosen, weights) - 1 / len(family))
        return LogVariance(self.variance + gained, self.per_family + gained * after)

    def interval(self, probability: float) -> tuple[float, float]:
        """Uses Student's t on the log scale. The logarithm of an unbiased estimate is low by half its variance."""
        if self.variance <= 0:
            return probability, probability
        freedom = FAMILIES.least_freedom + self.variance / self.per_family * FAMILIES.freedom_per_family
        half, bias = float(stdtrit(freedom, 0.975)) * math.sqrt(self.variance), self.variance / 2
        return probability * math.exp(min(bias - half, 0)), math.exp(min(math.log(probability) + bias + half, 0))


def _families(levels: Sequence[Level]) -> Indices:
    """Returns a label for each sample of the last level, which it shares with its relatives."""
    family = levels[-1].parent
    for level in levels[-2::-1]:
        if level.probability > FAMILIES.memory * levels[-1].probability:
            break
        family = level.parent[family]
    return family


def concentration(family: Indices, weights: Array | None = None) -> float:
    """Returns `ΣW²` over the families' shares W. Its inverse is the effective number of families."""
    sizes = np.bincount(family, weights)
    return float(np.square(sizes / sizes.sum()).sum())


def effective_count(chosen: Mask, weights: Array | None) -> float:
    """Returns Kish's effective number of the chosen samples."""
    return float(np.count_nonzero(chosen) if weights is None else weights.sum() ** 2 / np.square(weights).sum())


def level_variances(levels: Sequence[Level]) -> list[LogVariance]:
    """Returns the variance of each level's own probability."""
    found = [LogVariance()]
    for count, level in enumerate(levels[:-1], 1):
        found.append(found[-1].then(levels[:count], level.kept))
    return found


def share(level: Level, chosen: Mask) -> tuple[float, Array | None]:
    """Returns the probability that the chosen samples stand for, and their relative weights under a shift."""
    each = level.probability / len(level.g)
    if level.log_weight is None or not chosen.any():
        return each * int(np.count_nonzero(chosen)), None
    logs = level.log_weight[chosen]
    weights = np.exp(logs - logs.max())
    return each * float(weights.sum()) * math.exp(min(logs.max(), 700)), weights


def mode_probabilities(levels: Sequence[Level]) -> Array:
    """Each level counts a mode's failures outside the next subset, and the last level counts the rest."""
    total = []
    for level in levels:
        assert level.modes is not None
        counted = True if level is levels[-1] else ~level.kept
        total.append([share(level, (mode <= 0) & counted)[0] for mode in level.modes])
    return np.asarray(np.minimum(np.sum(total, axis=0), 1.0))
