"""`statistics` gives the means, spreads and quantiles of a model's outputs, and what their variance comes from."""

from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, StrictBool

from relstudy.algorithms.statistics import emulated, outputs, results, sampled
from relstudy.algorithms.statistics.tuning import EMULATING, POOR
from relstudy.errors import Mistake, OutOfCalls
from relstudy.estimate import Status
from relstudy.plan import Estimator, Plan, Problem, Stream
from relstudy.settings import NUMERIC, Fraction, Settings, whole

Item = TypeVar("Item")
_USUAL_SAMPLES = 10_000
_MOST_SAMPLES = 1e10  # which the Sobol' sequences have room for


def _as_list(raw: Any) -> Any:
    return [raw] if isinstance(raw, str | float | int) else raw


def _distinct(items: tuple[Item, ...]) -> tuple[Item, ...]:
    if not items:
        raise Mistake("is an empty list", "Give at least one, or leave the key out.")
    if twice := [item for at, item in enumerate(items) if item in items[:at]]:
        raise Mistake(f"has {twice[0]!r:.60} twice", "Give each only once.")
    return items


class AskedOutputs(Settings):
    """The study reads this setting first, since it decides what the model computes."""

    of: Annotated[tuple[str, ...], BeforeValidator(_as_list), AfterValidator(_distinct)] = ()
    """The outputs, definitions, variables or modes to describe; by default the response, or g."""


class Statistics(AskedOutputs, Estimator):
    """Means, standard deviations, quantiles, a histogram and Sobol indices of a model's outputs."""

    samples: Annotated[int, PlainValidator(whole(2, _MOST_SAMPLES)), NUMERIC] | None = None
    """How many samples to draw; by default 10,000, or fewer if `max_evals` does not pay for those."""
    quantiles: Annotated[tuple[Fraction, ...], BeforeValidator(_as_list), AfterValidator(_distinct)] = (0.05, 0.5, 0.95)
    """The probabilities of the quantiles."""
    sobol: StrictBool = False
    """Also give first-order and total Sobol indices. With k groups of variables, a sample then takes k + 2 calls."""

    algorithms = ("statistics",)
    has_pf = False
    budget = Estimator.budget | {"of", "quantiles", "sobol"}
    quantities = results.QUANTITIES

    def _each(self, problem: Problem) -> int:
        return outputs.calls_per_sample(outputs.groups_mixed(problem, self.sobol))

    def _samples(self, problem: Problem, spent: int = 0) -> int:
        """Returns how many samples are wanted, or as many as the calls that are left pay for."""
        wanted = self.samples or _USUAL_SAMPLES
        return wanted if self.max_evals is None else min(wanted, (self.max_evals - spent) // self._each(problem))

    def _surrogate_calls(self, problem: Problem) -> int:
        """Returns 0 where it samples."""
        samples = self._samples(problem)
        if self.max_evals is None or samples == self.samples or samples >= EMULATING.below:
            return 0
        calls: int = min(self.max_evals, EMULATING.calls)
        return calls if emulated.can_learn(problem, calls) else 0

    def learns(self, problem: Problem) -> bool:
        return bool(self._surrogate_calls(problem))

    def calls(self, problem: Problem) -> float:
        return self._surrogate_calls(problem) or self._samples(problem) * self._each(problem)

    def most_calls(self, problem: Problem) -> float:
        """Sampling may follow a poor surrogate."""
        calls = self._surrogate_calls(problem)
        samples = self._samples(problem, calls)
        return calls + samples * self._each(problem) * (not calls or samples >= POOR.samples)

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        probabilities = np.array(self.quantiles)
        if calls := self._surrogate_calls(problem):
            result = yield from emulated.by_surrogate(problem, stream, calls, probabilities, self.sobol)
            if result.status is not Status.UNRELIABLE or self._samples(problem, calls) < POOR.samples:
                return [result]
        if (samples := self._samples(problem, calls)) < 2:
            raise OutOfCalls
        if self.samples and samples < self.samples:
            problem.meter.undone[Status.TARGET_MISSED] = "the sampling"
        return [(yield from sampled.by_sampling(problem, stream, samples, probabilities, self.sobol))]
