"""The interval of `pf` allows for the records being few, however precisely each one's own probability is known.

It is that of Gaffke (2005) for the mean of bounded values. One more value is added at the end of the range, and the
mean is taken with flat Dirichlet weights. If each record either fails or does not, that is exactly the interval of
Clopper and Pearson. Where the variables blur that, the range ends as far beyond the extreme record as that lies from
the median one, on the scale of β.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from relstudy.algorithms.records.tuning import FEWEST_TO_EXTRAPOLATE
from relstudy.estimate import Z95, Estimate, Quantity, Status
from relstudy.problem import Array

QUANTITIES = (
    Quantity("pf_sampling_sd", "the part of pf_sd that more samples would lower"),
    Quantity("record_pf", "failure probability under each record", ("record",)),
    Quantity("record_response", "response or g under each record", ("record",), per_threshold=False),
)


def with_scatter(sampled: Estimate, each: Array, surely: Array, names: tuple[str, ...]) -> Estimate:
    """Widens an estimate whose `sd` is that of sampling. `surely` is `each` without the failures that are in doubt."""
    count = len(each)
    low = max(min(_end(surely, 0.025), surely.mean() - Z95 * sampled.sd), 0.0)
    high = min(max(_end(each, 0.975), sampled.pf + Z95 * sampled.sd), 1.0)
    sd = max(float(each.std()) / math.sqrt(count), sampled.sd)
    found = replace(sampled, sd=sd, low=float(low), high=high, labels={**sampled.labels, "record": names})
    if not sampled.pf:
        message = f"No record of {count:,} led to failure, so pf is below {high:.2g}. Only more records can lower that."
        found = found.flagged(Status.NO_FAILURES, message)
    return found.adding(pf_sampling_sd=sampled.sd, record_pf=each)


def _end(each: Array, level: float) -> float:
    """Returns a quantile of the weighted mean, from the beta distribution with its range and its first two moments."""
    values = np.append(each, _next_record(each, upper=level > 0.5))
    least, span = float(values.min()), float(np.ptp(values))
    if not span:
        return least
    shares = (values - least) / span
    mean, variance = shares.mean(), shares.var() / (len(values) + 1)
    size = mean * (1 - mean) / variance - 1
    return least + span * float(betaincinv(mean * size, (1 - mean) * size, level))


def _next_record(each: Array, upper: bool) -> float:
    scores = np.sort(ndtri(each))
    extreme, middle = (scores[-1], scores[(len(each) - 1) // 2]) if upper else (scores[0], scores[len(each) // 2])
    if len(each) < FEWEST_TO_EXTRAPOLATE or not np.isfinite([extreme, middle]).all():
        return float(upper)
    return float(ndtr(2 * extreme - middle))
