"""A sketch stands in for any number of samples with a few weighted ones, and gives quantiles and a histogram.

Sorted values are cut into K runs, whose lengths π m √(p(1 − p))/K shrink towards both tails, and one value is kept at
random from each. So the share below any value stays unbiased, a discrete output keeps its own values, and the variance
that thinning adds is known: π² m² p(1 − p)/(6 K²) for m samples.

The intervals are those of independent samples, from the binomial distribution. They hold for any distribution of the
output, and are on the safe side for Sobol' points.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relstudy.algorithms.intervals import lower_ends, upper_ends
from relstudy.algorithms.statistics.moments import Ranged
from relstudy.algorithms.statistics.tuning import HISTOGRAM, SKETCH, TAIL
from relstudy.plan import Array, Stream


def slots(samples: int, outputs: int) -> int:
    """A block keeps at most so many values of each output."""
    return min(samples, samples if samples * outputs <= SKETCH.whole else math.ceil(SKETCH.per_root * samples**0.5))


@lru_cache(maxsize=64)
def _cuts(samples: int, runs: int) -> Array:
    if samples <= runs:
        return np.arange(samples + 1.0)
    return np.unique(np.round(samples * np.sin(np.linspace(0, np.pi / 2, runs + 1)) ** 2))


def _picks(cuts: Array, stream: Stream) -> Array:
    return np.asarray(cuts[:-1] + np.floor(stream.generator().random(len(cuts) - 1) * np.diff(cuts)))


def thinned(values: Array, runs: int, stream: Stream) -> Array:
    """Returns `(outputs, runs)` of a block's valid values `(outputs, n)`. Slots that are left over are NaN."""
    kept, picks = np.full((len(values), runs), np.nan), _picks(_cuts(values.shape[1], runs), stream)
    kept[:, : len(picks)] = np.sort(values)[:, picks.astype(np.intp)]
    return kept


class Sketch:
    """Thinned blocks go onto a pile. A full pile is thinned in turn and goes onto the next, so few are ever needed."""

    def __init__(self, outputs: int, stream: Stream) -> None:
        self.n = 0
        self.extremes = np.tile([np.inf, -np.inf], (outputs, 1))
        self._stream, self._noise = stream, 0.0
        self._runs = max(SKETCH.pile // SKETCH.shrinks // outputs, SKETCH.least)
        self._piles: dict[int, list[tuple[Array, Array]]] = defaultdict(list)

    def add(self, kept: Array, samples: int) -> None:
        """Adds what `thinned` has left of so many samples."""
        if samples:
            self.n += samples
            values = kept[:, : len(_cuts(samples, kept.shape[1])) - 1].copy()
            least, most = self.extremes.T
            self.extremes = np.column_stack([np.minimum(least, values[:, 0]), np.maximum(most, values[:, -1])])
            self._pile(0, values, samples, kept.shape[1])

    def _pile(self, level: int, values: Array, samples: int, runs: int) -> None:
        self._noise += (np.pi * samples / runs) ** 2 / 6 * (samples > runs)
        pile = self._piles[level]
        pile.append((values, np.diff(_cuts(samples, runs))))
        if sum(len(weights) for _, weights in pile) >= SKETCH.shrinks * self._runs:
            samples = round(sum(weights.sum() for _, weights in pile))
            ranks = _picks(_cuts(samples, self._runs), self._stream.child(self.n, level)) + 1
            ordered = (_ordered(pile, output) for output in range(len(values)))
            values = np.array([x[np.searchsorted(below, ranks)] for x, below in ordered])
            pile.clear()
            self._pile(level + 1, values, samples, self._runs)

    def tail_indices(self) -> Array:
        """Returns Hill's (1975) ξ of each output's distance from its median, whose tail falls as that to the −1/ξ."""
        pieces, indices = self._pieces, np.zeros(len(self.extremes))
        count = np.clip(self.n**0.5, TAIL.fewest, TAIL.most)
        for output in range(len(indices)):
            x, below = _ordered(pieces, output)
            distances = np.abs(x - x[np.searchsorted(below, self.n / 2)])
            order = np.argsort(-distances)[: np.count_nonzero(distances)]
            logs, weights = np.log(distances[order]), np.diff(below, prepend=0)[order]
            if len(order) > 1:
                stop = np.clip(np.searchsorted(weights.cumsum(), count, "right"), 1, len(order) - 1)
                indices[output] = np.average(logs[:stop], weights=weights[:stop]) - logs[stop]
        return indices

    @property
    def _pieces(self) -> list[tuple[Array, Array]]:
        return [piece for pile in self._piles.values() for piece in pile]

    def described(self, probabilities: Array) -> tuple[Ranged, Array, Ranged]:
        """Returns each output's quantiles, the two ends of its bins `(2, outputs, bins)`, and their probabilities.

        A quantile's interval is open on a side where the samples are too few to bound it.
        """
        from scipy.stats import binom  # which takes half a second

        n, pieces = self.n, self._pieces
        middle = n * probabilities
        lower, upper = np.asarray(binom.ppf(np.array([[0.025], [0.975]]), n, probabilities))
        exact = np.array([middle * (1 - 1e-12), lower, upper + 1])
        ranks = np.clip(middle + (exact - middle) * np.sqrt(1 + self._noise / n), 1, n)
        quantiles, ends, counts = [], [], []
        for output, extremes in enumerate(self.extremes):
            x, below = _ordered(pieces, output)
            quantiles.append(x[np.searchsorted(below, [ranks[0], np.floor(ranks[1]), ranks[2]])])
            ends.append(own := _bins(x, below, extremes))
            counts.append(np.where(np.isnan(own[1]), np.nan, np.r_[0, below][np.searchsorted(x, own[1], "right")]))
        value, low, high = np.swapaxes(quantiles, 0, 1)
        bounded = Ranged(value, np.where(lower < 1, -np.inf, low), np.where(upper >= n, np.inf, high))
        return bounded, np.swapaxes(ends, 0, 1), self._shares(np.array(counts) / n)

    @np.errstate(all="ignore")
    def _shares(self, below: Array) -> Ranged:
        """This is the interval of Clopper and Pearson, for as many samples as the thinned ones are worth."""
        share, at_ends = np.diff(below, prepend=0), below * (1 - below)
        noise = self._noise / self.n * (2 * at_ends - np.diff(at_ends, prepend=0)) / (share * (1 - share))
        n = self.n / (1 + np.where((share > 0) & (share < 1), noise, 0))
        counts = n * share, n * (1 - share)
        return Ranged(share, lower_ends(*counts), upper_ends(*counts))


def _ordered(pieces: Sequence[tuple[Array, Array]], output: int) -> tuple[Array, Array]:
    """Returns one output's values in order, and how many samples lie at or before each."""
    x = np.concatenate([values[output] for values, _ in pieces])
    order = np.argsort(x)
    return x[order], np.concatenate([weights for _, weights in pieces])[order].cumsum()


def _bins(x: Array, below: Array, extremes: Array) -> Array:
    """An output with few values has a bin of no width for each. Bins that are left over are NaN."""
    distinct = x[np.r_[True, x[1:] > x[:-1]]]
    if len(distinct) <= min(HISTOGRAM.bins, len(x) / 2):
        ends = np.array([distinct, distinct])
    else:
        inner = x[np.searchsorted(below, np.array([HISTOGRAM.outermost, 1 - HISTOGRAM.outermost]) * below[-1])]
        count = min(HISTOGRAM.bins - 2, math.ceil(2 * below[-1] ** (1 / 3)))  # Rice's rule
        edges = np.linspace(inner[0], inner[1], count + 1)
        if (distinct == np.round(distinct)).all():  # each bin then gets equally many whole numbers
            step = math.ceil((span := inner[1] - inner[0] + 1) / count)
            edges = inner[0] - 0.5 + float(step) * np.arange(min(math.ceil(span / step), count) + 1)
        edges = np.unique([min(extremes[0], edges[0]), *edges, max(extremes[1], edges[-1])])
        ends = np.array([edges[:-1], edges[1:]] if len(edges) > 1 else [edges, edges])
    return np.hstack([ends, np.full((2, HISTOGRAM.bins - ends.shape[1]), np.nan)])
