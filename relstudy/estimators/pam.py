"""The pseudo-analytical method is from Hoshiya and Maruyama, "Estimation of first passage probabilities by pseudo
analytical method".

A Kalman filter of the statistically linearised system follows each simulated wave, and sees it every STEP steps. Its
normal law gives a hazard at each step, and so the wave's probability `1 − Π(1 − hazard)`; `pf` is their mean.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from relstudy.algorithms.pam import pilot
from relstudy.algorithms.pam.tuning import BLOCK, FILTER, PILOT
from relstudy.algorithms.pam.waves import FirstVariance, Waves, estimate_at, system_of
from relstudy.algorithms.sampling import HISTORY, Sampling, sample_within
from relstudy.errors import Mistake, nearest
from relstudy.estimate import Quantity, Status
from relstudy.plan import Plan, Problem, Stream
from relstudy.settings import NUMERIC, Count, NotNegative, or_word, whole
from relstudy.state_space import StateSpace


class Pam(Sampling):
    """The pseudo-analytical method, for the first passage of a dynamic model. `samples` counts waves."""

    step: Annotated[int | Literal["pilot"], or_word("pilot", whole(1)), NUMERIC] = "pilot"
    """The time steps from one observation to the next, or "pilot" to choose among `pilot_steps`."""
    pilot_steps: tuple[Count, ...] = (10, 25, 50, 100)
    """The candidates for `step = "pilot"`."""
    scheme: Literal["exact", "euler"] = "exact"
    """How the linearised system is advanced over a time step. The paper uses "euler", which adds energy."""
    observe: dict[str, NotNegative] | None = None
    """The observed states, each with the variance of its observation noise. By default all of them, at 1e-10."""

    algorithms = ("pam", "sampling")
    curve = True
    quantities = (
        *HISTORY,
        Quantity("wave_sd", "standard deviation of the waves' probabilities"),
        Quantity("effective_waves", "number of waves that carry the estimate"),
        Quantity("counted_pf", "share of the same waves that failed"),
        Quantity("conditional_variance", "conditional variance of the first wave", ("state", "time"), False),
        Quantity("chosen_step", "time steps between observations, chosen by the pilot", per_threshold=False),
        Quantity("pilot_epsilon", "mean size of the pilot's error index, in percent", ("pilot_step",), False),
        Quantity("level_epsilon", "the pilot's error index at this threshold, in percent", ("pilot_step",)),
    )

    @model_validator(mode="after")
    def _has_candidates(self) -> Self:
        if not self.pilot_steps or len(set(self.pilot_steps)) < len(self.pilot_steps):
            raise Mistake("must be a list of different steps", "Write one, such as [10, 25, 50].", "pilot_steps")
        return self

    def check(self, problem: Problem) -> Iterator[Mistake]:
        system = problem.model.source
        if not isinstance(system, StateSpace):
            yield Mistake("pam needs the state equations of [model.dynamics]", "For this model use subset, auto or mc.")
            return
        if not problem.model.has_response or problem.model.result.strip() != "passage":
            yield Mistake(
                "pam takes only the response passage",
                "Remove g and response, and give the states barriers; or use subset or mc.",
            )
        if mistake := system.why_not_additive():
            yield mistake
        for name in self.observe or ():
            if name not in system.states:
                yield Mistake("is not a state", nearest(name, system.states), f"observe.{name}")

    def calls(self, problem: Problem) -> float:
        piloting = PILOT.samples + PILOT.waves * len(self.pilot_steps) if self.step == "pilot" else 0
        return self.most_samples + piloting

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        system = system_of(problem)
        observe = dict.fromkeys(system.states, FILTER.observation_variance) if self.observe is None else self.observe
        observed = tuple((i, observe[name]) for i, name in enumerate(system.states) if name in observe)
        steps = self.pilot_steps if self.step == "pilot" else (self.step,)
        waves = Waves(stream, problem.limits, steps[0], self.scheme == "exact", observed)
        path = len(system.states) * (len(system.times) // min(steps) + 1)
        batch = max(min(BLOCK.waves, problem.batch, BLOCK.path_numbers // path), 1)
        trial = None
        if self.step == "pilot":
            trial = yield from pilot.choose_step(problem, waves, steps, batch)
            waves = replace(waves, every=trial.step)

        run = yield from sample_within(problem, waves, self.most_samples, self.target_cov, batch=batch)
        (variance,) = yield [FirstVariance(waves)]

        labels: dict[str, Any] = {"state": list(system.states), "time": system.times.round(12).tolist()}
        estimates = []
        for k in range(len(problem.limits)):
            estimate = estimate_at(problem, waves, run, k).adding(conditional_variance=variance)
            if trial:
                labels["pilot_step"] = list(steps)
                estimate = estimate.adding(chosen_step=trial.step, pilot_epsilon=trial.scores)
                estimate = estimate.adding(level_epsilon=trial.errors[k]).flagged(Status.OK, trial.message)
            estimates.append(replace(run.finish(estimate, k), labels=labels))
        return estimates
