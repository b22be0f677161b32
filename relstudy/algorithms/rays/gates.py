"""Along a ray, a system that is a formula needs its modes on one scale, and shows where each pattern of them fails."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relstudy.algorithms.cut_sets.patterns import FailurePatterns
from relstudy.algorithms.rays.distributions import RayDistribution
from relstudy.gates import Gate, system_g
from relstudy.problem import Array, Batch, Indices


class Segments(NamedTuple):
    """A segment is a stretch of a ray on which the system fails, and no mode changes sides."""

    rays: Indices
    patterns: FailurePatterns


def on_one_scale(gate: Gate, batches: Sequence[Batch]) -> Callable[[Batch], Array]:
    """Returns the system's `g`, with each mode over its scatter in these batches, so that thin stretches show."""
    values = np.hstack([batch.modes for batch in batches if batch.modes is not None])
    scales = []
    for own in values:
        finite = own[np.isfinite(own)] if np.isfinite(own).any() else np.ones(1)
        scales.append([np.ptp(np.quantile(finite, [0.25, 0.75])) or abs(finite).max() or 1])
    return lambda batch: system_g(gate, np.asarray(batch.modes) / scales)


def segments(gate: Gate, distribution: RayDistribution, edges: Sequence[tuple[Indices, Array]]) -> Segments:
    """Each mode has the rays and places at which its failing stretches begin and end, in turn."""
    rays, places = (np.concatenate(each) for each in zip(*edges, strict=True))
    owners = np.repeat(np.arange(len(edges)), [len(own) for own, _ in edges])
    order = np.lexsort((places, rays))
    rays, places = rays[order], places[order]
    failed = np.logical_xor.accumulate(owners[order] == np.arange(len(edges))[:, None], axis=1)
    failing = np.flatnonzero(system_g(gate, np.where(failed, np.float32(-1), np.float32(1))) <= 0)
    masses = distribution.between(places[failing], places[failing + 1])
    return Segments(rays[failing], FailurePatterns(failed[:, failing], masses, masses**2).in_groups(rays[failing]))
