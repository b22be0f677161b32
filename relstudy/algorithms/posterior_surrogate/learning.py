"""Rounds of calls go where the surrogate's error matters, until that is small. An audit then looks for further modes.

No choice depends on the budget, which only cuts the last round short. So a larger budget makes the same calls first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from relstudy.algorithms.posterior_surrogate.thinking import Think, Thought
from relstudy.algorithms.posterior_surrogate.tuning import AUDITS, DENSITIES, SAMPLES, SETTLING
from relstudy.algorithms.surrogate import designs, verdict
from relstudy.algorithms.surrogate.calls import BudgetSpent, CallLog, Purpose
from relstudy.algorithms.surrogate.emulator import Observations
from relstudy.algorithms.surrogate.logic import Logic
from relstudy.algorithms.surrogate.refinement import Fit
from relstudy.algorithms.surrogate.tuning import FINAL, FIRST, NEGLIGIBLE_PF
from relstudy.algorithms.updating.density import Density
from relstudy.algorithms.updating.summary import EvidenceSummary
from relstudy.estimate import Z95, Estimate, Status
from relstudy.plan import Array, Problem, Steps, Stream

_USE_AUTO = "Use auto with some tens of thousands of calls."


@dataclass
class LearnerGivenEvidence:
    problem: Problem
    stream: Stream
    parallel: int
    target_cov: float
    max_evals: int
    _learned_at: int = field(default=0, init=False)
    _thought: Thought | None = field(default=None, init=False)
    _history: dict[int, Array] = field(default_factory=dict, init=False)

    def estimated(self) -> Steps[list[Estimate]]:
        problem = self.problem
        self._log, doubt = CallLog(problem, self.parallel, self.max_evals), None
        try:
            yield from self._first_design()
            doubt = yield from self._audited()
        except BudgetSpent:
            if len(self._log.valid) < FIRST.fewest_valid:
                return [verdict.too_few_valid(self._log)] * len(problem.limits)
        if not (thought := self._thought) or not thought.summary or thought.fits[0].calls < len(self._log):
            thought = yield from self._think(precisely=True)
        if thought.density is None:
            lost = Estimate(low=0.0, high=1.0, n_samples=len(self._log))
            return [lost.flagged(Status.NOT_CONVERGED, thought.trouble)] * len(problem.limits)
        summary = EvidenceSummary(*thought.summary)
        found = [summary.described(self._estimate(thought, at, doubt)) for at in range(len(problem.limits))]
        return [found[0].adding(n_rounds=self._log.rounds), *found[1:]]

    def _first_design(self) -> Steps[None]:
        """It does not depend on the evidence. While nearly all of it crashes, narrower ones follow."""
        rng, dim = self.stream.child("first").generator(), self.problem.dim
        size = designs.first_size(dim, self.parallel)
        while len(self._log.valid) < FIRST.fewest_valid:
            u = rng.standard_normal((size, dim)) if len(self._log) else designs.first_design(rng, dim, size)
            yield from self._log.call(u, (), Purpose.FIRST_DESIGN)

    def _seen(self) -> tuple[Observations, ...]:
        seen, log = self._log.seen(), self._log
        if not log.evidence:
            return (seen,)
        rows = np.full((len(log), len(log.evidence[0])), np.nan)
        rows[log.valid] = log.evidence
        return seen, seen._replace(parts=rows, logic=Logic("all", list(range(rows.shape[1])), [], [], False))

    def _think(self, precisely: bool = False) -> Steps[Thought]:
        yield from self._log.read_logic(())
        seen, last, calls = self._seen(), self._thought, len(self._log)
        fits = last.fits if last else [Fit([], float(np.median(self.problem.limits))), Fit([], 0.0)][: len(seen)]
        density = last and last.density and Density.read(last.density)
        if precisely or calls >= DENSITIES.growth * self._learned_at:
            density, self._learned_at = None, calls
        count = self.parallel * max(calls // SETTLING.growth // self.parallel, 1)
        how = density, count, precisely * SAMPLES.share_of_target * self.target_cov, self.stream.child(calls, precisely)
        [found] = yield [Think(seen, tuple(fits), np.equal(self._log.purposes, Purpose.NEAR_LIMIT), *how)]
        self._thought = thought = Thought([Fit(*each) for each in found[0]], *found[1:])
        self._history[calls] = thought.table
        return thought

    def _is_settled(self, thought: Thought) -> bool:
        pf, off, _, most = thought.table.T
        return bool(np.all((off <= SETTLING.share_of_target * self.target_cov) | (np.fmax(pf, most) < NEGLIGIBLE_PF)))

    def _converged(self, rounds: int) -> Steps[Thought]:
        """Ends with a precise integration, or without a posterior if several rounds have found none."""
        settled = lost = 0
        while True:
            enough = self._log.purposes.count(Purpose.NEAR_LIMIT) >= SETTLING.calls
            thought = yield from self._think(precisely=(last := enough and settled >= rounds - 1))
            settled, lost = (settled + 1) * self._is_settled(thought), (lost + 1) * (thought.density is None)
            if (last and settled) or lost > SETTLING.rounds:
                return thought
            yield from self._log.call(thought.calls, (), Purpose.NEAR_LIMIT if thought.density else Purpose.SCOUT)

    def _audited(self) -> Steps[str]:
        """Returns what the audits leave in doubt."""
        thought, limit = (yield from self._converged(SETTLING.rounds)), min(self.problem.limits)
        for _ in range(AUDITS.rounds):
            if thought.density is None:
                return ""
            u, z, centres = thought.audit
            yield from self._log.call(u, (), Purpose.AUDIT)
            g, near = self._log.seen().g[len(self._log) - len(u) :], False
            for stray in np.flatnonzero((g <= limit) & (z > AUDITS.unforeseen))[: AUDITS.followed]:
                shares = np.array(AUDITS.shares)
                yield from self._log.call(
                    centres[stray] + np.outer(shares, u[stray] - centres[stray]), (), Purpose.PURSUIT
                )
                near |= bool((self._log.seen().g[-len(shares) :] <= limit)[shares < AUDITS.near].any())
            before, thought = thought.table[:, 0], (yield from self._converged(SETTLING.rounds if near else 1))
            change = abs(thought.table[:, 0] - before)
            if not near and np.all(change <= 2 * Z95 * self.target_cov * before + NEGLIGIBLE_PF):
                return ""
        return "Far calls keep showing failures that the surrogate had not foreseen."

    def _estimate(self, thought: Thought, at: int, doubt: str | None) -> Estimate:
        """`doubt` is None if the calls ran out before the audit had ended, and empty if the audit found nothing."""
        calls, target, (pf, off, sampled, most) = len(self._log), self.target_cov, thought.table[at].tolist()
        estimate = Estimate(pf, pf * math.hypot(off, sampled), *_interval(thought.table[at]), calls)
        if not pf or most < NEGLIGIBLE_PF:
            message = f"The surrogate puts pf below {max(most, NEGLIGIBLE_PF):.2g}."
            estimate = Estimate(0.0, 0.0, 0.0, max(most, NEGLIGIBLE_PF), calls, Status.NO_FAILURES, message)
        if doubt is None:
            status = Status.UNRELIABLE if off <= target and pf else Status.NOT_CONVERGED
            finding = f"After {calls} calls the surrogate's c.o.v. is {off:.2g}, and it is not audited."
            estimate = estimate.flagged(status, f"{finding} Raise max_evals; no call is repeated.")
        else:
            estimate = verdict.against_integration(estimate, target)
        if findings := " ".join(filter(None, [doubt, *self._blind_spots()])):
            estimate = estimate.flagged(Status.UNRELIABLE, f"{findings} {_USE_AUTO}")
        rounds = [(n, table[at, 0], *_interval(table[at])) for n, table in self._history.items()]
        estimate = verdict.with_rounds(estimate, rounds)
        return estimate.adding(mode_pf=thought.mode_pf) if self.problem.model.modes else estimate

    def _blind_spots(self) -> Iterator[str]:
        seen = self._log.seen()
        if crashed := np.count_nonzero(~seen.valid & np.equal(self._log.purposes, Purpose.NEAR_LIMIT)):
            yield f"{crashed} calls crashed where it matters, and the surrogate leaves them out."
        yield from verdict.blind_spots(self.problem, seen.logic)


def _interval(row: Array) -> tuple[float, float]:
    pf, off, sampled, most = row.tolist()
    if not 0 < pf < 1:
        return (0.0, most) if not pf else (max(1 - Z95 * off, 0.0), 1.0)
    half = math.hypot(Z95 * off, FINAL.errors * sampled) / (1 - pf)
    return float(expit(logit(pf) - half)), float(expit(logit(pf) + half))
