"""Importance sampling takes `pf` as the mean of `1[g ≤ 0]·φ(u)/h(u)` over a proposal h, and checks the weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri_exp

from relstudy.algorithms import Rule, drawing, sampling
from relstudy.algorithms.cut_sets import patterns
from relstudy.algorithms.intervals import RAISE_SAMPLES, PowerSums, binomial, kish, none_failed
from relstudy.algorithms.proposal import Proposal, RoundParts
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.fused import Tally
from relstudy.keys import keyed
from relstudy.plan import Blocks, Steps, Stream
from relstudy.problem import Array, Batch, Mask, Problem, Trace

WEIGHT_CHECKS = (
    Quantity("effective_samples", "equally weighted samples that the estimate is worth, (Σw)²/Σw²"),
    Quantity("largest_weight_share", "share of the estimate that its heaviest sample carries"),
    Quantity("variance_of_variance", "squared relative error of the variance, high for heavy-tailed weights"),
    Quantity("stray_share", "share of the estimate from samples away from the design points"),
)


# An estimate needs so many effective samples to be trusted, and a mode's estimate to be given. A run needs more to stop
# at its target, since stopping early would favour runs that have not met their heavy weights yet.
_EFFECTIVE = Rule(to_trust=10, for_a_mode=5, to_stop=50)
# Strays that carry this share of the estimate, yet are worth so few samples, show a region that the proposal misses.
_STRAYS = Rule(share=0.1, effective=5)
# One sample with this share of the estimate, and a variance as uncertain as this, show a heavy tail.
_HEAVY_TAIL = Rule(share=0.1, variance_of_variance=0.3)

# The columns of a row. The counted samples are the failing ones, or the safe ones if the safe side is sampled.
_LARGEST, _COUNT, _W1, _W2, _W3, _W4, _STRAY1, _STRAY2, _INVALID, _INVALID1, _INVALID2, _INVALID3, _MODES = range(13)
_TILE = 4096  # samples weighed at once: fresh memory for longer temporaries costs more than the arithmetic
_MOST_LOG_WEIGHT = 150.0  # above the typical one, so that fourth powers stay finite


@keyed("Weighing", "proposal", "stream", "safe_side", "safe_modes", algorithm="weights")
@dataclass(frozen=True)
class ImportanceSampler(sampling.Averaging):
    """This sampler sums the weights of the failing samples, or of the safe ones where those are the rare ones."""

    proposal: Proposal
    stream: Stream
    safe_side: bool = False
    safe_modes: tuple[bool, ...] = ()
    """Each mode of a system makes the same choice for itself. By default it takes the system's."""

    traced_per_draw = 1
    has_tails = True

    def most_calls(self) -> float:
        return 1

    def block(self, problem: Problem, index: int, size: int) -> Array:
        row, stream = np.zeros(_MODES + 2 * len(problem.model.modes)), self.stream.child(index)
        if isinstance(self.proposal, RoundParts) and drawing.is_fused(problem, index):
            from relstudy.algorithms import weights_kernel

            u, batch = drawing.fused(problem, stream, size, self.proposal.parts([stream], [size]))
            if problem.meter.traces is not None:
                self._weight_sums(problem, u, batch.g)
            row[:_INVALID] = weights_kernel.sums(self._tally(), u, batch.g)
        else:
            batch = problem.evaluate(u := self.proposal.draw(stream, size))
            row[:_INVALID] = self._weight_sums(problem, u, batch.g)
        if batch.invalid is not None and problem.model.invalid == "bounds":
            w, _ = self._weights(u[:, batch.invalid])
            row[_INVALID:_MODES] = [np.sum(w**power) for power in range(4)]
        if batch.modes is not None:
            row[_MODES:] = self._mode_sums(u, batch)
            if noted := patterns.noted(problem, batch.modes, failing := batch.g <= 0):
                return patterns.with_tail(row, noted.times(self._weights(u[:, failing])[0]))
        return row

    def rows(self, problem: Problem, blocks: Blocks) -> Iterator[Array]:
        if not isinstance(self.proposal, RoundParts):
            return super().rows(problem, blocks)
        return drawing.tallied(
            problem, blocks, self.stream, lambda: self._tally()._replace(columns=_MODES), self.proposal.parts
        )

    def _tally(self) -> Tally:
        from relstudy.algorithms import weights_kernel

        assert isinstance(self.proposal, RoundParts)
        return weights_kernel.tally(self.proposal.terms, math.exp(_MOST_LOG_WEIGHT), self.safe_side)

    def _weight_sums(self, problem: Problem, u: Array, g: Array) -> Array:
        """Returns the first columns of a row, and leaves the counted samples in the meter's traces."""
        row, counted = np.zeros(_INVALID), np.flatnonzero(g > 0 if self.safe_side else g <= 0)
        for at in range(0, len(counted), _TILE):
            w, stray = self._weights(points := u.take(tile := counted[at : at + _TILE], axis=1))
            if problem.meter.traces is not None:
                problem.meter.traces.append(Trace(points, g[tile], w * math.exp(self.proposal.log_scale), tile))
            squares = w * w
            row[_LARGEST] = max(row[_LARGEST], w.max())
            row[_COUNT:_STRAY1] += np.array([len(w), w.sum(), squares.sum(), squares @ w, squares @ squares])
            if stray is not None:
                row[_STRAY1:] += w @ stray, squares @ stray
        return row

    def _weights(self, u: Array) -> tuple[Array, Mask | None]:
        logs, stray = self.proposal.log_weights(u)
        logs -= self.proposal.log_scale
        return np.exp(np.minimum(logs, _MOST_LOG_WEIGHT, out=logs), out=logs), stray

    def _mode_sums(self, u: Array, batch: Batch) -> Array:
        assert batch.modes is not None
        w, _ = self._weights(u)
        counted = (batch.modes <= 0) != np.array(self.safe_modes or [self.safe_side])[:, None]
        return np.concatenate([counted @ w, counted @ (w * w)])

    def fold(self, total: Array | None, rows: Array) -> Array:
        folded = super().fold(total, rows)
        folded[_LARGEST] = rows[:, _LARGEST].max(initial=0 if total is None else total[_LARGEST])
        return folded

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        pf, sd, _, _ = self._interval(_sums(total, n))
        return np.array([pf]), np.array([sd])

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        steady = _sums(total, n).effective >= _EFFECTIVE.to_stop and not _doubt(total, n)
        return super().reached(total, n, target_cov) and (steady or not total[_W1])

    def _interval(self, sums: PowerSums) -> tuple[float, float, float, float]:
        """Returns `pf`, its standard error and its interval, from the sums of the counted weights."""
        scale = math.exp(self.proposal.log_scale)
        p, low, high = (min(max(scale * value, 0.0), 1.0) for value in (sums.mean, *sums.interval()))
        return (1 - p, scale * sums.sd, 1 - high, 1 - low) if self.safe_side else (p, scale * sums.sd, low, high)

    def estimate(self, problem: Problem, total: Array, n: int) -> Estimate:
        """Returns the estimate from the folded rows of `n` samples, with its diagnostics and flags."""
        if self.proposal.largest_weight == 1:
            estimate = binomial(n - total[_COUNT] if self.safe_side else total[_COUNT], n, total[_INVALID])
        else:
            estimate = self._weighted(total, n) if total[_COUNT] else self._none_counted(n)
            if total[_INVALID]:
                # The invalid samples count as safe in the lower end. Their fourth powers are not kept, and stay in it.
                certain = total.copy()
                certain[_W1:_W4] += total[_INVALID1:_MODES] if self.safe_side else -total[_INVALID1:_MODES]
                estimate = replace(estimate, low=self._interval(_sums(np.maximum(certain, 0), n))[2])
        if problem.model.modes:
            estimate = estimate.adding(mode_pf=self._mode_pf(total, n))
        weight = total[_W1] or math.nan
        return estimate.adding(
            effective_samples=_sums(total, n).effective,
            largest_weight_share=total[_LARGEST] / weight,
            variance_of_variance=_sums(total, n).variance_of_variance,
            stray_share=total[_STRAY1] / weight,
        )

    def _weighted(self, total: Array, n: int) -> Estimate:
        estimate = Estimate(*self._interval(_sums(total, n)), n)
        if self.safe_side and total[_W1] and estimate.pf > 0.5:
            estimate = replace(estimate, beta=float(ndtri_exp(math.log(total[_W1] / n) + self.proposal.log_scale)))
        doubt = _doubt(total, n)
        return estimate.flagged(Status.UNRELIABLE, doubt) if doubt else estimate

    def _none_counted(self, n: int) -> Estimate:
        bound = min(1.0, self.proposal.largest_weight * binomial(0, n).high)
        return Estimate(1.0, 0.0, 1 - bound, 1.0, n) if self.safe_side else none_failed(n, bound)

    def _mode_pf(self, total: Array, n: int) -> Array:
        """A mode that too few samples reached gets NaN."""
        sums, squares = total[_MODES:].reshape(2, -1)
        p = np.minimum(sums / n * math.exp(self.proposal.log_scale), 1)
        if self.proposal.largest_weight > 1:
            p[[kish(*pair) < _EFFECTIVE.for_a_mode for pair in zip(sums, squares, strict=True)]] = np.nan
        return np.where(self.safe_modes or self.safe_side, 1 - p, p)


def _sums(total: Array, n: int) -> PowerSums:
    return PowerSums(n, *total[_COUNT:_STRAY1].tolist())


def _doubt(total: Array, n: int) -> str:
    """Says why the weights cannot be trusted, if so."""
    sums = _sums(total, n)
    if total[_STRAY1] > _STRAYS.share * total[_W1] and kish(total[_STRAY1], total[_STRAY2]) < _STRAYS.effective:
        share = total[_STRAY1] / total[_W1]
        return f"A few samples far from the design points carry {share:.0%} of the estimate. {RAISE_SAMPLES}"
    if sums.effective < _EFFECTIVE.to_trust:
        return f"The weights are worth only {sums.effective:.2g} samples, too few for an error bar. {RAISE_SAMPLES}"
    if total[_LARGEST] > _HEAVY_TAIL.share * sums.s1 and sums.variance_of_variance > _HEAVY_TAIL.variance_of_variance:
        share = total[_LARGEST] / total[_W1]
        return f"The weights are heavy-tailed: one sample carries {share:.0%} of the estimate. {RAISE_SAMPLES}"
    return ""


def importance_sampling(
    problem: Problem,
    proposal: Proposal,
    stream: Stream,
    samples: int,
    target_cov: float | None = None,
    safe_side: bool = False,
    safe_modes: tuple[bool, ...] = (),
    reserve: int = 0,
) -> Steps[Estimate]:
    """Samples a proposal, and returns the estimate with its history and diagnostics."""
    sampler = ImportanceSampler(proposal, stream, safe_side, safe_modes)
    run = yield from sampling.sample_within(problem, sampler, samples, target_cov, reserve=reserve)
    return run.finish(sampler.estimate(problem, run.total, run.n))
