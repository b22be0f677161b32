"""A block of values becomes a row of sums and kept values, and rows add up to a summary of fixed size."""

from typing import NamedTuple

import numpy as np

from relstudy.algorithms.statistics import moments, sketch
from relstudy.algorithms.statistics.moments import Ranged
from relstudy.algorithms.statistics.tuning import HEAVY, SEQUENCES, UNDECIDED
from relstudy.plan import Array, Stream
from relstudy.problem import Mask


class Description(NamedTuple):
    """Each array has a row for each output. `moments` has the columns of `moments.estimates`."""

    moments: Ranged
    quantiles: Ranged
    bins: Array
    shares: Ranged
    extremes: Array
    heavy: Array
    """Where an output has a heavy tail, its variance rests on about so many samples. Elsewhere this is 0."""


def centre_of(values: Array) -> Array:
    """Returns a typical value of each output, from a few samples `(outputs, calls_per_sample, n)`."""
    return np.asarray(np.median(values[:, ~np.isnan(values[0])], axis=1))


@np.errstate(all="ignore")
def row_of(values: Array, centre: Array, stream: Stream) -> Array:
    sums, largest = moments.sums_of(values - centre[:, None, None])
    valid = values[:, 0].compress(~np.isnan(values[0, 0]), axis=1)
    kept = sketch.thinned(valid, sketch.slots(values.shape[-1], len(values)), stream)
    return np.concatenate([sums.ravel(), largest.ravel(), kept.ravel()])


class Summary:
    def __init__(self, centre: Array, groups: int, stream: Stream) -> None:
        self.centre = centre
        self._sums = np.zeros((SEQUENCES, len(centre), moments.count_of_sums(groups)))
        self._largest = np.zeros((len(centre), groups))
        self.sketch = sketch.Sketch(len(centre), stream)

    def row_length(self, samples: int) -> int:
        return self._sums.size + self._largest.size + len(self.centre) * sketch.slots(samples, len(self.centre))

    def add(self, row: Array) -> None:
        sums, largest, kept = np.split(row, np.cumsum([self._sums.size, self._largest.size]))
        sums = sums.reshape(self._sums.shape)
        self._sums += sums
        self._largest = np.maximum(self._largest, largest.reshape(self._largest.shape))
        self.sketch.add(kept.reshape(len(self.centre), -1), round(sums[:, 0, 0].sum()))

    def may_be_heavy(self) -> Mask:
        """Says of each output whether its samples leave a heavy tail open."""
        kurtosis, tails = moments.kurtosis(self._sums), self.sketch.tail_indices()
        return np.asarray((kurtosis > UNDECIDED.kurtosis) & (tails > UNDECIDED.index))

    def described(self, probabilities: Array) -> Description:
        extremes, n = self.sketch.extremes, self.sketch.n
        tails, centred = self.sketch.tail_indices(), extremes - self.centre[:, None]
        found = moments.with_intervals(self._sums, self._largest, centred, np.minimum(tails, HEAVY.index))
        for each in found:
            each[:, 0] += self.centre
        kurtosis = moments.kurtosis(self._sums)
        doubtful = (kurtosis > HEAVY.kurtosis) & ((tails > HEAVY.index) | (n < HEAVY.effective * kurtosis))
        heavy = np.where(doubtful, n / kurtosis, 0)
        quantiles, bins, shares = self.sketch.described(probabilities)
        return Description(found, quantiles, bins.swapaxes(0, 1), shares, extremes, heavy)
