"""Judges the runs of one method on one problem against its known answer."""

import math
from typing import NamedTuple

import numpy as np

from relstudy.estimate import Z95

LEAST_COVERAGE = 0.92
MOST_OK_AND_WRONG = 0.05


class Runs(NamedTuple):
    """One entry for each seed."""

    ok: np.ndarray
    pf: np.ndarray
    low: np.ndarray
    high: np.ndarray
    calls: np.ndarray


class Score(NamedTuple):
    runs: int
    ok: int
    wrong: int
    """Runs that are `ok`, and whose interval misses the truth."""
    bias: float
    """The mean of the `ok` estimates over the truth, less 1."""
    calls: float
    """The median."""
    most_calls: float
    far_off: float = math.nan
    """Runs that are `ok`, and more than a factor of 2 from the truth. Older files do not have it."""

    @property
    def coverage(self):
        return 1 - self.wrong / self.ok if self.ok else math.nan

    @property
    def falls_short(self):
        return self.coverage < LEAST_COVERAGE and self.wrong > MOST_OK_AND_WRONG * self.runs


def score(runs, known):
    """An interval is widened by the reference's own error: its standard error, and half of its last digit."""
    digits = 5 if known.section else 6
    rounding = 0.5 * 10 ** (math.floor(math.log10(known.pf)) + 1 - digits)
    below, above = (np.hypot(end - runs.pf, Z95 * known.pf_se) + rounding for end in (runs.low, runs.high))
    holds = (runs.pf - below <= known.pf) & (known.pf <= runs.pf + above)
    bias = float(runs.pf[runs.ok].mean() / known.pf - 1) if runs.ok.any() else math.nan
    counts = len(runs.ok), int(runs.ok.sum()), int(np.sum(runs.ok & ~holds))
    far_off = int(np.sum(runs.ok & ((runs.pf < known.pf / 2) | (runs.pf > 2 * known.pf))))
    return Score(*counts, bias, float(np.median(runs.calls)), float(runs.calls.max()), far_off)


def pooled(scores):
    """The runs of several problems together, with the medians of their calls and of the size of their biases."""
    runs, ok, wrong, bias, calls, most_calls, far_off = np.array(list(scores), float).T
    typical_bias = float(np.nanmedian(np.abs(bias))) if ok.any() else math.nan
    counts = int(runs.sum()), int(ok.sum()), int(wrong.sum())
    return Score(*counts, typical_bias, float(np.median(calls)), float(most_calls.max()), float(far_off.sum()))
