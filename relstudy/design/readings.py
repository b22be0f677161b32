"""A reading is what one estimate says about β at one design."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from relstudy.design.tuning import EXACT, FAR, FLANKS
from relstudy.estimate import Z95, Estimate, Status
from relstudy.timeline import CURVE

Doubt = tuple[Status, str]
_DOUBTFUL = (Status.ERROR, Status.NOT_CONVERGED, Status.UNRELIABLE)


@dataclass(frozen=True)
class BetaReading:
    """Its numbers are excesses of β over the target."""

    excess: float
    """It is always finite. Where the estimate has no number, it stands for the side that it suggests."""
    low: float
    high: float
    result: Estimate
    doubts: tuple[Doubt, ...] = ()
    certain: bool = False
    """If true, nothing random decides, and the numbers only say how far a condition is from failing."""

    @classmethod
    def of(cls, result: Estimate, target: float, median_is_safe: bool, mode: str = "") -> "BetaReading":
        beta = -ndtri(result.pf) if math.isnan(result.beta) else result.beta
        excess, low, high = (float(each - target) for each in (beta, -ndtri(result.high), -ndtri(result.low)))
        doubts = tuple((status, f"Mode {mode}: " * bool(mode) + message) for status, message in _doubts(result))
        if math.isfinite(excess):
            # pf rounds to 0 or to 1 before β ends, and an approximation has no interval.
            low, high = (excess, excess) if math.isnan(low) or (math.isinf(low) and low == high) else (low, high)
            return cls(excess, min(low, excess), max(high, excess), result, doubts)
        safe = (median_is_safe or low > 0) if math.isnan(excess) else excess > 0
        side = FAR if safe else -FAR
        if math.isnan(low):
            low = high = side
        return cls(side, *((low, math.inf) if safe else (-math.inf, high)), result, doubts)

    @property
    def has_number(self) -> bool:
        return math.isfinite(self.high - self.low)

    def betas(self, target: float) -> tuple[float, float, float]:
        """Returns β itself and its interval, which may be infinite."""
        by_pf = -float(ndtri(self.result.pf))
        if self.certain:
            return by_pf, by_pf, by_pf
        return target + self.excess if self.has_number else by_pf, target + self.low, target + self.high

    @property
    def middle(self) -> float:
        """The interval of β is lopsided, and a fit that treats errors as even must start from its middle."""
        return (self.low + self.high) / 2 if self.has_number else self.excess

    @property
    def sd(self) -> float:
        return float(max((self.high - self.low) / (2 * Z95), EXACT.least_sd)) if self.has_number else FAR

    @property
    def side(self) -> int:
        """It is 1 if the target is surely met, -1 if it is surely missed, and otherwise 0."""
        margin = (FLANKS.sure - Z95) * self.sd if self.has_number else 0
        return int(self.low > margin) - int(self.high < -margin)

    @property
    def cannot_tell(self) -> bool:
        """If true, no sample failed, but they were too few to show that the target is met."""
        return self.result.status is Status.NO_FAILURES and self.low < 0


def _doubts(result: Estimate) -> list[Doubt]:
    """Over time each period has its own findings, and those of the last are about the whole life."""
    findings = [(result.status, result.message)]
    if CURVE in result.extras:
        *_, status, message, _ = result.extras[CURVE][-1]
        findings.append((Status(status), message))
    return [(status, message) for status, message in findings if status in _DOUBTFUL]


def weakest(readings: Sequence[BetaReading], near: float) -> BetaReading:
    """Returns the least of the modes' indices. Doubts about a mode count only if it is `near` the least."""
    excess, low, high = np.min([(each.excess, each.low, each.high) for each in readings], axis=0).tolist()
    least = min(readings, key=lambda each: (not each.cannot_tell or high < 0, each.excess))
    doubts = doubts_of(each for each in readings if each.excess < excess + near)
    return replace(least, excess=excess, low=low, high=high, doubts=doubts)


def doubts_of(readings: Iterable[BetaReading]) -> tuple[Doubt, ...]:
    """Returns the first doubt of each status."""
    return tuple(dict(reversed([doubt for each in readings for doubt in each.doubts])).items())
