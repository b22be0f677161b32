"""An estimator states a method's settings, what it can serve, and its plans."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import StrictBool, model_validator

from relstudy.errors import Mistake
from relstudy.estimate import Quantity
from relstudy.plan.steps import Plan
from relstudy.problem import Evidence, Problem
from relstudy.revisions import revisions_of
from relstudy.settings import Count, Settings
from relstudy.streams import Stream


class Estimator(Settings, ABC):
    """An estimator is a method with its settings. A tuple field takes a list; other lists become dimensions."""

    revision: ClassVar[int] = 1
    """Raise it when a change to the method's own code corrects its results."""
    algorithms: ClassVar[tuple[str, ...]] = ()
    """The method imports these parts of `algorithms/`, so their revisions renew its cells too."""
    asks_for: ClassVar[tuple[str, ...]] = ()
    """Its plan may yield a `CellAt` for these kinds of method. Their revisions renew its cells too."""
    corrected_for: ClassVar[frozenset[str]] = frozenset()
    """A correction concerns only problems with these `Problem.features`, so it renews only their cells."""
    has_pf: ClassVar[bool] = True
    """If true, its results are `Estimate`s. Otherwise they hold only its `quantities`."""
    curve: ClassVar[bool] = False
    """If true, one run serves all thresholds."""
    replicated: ClassVar[bool] = True
    """If false, the method ignores `replicates` and the study's seed."""
    budget: ClassVar[frozenset[str]] = frozenset(
        {"samples", "target_cov", "max_evals", "keep_samples", "sensitivities"}
    )
    """These settings do not name the stream, so changing them keeps the samples already drawn."""
    counts_of_draws: ClassVar[tuple[str, ...]] = ("samples", "divisions")
    """These settings count things that cost a call at least, so they may not be above `max_evals`."""
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    added_later: ClassVar[frozenset[str]] = frozenset()
    """These quantities are newer than the method. Each is left out of a study that uses its name for something else."""
    serves_time: ClassVar[bool] = False
    """If true, the method has a `plan_over_time`."""
    takes_evidence: ClassVar[frozenset[str]] = frozenset()
    """`plan_given_evidence` serves these sorts of evidence: `holds`, and `measured`."""

    max_evals: Count | None = None
    """The most model calls of one cell, those of searches and checks included."""
    evidence: StrictBool = True
    """Set it to false to ignore `[evidence]`, for a comparison."""

    @classmethod
    def takes(cls, evidence: Evidence) -> bool:
        sorts = {"holds": evidence.has_holds, "measured": evidence.readings}
        return all(sort in cls.takes_evidence for sort, present in sorts.items() if present)

    @property
    def call_limit(self) -> float:
        """The runner holds the plan to so many calls. A method with a default `max_evals` keeps to that by itself."""
        return self.max_evals if self.max_evals and not type(self).model_fields["max_evals"].default else math.inf

    @model_validator(mode="after")
    def _draws_fit(self) -> Self:
        for name in self.counts_of_draws:
            if isinstance(count := getattr(self, name, None), int) and count > self.call_limit:
                cause = f"must be at most max_evals, which is {self.call_limit:,}, got {count:,}"
                raise Mistake(cause, "Lower it, or raise max_evals.", name)
        return self

    @classmethod
    def revisions(cls) -> dict[str, int]:
        """Returns the raised revisions of the shared code that the method runs, which enter its cells' keys."""
        return revisions_of(cls.algorithms)

    @property
    def keep(self) -> int:
        """The runner stores up to this many failing samples, and as many others."""
        return 0

    @property
    def wants_sensitivities(self) -> bool:
        return False

    @property
    def shared_across(self) -> tuple[str, ...]:
        """The cells that differ only in these swept parameters share their work, and see it in `Problem.family`."""
        return ()

    def new_plan_for(self, problem: Problem) -> str:
        """Names a better plan that the method has gained for this problem. That renews its cell, unless it is `ok`."""
        return ""

    def learns(self, problem: Problem) -> bool:
        """Says whether it begins with a surrogate, whose fitting takes seconds however cheap the calls."""
        return False

    @property
    def open_ended(self) -> bool:
        """If true, only a target ends it, and `calls` is a ceiling that says nothing of the time left."""
        return False

    def runs_on(self, problem: Problem) -> bool:
        """Without a random variable, one call gives `pf` exactly, and the runner makes it in place of the plan."""
        return bool(problem.dim or problem.time or self.asks_for or not self.has_pf)

    def check(self, problem: Problem) -> Iterator[Mistake]:
        """Yields the mistakes that show only beside the problem. It runs at every point, and calls no model."""
        yield from ()

    @abstractmethod
    def calls(self, problem: Problem) -> float:
        """Returns about how many model calls a cell costs, for `relstudy check` and the time left."""

    @abstractmethod
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        """Raises `CellError` if the cell cannot be computed."""

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        """The runner takes this plan for a problem with evidence, if the method `takes` that."""
        raise NotImplementedError

    def plan_over_time(self, problem: Problem, stream: Stream) -> Plan:
        """The runner takes this plan for a problem with a timeline, with or without evidence."""
        raise NotImplementedError

    def calls_over_time(self, problem: Problem) -> float:
        """This stands in for `calls` where the problem has a timeline."""
        return self.calls(problem)

    def check_over_time(self, problem: Problem) -> Iterator[Mistake]:
        """This stands in for `check` where the problem has a timeline."""
        yield from ()


class WithSensitivities(Estimator):
    """Such a method can hand on its failures, from which the runner reads which variables matter."""

    sensitivities: StrictBool = False
    """Also give the derivatives of β by each mean and sd, and each variable's index of failing, at no further calls."""

    @model_validator(mode="after")
    def _has_a_probability(self) -> Self:
        if self.sensitivities and not self.has_pf:
            raise Mistake("applies only to a method that gives a failure probability", "Remove it.", "sensitivities")
        return self

    @property
    def wants_sensitivities(self) -> bool:
        return self.sensitivities
