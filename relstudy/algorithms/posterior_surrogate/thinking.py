"""Between two rounds of calls, a job fits the processes, integrates over them, and says where calls would help most.

The surrogate's error is what `pf` changes by if a process is off by its standard deviation everywhere at once. The
changes of the numerator and of the denominator, by the limit state and by each row of the evidence, add in squares.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from relstudy.algorithms.gaussian_process import squared_distances
from relstudy.algorithms.posterior.learning import Unreachable, Updated
from relstudy.algorithms.posterior.particles import picked, worth
from relstudy.algorithms.posterior.tuning import NO_FAILURE
from relstudy.algorithms.posterior_surrogate.tuning import AUDITS, DENSITIES, POOL, SAMPLES
from relstudy.algorithms.surrogate import designs
from relstudy.algorithms.surrogate.emulator import Emulator, Observations, Slice
from relstudy.algorithms.surrogate.features import FARTHEST
from relstudy.algorithms.surrogate.logic import margin_of
from relstudy.algorithms.surrogate.refinement import Fit
from relstudy.algorithms.surrogate.tuning import AUDIT, MODE_COV
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.updating.stand_in import StandIn
from relstudy.keys import keyed
from relstudy.plan import Computing, Stream
from relstudy.problem import Array, Mask, Observed, Problem

_NOWHERE = np.empty(0)  # there are no shared parameters


class Thought(NamedTuple):
    fits: list[Any]
    density: Any
    """It is None if no sample fits the evidence as the processes have it, and `trouble` then says so."""
    trouble: str
    calls: Array
    """These points, as rows, should be called next."""
    table: Array
    """Each limit has a row of `pf`, the relative errors of the surrogate and of the integration, and a bound."""
    mode_pf: Array
    summary: Any = None
    audit: Any = None
    """This has far points that are predicted to be safe, by how many standard deviations, and their centres."""


class _EmulatedEvidence:
    """This gives the evidence and the limit state at any `u`, with their standard deviations."""

    def __init__(self, problem: Problem, emulators: list[Emulator]) -> None:
        assert problem.evidence is not None
        self.problem, self.readings = problem, problem.evidence.readings
        self.of_g, self._of_evidence = emulators[0], emulators[1] if emulators[1:] else None

    def evidence(self, u: Array) -> tuple[Observed, Observed]:
        if self._of_evidence is None:
            known = self.problem.observe(u, False)[1]
            return known, Observed(*(np.zeros(rows.shape) for rows in known))
        values, sds = (
            Observed(*np.split(rows, [len(rows) - len(self.readings)]))
            for rows in self._of_evidence.band(u.T, _NOWHERE)
        )
        return values, sds

    def hopeful(self, u: Array) -> Observed:
        """Its likelihood is the mean over the processes' errors, so it also covers what they may have wrong."""
        (margins, residuals), sds = self.evidence(u)
        if self._of_evidence is None or not self.readings:
            return Observed(margins + sds.margins, residuals)
        widths = np.hypot(1, np.minimum(sds.residuals, 1e100))
        return Observed(margins + sds.margins, np.vstack([residuals / widths, np.sqrt(2 * np.log(widths).sum(axis=0))]))

    def stand_in(self, hopeful: bool) -> StandIn:
        observed = self.hopeful if hopeful else lambda u: self.evidence(u)[0]
        return StandIn(self.problem, observed, self.readings, DENSITIES.calls)

    def may_fail(self, limit: float, u: Array) -> Array:
        mean, sd, _ = self.of_g.margins(u.T, Slice((), limit))
        return margin_of(self.of_g.logic.tree(), mean, sd)


@keyed("Think", "seen", "fits", "predicted", "density", "count", "cov", "stream", algorithm="posterior_surrogate")
@dataclass(frozen=True)
class Think(Computing):
    seen: tuple[Observations, ...]
    """These are the calls as the limit state sees them, and perhaps as the evidence does."""
    fits: tuple[Fit, ...]
    predicted: Mask
    """These calls test the surrogate where it matters."""
    density: Density | None
    count: int
    cov: float
    """Unless it is 0, the job integrates to this c.o.v., and adds the summary and an audit."""
    stream: Stream

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.stream.generator()

    def _refitted(self, problem: Problem, seen: Observations, fit: Fit, limits: tuple[float, ...]) -> Fit:
        if len(fit.thetas) != seen.parts.shape[1]:
            fit = Fit([], fit.limit)
        if fit.calls == (calls := len(seen.u)):
            return fit
        if fit.thetas and (new := self.predicted & seen.valid & (np.arange(calls) >= fit.calls)).any():
            missed = fit.emulator(problem, seen).residuals(seen.only(new), limits)
            fit = fit._replace(residuals=np.r_[fit.residuals, missed[np.isfinite(missed)]])
        thetas = Emulator(problem, seen, fit.limit).fit(fit.thetas, None if self.density and fit.thetas else self._rng)
        return fit._replace(thetas=thetas, calls=calls)

    def run(self, problem: Problem) -> Thought:
        both = zip(self.seen, self.fits, (problem.limits, (0.0,)), strict=False)
        fits = [self._refitted(problem, *each) for each in both]
        emulated = _EmulatedEvidence(
            problem, [fit.emulator(problem, seen) for fit, seen in zip(fits, self.seen, strict=True)]
        )
        shown, density, bounds = emulated.stand_in(hopeful=True), self.density, np.ones(len(problem.limits))
        try:
            if density is not None:
                found = _Integrated(emulated, shown, density, self.stream.child("again"), SAMPLES.count)
            if density is None or found.worth < DENSITIES.efficiency * SAMPLES.count:
                density, bounds = self._learned(emulated, shown)
                found = _Integrated(emulated, shown, density, self.stream.child("first"), SAMPLES.count)
            summary = audit = None
            if self.cov:
                wanted = SAMPLES.count * (found.table[:, 2].max() / self.cov) ** 2
                count = int(np.clip(wanted, SAMPLES.count, SAMPLES.most))
                found = _Integrated(emulated, shown, density, self.stream.child("last"), count)
                plain = emulated.stand_in(hopeful=False)
                updated = plain.finished(Updated.learned(plain, self.stream.child("summary")))
                summary = [*vars(plain.finished(updated.summary())).values()]
                audit = self._audit(emulated, updated, found.table[:, 0].min())
        except Unreachable as why:
            calls = designs.first_design(self._rng, problem.dim, self.count + 1)[1:] * self._rng.uniform(0.5, 2)
            return Thought(fits, None, str(why), calls, np.full((len(bounds), 4), np.nan), np.empty(0))
        found.table[:, 3] = np.minimum(found.table[:, 3], bounds)
        pool = found.u[:, np.unique(picked(self._rng, found.log_scores, POOL + self.count))].T
        calls = pool[np.unique(designs.spread(pool, squared_distances(pool, self.seen[0].u).min(axis=1), self.count))]
        return Thought(fits, density.stored(), "", calls, found.table, found.mode_pf, summary, audit)

    def _learned(self, emulated: _EmulatedEvidence, shown: StandIn) -> tuple[Density, Array]:
        """Also returns for each limit about the most that `pf` can be, where no failure was found."""
        limits, updated = np.array(emulated.problem.limits), shown.finished(Updated.learned(shown, self.stream))
        densities, bounds = [], np.ones(len(limits))
        for limit in np.unique(np.quantile(limits, np.linspace(0, 1, DENSITIES.limits), method="nearest")).tolist():
            shown.g = partial(emulated.may_fail, limit)
            failures = shown.finished(updated.failures(0.0))
            densities.append(failures.density)
            if failures.density is None:
                bounds[limits <= limit] = np.minimum(bounds[limits <= limit], NO_FAILURE * failures.probability)
        return updated.with_failures(*filter(None, densities)), bounds

    def _audit(self, emulated: _EmulatedEvidence, updated: Updated, pf: float) -> list[Array]:
        """Stretches the posterior's samples away from the middles of their parts, so that they reach beyond β."""
        cold, problem = updated.cold, emulated.problem
        u, own = cold.points.u, cold.guide.log_parts(cold.problem, cold.points.u).argmax(axis=0)
        centres = np.array([u[:, own == part].mean(axis=1) for part in own])
        reach = np.clip(-ndtri(pf), AUDIT.least_beta, AUDIT.most_beta) + AUDITS.beyond
        far = np.vstack([centres + reach * (u.T - centres), updated.hot.points.u.T]).clip(-FARTHEST, FARTHEST)
        centres, z = np.vstack([centres, centres]), emulated.of_g.z(far, Slice((), min(problem.limits)))
        safe = np.flatnonzero((z > 0) & (emulated.evidence(far.T)[0].margins > 0).all(axis=0))
        count = min(AUDITS.calls + problem.dim, AUDITS.most, len(safe))
        distances = squared_distances(far[safe], self.seen[0].u).min(axis=1, initial=np.inf)
        chosen = safe[np.unique(designs.spread(far[safe], distances, count))]
        return [far[chosen], z[chosen], centres[chosen]]


class _Integrated:
    """Samples of a density give each limit's `pf` with its errors, and each sample's share in the surrogate's error."""

    @np.errstate(all="ignore")
    def __init__(self, emulated: _EmulatedEvidence, shown: StandIn, density: Density, stream: Stream, n: int) -> None:
        problem, self.u = emulated.problem, (u := density.draw(shown, stream, n))
        prior = -np.square(u).sum(axis=0) / 2 - density.log_density(shown, u)
        values, sds = emulated.evidence(u)
        logs, hopeful = prior + values.log_likelihood, prior + emulated.hopeful(u).log_likelihood
        shifted = [prior + each.log_likelihood for each in _shifted(values, sds)]
        doubt = (abs(values.residuals) * sds.residuals + sds.residuals**2).sum(axis=0)
        doubt = np.log(
            np.minimum(doubt + ndtr(-abs(values.margins) / (sds.margins + 1e-300)).sum(axis=0) * bool(shifted), 1)
        )
        whole, rows, scores, self.worth = logsumexp(logs), [], [hopeful - logsumexp(hopeful) + doubt], worth(logs)
        off_whole = _off(whole, [logsumexp(each) for each in shifted])
        for limit in problem.limits:
            z = emulated.of_g.z(u.T, Slice((), limit))
            failed, *ends = (logsumexp(np.where(z <= shift, logs, -np.inf)) for shift in (0, 1, -1))
            off = _off(failed, [*ends, *(logsumexp(np.where(z <= 0, each, -np.inf)) for each in shifted)])
            pf, count, most = math.exp(min(failed - whole, 0)), worth(logs[z <= 0]), np.exp(logs.max() - whole)
            sampled = (1 - pf) * math.sqrt(1 / count + 1 / max(worth(logs[z > 0]), 1)) if count else 0.0
            rows.append([pf, math.hypot(off, off_whole), sampled, min(np.exp(ends[0] - whole) + 4 * most, 1)])
            self.worth = min(self.worth, worth(hopeful[z <= 1]) or n)
            if np.isfinite(total := logsumexp(np.where(z <= 1, hopeful, -np.inf))):
                scores.append(hopeful - total + np.logaddexp(np.log(ndtr(-abs(z))), np.where(z <= 0, doubt, -np.inf)))
        self.table = np.array(rows)
        self.log_scores = np.nan_to_num(logsumexp(scores, axis=0), nan=-1e300, neginf=-1e300)
        self.mode_pf = np.full(len(problem.model.modes), np.nan)
        mean, sd, _ = emulated.of_g.margins(u.T, Slice((), 0.0)) if problem.model.modes else (u, u, u)
        for mode in range(len(self.mode_pf)):
            z = margin_of(emulated.of_g.logic.tree(mode), mean / sd)
            failed, *ends = (logsumexp(np.where(z <= shift, logs, -np.inf)) for shift in (0, 1, -1))
            if max(_off(failed, ends), 1 / math.sqrt(worth(logs[z <= 0]) + 1e-9)) <= MODE_COV:
                self.mode_pf[mode] = math.exp(failed - whole)


def _shifted(values: Observed, sds: Observed) -> list[Observed]:
    """Moves each uncertain row up and down by its standard deviation."""
    rows, spread, split = np.vstack(values), np.vstack(sds), [len(values.margins)]
    moves = (
        sign * spread * (np.arange(len(rows)) == at)[:, None]
        for at in np.flatnonzero(spread.any(axis=1))
        for sign in (1, -1)
    )
    return [Observed(*np.split(rows + move, split)) for move in moves]


def _off(log: float, pairs: list[float]) -> float:
    """Returns the relative error of a sum, from its logarithms after each shift up and down."""
    changes = np.where(np.equal(pairs, log), 0, abs(np.subtract(pairs, log))).reshape(-1, 2)
    return float(np.linalg.norm(changes.mean(axis=1)))
