"""With few calls, each output is learned by a surrogate, which is then sampled in the model's place.

The surrogate's error is the scatter of each statistic over the functions that its posterior allows (Marrel and others,
2009). It is added to the small error of sampling the surrogate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relstudy.algorithms.statistics import moments, outputs, points, results, summary
from relstudy.algorithms.statistics.emulator import OutputEmulator
from relstudy.algorithms.statistics.moments import Ranged
from relstudy.algorithms.statistics.summary import Description
from relstudy.algorithms.statistics.tuning import EMULATING, FIRST_BLOCK, INTEGRATION, POOR, SEQUENCES, TIES, WIDENING
from relstudy.estimate import Z95, Result, Status
from relstudy.keys import keyed
from relstudy.plan import Array, AtPoints, Job, Problem, Steps, Stream, by_batch


def can_learn(problem: Problem, calls: int) -> bool:
    dim = sum(len(group.latent) for group in outputs.groups_read(problem))
    return bool(0 < dim <= EMULATING.variables and calls >= EMULATING.least + EMULATING.per_variable * dim)


@keyed("ObserveAt", "u", algorithm="statistics")
@dataclass(frozen=True)
class ObserveAt(AtPoints):
    """This job gives each output at the points `u`."""

    keeps_samples = True

    def run(self, problem: Problem) -> Any:
        return outputs.observed(problem, self.u, self.u[:0], [])


@keyed("Emulate", "output", "u", "y", "probabilities", "sobol", "stream", algorithm="statistics")
@dataclass(frozen=True)
class Emulate(Job):
    """This job learns one component of an output from its values `y` at `u`. It gives its description and its error."""

    output: str
    u: Array
    y: Array
    probabilities: Array
    sobol: bool
    stream: Stream
    calls_model = False

    def calls(self) -> float:
        return 1

    @np.errstate(all="ignore")
    def run(self, problem: Problem) -> Any:
        mixed, stream = outputs.groups_mixed(problem, self.sobol), self.stream
        each, centre = outputs.calls_per_sample(mixed), np.median(self.y, keepdims=True)
        total = summary.Summary(centre, len(mixed), stream.child("piles"))
        if not np.ptp(self.y):
            total.add(summary.row_of(np.tile(self.y, (1, each, 1)), centre, stream))
            return [total.described(self.probabilities), 0.0]

        def at(name: str, start: int, size: int, mixing: bool) -> Array:
            a, b = outputs.latent_samples(stream.child(name), problem.dim, start, size, mixing)
            return outputs.latent_mixes(a, b, mixed if mixing else [])

        groups = outputs.groups_read(problem, self.output)
        emulator = OutputEmulator(problem.space, groups, self.u, self.y, stream.child("fit"))
        size = SEQUENCES * math.ceil(INTEGRATION.block / each / SEQUENCES)
        for start in range(0, max(INTEGRATION.points // each, INTEGRATION.least_samples), size):
            values = emulator(at("sampled", start, size, bool(mixed))).reshape(1, each, size)
            total.add(summary.row_of(values, centre, stream.child("kept", start)))
        found = total.described(self.probabilities)

        paths = emulator.paths(at("paths", 0, INTEGRATION.path_points, False), INTEGRATION.paths, stream.child("A"))
        of_paths = _estimates(paths[:, None] - centre)
        if mixed:
            size = max(INTEGRATION.path_points // each, INTEGRATION.least_path_samples)
            at_mixes = emulator.paths(at("paths", 0, size, True), INTEGRATION.paths, stream.child("mixes"))
            of_paths = np.hstack([of_paths, _estimates(at_mixes.reshape(-1, each, size) - centre)[:, 2:]])
        edges = found.bins[0, 1]
        below = np.array([np.searchsorted(path, edges, "right") for path in np.sort(paths)]) / paths.shape[1]
        found = found._replace(
            moments=_widened(found.moments, of_paths),
            quantiles=_widened(found.quantiles, np.quantile(paths, self.probabilities, axis=1).T),
            shares=Ranged(*np.clip(_widened(found.shares, np.diff(below, prepend=0)), 0, 1)),
        )
        return [found, emulator.error]


def _estimates(values: Array) -> Array:
    return moments.estimates(moments.sums_of(values, 1)[0][0])


def _widened(sampled: Ranged, of_paths: Array) -> Ranged:
    """Adds the error of the surrogate, whose own statistics are in the first row, and those of its paths below."""
    reach = INTEGRATION.margin * Z95 * np.sqrt(np.mean((of_paths[1:] - of_paths[0]) ** 2, axis=0))
    value, low, high = sampled
    return Ranged(value, value - np.hypot(value - low, reach), value + np.hypot(high - value, reach))


def by_surrogate(problem: Problem, stream: Stream, calls: int, probabilities: Array, sobol: bool) -> Steps[Result]:
    u = WIDENING * points.normals(stream.child("calls"), problem.dim, 0, calls, sequences=1)
    parts = yield list(map(ObserveAt, by_batch(u, FIRST_BLOCK)))
    answered = [(at, part) for at, part in enumerate(parts) if part]
    if not answered:
        return results.all_invalid()
    sizes = outputs.sizes_of(answered[0][1])
    y = np.full((sum(size or 1 for size in sizes), calls), np.nan)
    for at, part in answered:
        outputs.require_sizes(part, sizes)
        y[:, at * FIRST_BLOCK : (at + 1) * FIRST_BLOCK] = outputs.stacked(part)[:, 0]
    valid = ~np.isnan(y[0])
    if not can_learn(problem, int(valid.sum()) * 2):
        return Result(Status.NOT_CONVERGED, f"Only {valid.sum()} of {calls} calls were valid. Mend the model.")
    u, y, names = u[:, valid], y[:, valid], outputs.components(problem, sizes).values()
    done = yield [Emulate(name, u, own, probabilities, sobol, stream) for name, own in zip(names, y, strict=True)]
    errors = np.array([error for _, error in done])
    appraisal = results.Appraisal(problem, sizes, _joined([found for found, _ in done]), probabilities, sobol)
    result = appraisal.result(calls).adding(surrogate_error=errors)
    result = result.flagged(
        Status.OK, f"The results are those of a surrogate from {calls} calls, and their intervals include its error."
    )
    if (poor := ~(errors <= POOR.error)).any():
        cause = f"the surrogate mispredicts unseen calls by {errors[poor].max():.0%} of their sd"
        result = result.flagged(Status.UNRELIABLE, f"{appraisal.named(poor)}: {cause}. Raise max_evals.")
    if (tied := np.array([_has_steps(own) for own in y])).any():
        cause = "many calls give the same value, and a surrogate cannot follow steps or plateaus"
        result = result.flagged(Status.UNRELIABLE, f"{appraisal.named(tied)}: {cause}. Raise max_evals.")
    if len(far := probabilities[np.minimum(probabilities, 1 - probabilities) * calls < 1]):
        cause = f"{calls} calls do not reach the quantile at {results.listed(f'{p:.10g}' for p in far)}"
        result = result.flagged(Status.UNRELIABLE, f"{cause}. Raise max_evals, or find its pf with surrogate.")
    return appraisal.with_doubts(result, calls, "max_evals")


def _has_steps(y: Array) -> bool:
    """A solver's few digits may tie some calls too, but never many at one value."""
    return bool(TIES * len(y) < np.unique(y, return_counts=True)[1].max() < len(y))


def _joined(described: list[Any]) -> Description:
    """Puts the descriptions of single components together. They come from a record, as plain lists."""
    moment, quantiles, bins, shares, extremes, heavy = zip(*described, strict=True)
    moment, quantiles, shares = (Ranged(*np.concatenate(each, axis=1)) for each in (moment, quantiles, shares))
    return Description(moment, quantiles, np.concatenate(bins), shares, np.concatenate(extremes), np.concatenate(heavy))
