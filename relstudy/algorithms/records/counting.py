"""Monte Carlo takes the records in turn, and counts the failures of each."""

from dataclasses import dataclass

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.records.scatter import with_scatter
from relstudy.algorithms.records.tuning import LEAST_OF_EACH
from relstudy.algorithms.records.view import records_of, under
from relstudy.estimate import Estimate, Status
from relstudy.keys import keyed
from relstudy.plan import Array, Problem, Schedule, Stream

_DRAWN_TOGETHER = 128  # samples of one record
_SAMPLES, _INVALID, _RESULT, _FAILURES = range(4)  # the first columns of a record's counts


@keyed("CountByRecord", "stream", "records", "limits", "give_up_at", algorithm="records")
@dataclass(frozen=True)
class CountByRecord(sampling.Averaging):
    """Of N records, sample s takes the one at `s % N`, and the draw `s // N` of that record's own stream.

    So a record's samples stay the same when others are added. For each record, a row holds its samples, the invalid
    ones, the sum of its results, and the failures at each limit and of each mode.
    """

    stream: Stream
    records: int
    limits: int
    give_up_at: int = 0
    """If not 0, sampling does not wait for a limit that would need more samples than this."""

    def most_calls(self) -> float:
        return 1

    def block(self, problem: Problem, index: int, size: int) -> Array:
        first = Schedule.of(problem.batch).start(index)
        records, u = np.arange(first, first + size) % self.records, np.empty((problem.dim, size))
        hashes = records_of(problem).hashes
        for at in range(min(size, self.records) if problem.dim else 0):
            own = u[:, at :: self.records]
            own[:] = _draws(self.stream.child(hashes[records[at]]), (first + at) // self.records, *own.shape)
        batch = under(problem, records).evaluate(u)
        invalid = np.zeros(size) if batch.invalid is None else batch.invalid
        results = np.where(invalid, np.nan, problem.in_model_units(batch.g))
        failed = [batch.g <= limit for limit in problem.limits] + list([] if batch.modes is None else batch.modes <= 0)
        sums = [np.bincount(records, column, self.records) for column in (None, invalid, results, *failed)]
        return np.array(sums, float).ravel()

    def moments(self, total: Array, n: int) -> tuple[Array, Array]:
        """The error is that of sampling alone. A single sample of a record cannot tell it from the records' scatter."""
        table = self._table(total)
        table = table[:, table[_SAMPLES] > 0]
        samples, each = table[_SAMPLES], table[_FAILURES : _FAILURES + self.limits] / table[_SAMPLES]
        pf = each.mean(axis=1, keepdims=True)
        variances = np.where(samples > 1, each * (1 - each) / np.maximum(samples - 1, 1), pf * (1 - pf))
        return pf[:, 0], np.sqrt(variances.sum(axis=1)) / len(samples)

    def reached(self, total: Array, n: int, target_cov: float) -> bool:
        pf, sd = self.moments(total, n)
        met = (pf > 0) & (sd <= target_cov * pf)
        hoped_for = n * pf + 2 * np.sqrt(n * pf) + 3  # failures, at the upper end of their interval
        hopeless = n / hoped_for / target_cov**2 > (self.give_up_at or np.inf)
        return n >= LEAST_OF_EACH * self.records and bool(np.all(met | hopeless))

    def estimate(self, problem: Problem, run: sampling.Sampled, limit: int, budget: str) -> Estimate:
        """`budget` names the setting to raise if the sampling error is above its target."""
        table = self._table(run.total)
        samples, invalid, failures = table[_SAMPLES], table[_INVALID], table[_FAILURES + limit]
        pf, sd = (float(each[limit]) for each in self.moments(run.total, run.n))
        estimate = Estimate(pf, sd if problem.dim else 0.0, n_samples=run.n)
        estimate = sampling.against_target(estimate, run.target_cov, budget)
        if not problem.dim:
            estimate = estimate.adding(record_response=table[_RESULT])
        if problem.model.modes:
            estimate = estimate.adding(mode_pf=(table[_FAILURES + self.limits :] / samples).mean(axis=1))
        if invalid.sum() == run.n:
            finding = "Every call was invalid. Make sure that the structure collapses here, and not just the model."
            estimate = estimate.flagged(Status.UNRELIABLE, finding)
        surely = failures - invalid * (problem.model.invalid == "bounds")
        return with_scatter(estimate, failures / samples, surely / samples, records_of(problem).names)

    def _table(self, total: Array) -> Array:
        return total.reshape(-1, self.records)


def _draws(stream: Stream, first: int, dim: int, n: int) -> Array:
    chunks = range(first // _DRAWN_TOGETHER, (first + n - 1) // _DRAWN_TOGETHER + 1)
    drawn = np.hstack([stream.child(chunk).normals(dim, _DRAWN_TOGETHER) for chunk in chunks])
    return drawn[:, first % _DRAWN_TOGETHER :][:, :n]
