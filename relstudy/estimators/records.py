"""Under `[records]`, these stand in for the kinds of method that can tell the records' scatter from their own error."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from relstudy.algorithms import sampling
from relstudy.algorithms.records import scatter
from relstudy.algorithms.records.counting import CountByRecord
from relstudy.algorithms.records.one_by_one import one_by_one
from relstudy.algorithms.records.tuning import COUNTING, LEAST_OF_EACH, ONE_BY_ONE
from relstudy.algorithms.records.view import records_of
from relstudy.errors import Mistake
from relstudy.estimate import MODE_PF, Estimate, Status
from relstudy.estimators import estimator_class
from relstudy.plan import Estimator, Plan, Problem, Stream
from relstudy.settings import Count, Positive


def _count(problem: Problem) -> int:
    return len(records_of(problem).names)


class OverRecords(sampling.Random):
    algorithms = ("records", "sampling")
    curve = True
    takes_evidence = frozenset({"holds", "measured"})  # so that `check` can say which of it they cannot take

    def runs_on(self, problem: Problem) -> bool:
        return True

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if problem.evidence and problem.evidence.needs_model:
            remedy = "Let it read only variables and parameters, or give the method evidence = false."
            yield Mistake("cannot take evidence on the model's outputs, which differ from record to record", remedy)
        for name in ("max_evals", "samples") if problem.dim else ("max_evals",):
            if (given := getattr(self, name, None)) and given < _count(problem):
                yield Mistake(f"is below the number of records, {_count(problem):,}, got {given:,}", "Raise it.", name)

    @abstractmethod
    def fewest_calls(self, problem: Problem) -> float: ...


class MonteCarloOverRecords(OverRecords, sampling.Sampling):
    quantities = (*scatter.QUANTITIES, MODE_PF)

    @model_validator(mode="after")
    def _draws_fit(self) -> Self:
        return self  # only `check` knows whether `samples` counts

    @model_validator(mode="after")
    def _has_budget(self) -> Self:
        return self

    def check(self, problem: Problem) -> Iterator[Mistake]:
        yield from super().check(problem)
        if problem.evidence:
            yield Mistake("cannot take [evidence] beside [records]", "Use auto, or give it evidence = false.")
        if problem.dim and self.samples is None and self.target_cov is None:
            yield Mistake("is missing", "Say how many to draw, such as samples = 1e4, or give target_cov.", "samples")
        elif problem.dim and (self.samples or 0) > self.call_limit:
            yield Mistake(f"must be at most max_evals, got {self.samples:,}", "Lower it, or raise that.", "samples")

    def calls(self, problem: Problem) -> int:
        return self.most_samples if problem.dim else _count(problem)

    def fewest_calls(self, problem: Problem) -> float:
        return min(self.calls(problem), LEAST_OF_EACH * _count(problem)) if self.target_cov else self.calls(problem)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        counter = CountByRecord(stream, _count(problem), len(problem.limits))
        target = self.target_cov if problem.dim else None
        run = yield from sampling.sample_within(problem, counter, self.calls(problem), target)
        return [counter.estimate(problem, run, limit, run.budget()) for limit in range(counter.limits)]


class AutoOverRecords(OverRecords):
    """It counts failures. For a threshold at which they are too rare, `auto` then runs under each record."""

    target_cov: Positive = 0.05
    max_evals: Count = 1_000_000
    parallel: Count = 4

    budget = sampling.Random.budget | {"parallel"}
    quantities = (*estimator_class("auto").quantities[:3], *scatter.QUANTITIES, MODE_PF)

    @classmethod
    def revisions(cls) -> dict[str, int]:
        auto = estimator_class("auto")
        return super().revisions() | auto.revisions() | {"method auto": auto.revision}

    def calls(self, problem: Problem) -> float:
        return min(self.max_evals, 3 * COUNTING.per_record * _count(problem)) if problem.dim else _count(problem)

    def fewest_calls(self, problem: Problem) -> float:
        return min(self.calls(problem), max(COUNTING.fewest, LEAST_OF_EACH * _count(problem)))

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        count, limits = _count(problem), len(problem.limits)
        most = min(COUNTING.per_record * count, self.max_evals // COUNTING.one_in) * self._can_search(problem)
        counter = CountByRecord(stream.child("mc"), count, limits, most)
        samples, target = (most or self.max_evals, self.target_cov) if problem.dim else (count, None)
        run = yield from sampling.sample(counter, samples, problem.batch, target, COUNTING.fewest)
        reason = "It counted the failures under each record." if problem.dim else "Only the record is random."
        found = [
            counter.estimate(problem, run, limit, "max_evals").adding(
                chosen_method="mc", choice_reason=reason, exploration_evals=0
            )
            for limit in range(limits)
        ]
        rare = [at for at, each in enumerate(found) if most and not self._is_met(each)]
        for done, at in enumerate(rare):
            calls = (self.max_evals - problem.meter.calls) // (len(rare) - done)
            searched = yield from one_by_one(self._alone, problem, stream, problem.limits[at], calls, self.target_cov)
            sound = searched.status in (Status.OK, Status.TARGET_MISSED)
            if sound or found[at].pf * run.n < (ONE_BY_ONE.failures if searched.pf else 0.5):
                found[at] = searched
        return found

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        """The evidence says nothing of the record, so each record's `pf` is conditional on it."""

        def alone(problem: Problem, stream: Stream, calls: int) -> Plan:
            return self._auto(problem.meter.calls + calls).plan_given_evidence(problem, stream)  # it reads the meter

        found = []
        for done, limit in enumerate(problem.limits):
            calls = (self.max_evals - problem.meter.calls) // (len(problem.limits) - done)
            found.append((yield from one_by_one(alone, problem, stream, limit, calls, self.target_cov)))
        return found

    def _is_met(self, counted: Estimate) -> bool:
        return counted.pf > 0 and bool(counted.extras["pf_sampling_sd"] <= self.target_cov * counted.pf)

    def _can_search(self, problem: Problem) -> bool:
        left = self.max_evals - self.max_evals // COUNTING.one_in
        share = left // (_count(problem) * len(problem.limits))
        learns = share >= ONE_BY_ONE.to_learn and self._auto(share).learns(problem)
        return bool(problem.dim and (share >= ONE_BY_ONE.to_sample or learns))

    def _auto(self, calls: int) -> Estimator:
        return estimator_class("auto").model_validate(
            {"target_cov": self.target_cov, "max_evals": calls, "parallel": self.parallel}
        )

    def _alone(self, problem: Problem, stream: Stream, calls: int) -> Plan:
        return self._auto(calls).plan(problem, stream)
