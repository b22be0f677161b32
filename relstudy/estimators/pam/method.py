"""The pseudo-analytical method: Hoshiya and Maruyama, "Estimation of first passage probabilities by pseudo analytical
method".

A Kalman filter of the statistically linearised system follows each simulated wave, and sees it every STEP steps. Its
normal law gives a hazard at each step, and so the wave's probability `1 − Π(1 − hazard)`; `pf` is their mean.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from relstudy.errors import Mistake, nearest
from relstudy.estimate import Z95, Estimate, Quantity, Status
from relstudy.estimators.mc import binomial
from relstudy.estimators.pam import pilot
from relstudy.estimators.pam.waves import FirstVariance, Waves, system_of
from relstudy.estimators.sampling import HISTORY, Sampled, Sampling, sample
from relstudy.plan import Plan
from relstudy.problem import Problem
from relstudy.settings import NUMERIC, Count, NotNegative, or_word, whole
from relstudy.state_space import StateSpace
from relstudy.streams import Stream

_OBSERVATION_VARIANCE = 1e-10
_FEW_WAVES = 10
_BATCH = 500  # waves, whose laws then stay in the processor's cache
_PATH_NUMBERS = 2**22
_BIAS = (
    "The interval leaves out PAM's bias: often a factor of 2, and in the far tail at times orders of magnitude either "
    "way. Confirm with subset."
)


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

    curve: ClassVar[bool] = True
    quantities: ClassVar[tuple[Quantity, ...]] = (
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
            remedy = "Remove g and response, and give the states barriers; or use subset or mc."
            yield Mistake("pam takes only the response passage", remedy)
        if mistake := system.why_not_additive():
            yield mistake
        for name in self.observe or ():
            if name not in system.states:
                yield Mistake("is not a state", nearest(name, system.states), f"observe.{name}")

    def calls(self, problem: Problem) -> float:
        piloting = pilot.SAMPLES + pilot.WAVES * len(self.pilot_steps) if self.step == "pilot" else 0
        return self.most_samples + piloting

    def plan(self, problem: Problem, stream: Stream) -> Plan:
        system = system_of(problem)
        observe = dict.fromkeys(system.states, _OBSERVATION_VARIANCE) if self.observe is None else self.observe
        observed = tuple((i, observe[name]) for i, name in enumerate(system.states) if name in observe)
        steps = self.pilot_steps if self.step == "pilot" else (self.step,)
        waves = Waves(stream, problem.limits, steps[0], self.scheme == "exact", observed)
        path = len(system.states) * (len(system.times) // min(steps) + 1)
        batch = max(min(_BATCH, problem.batch, _PATH_NUMBERS // path), 1)
        trial = None
        if self.step == "pilot":
            trial = yield from pilot.choose_step(problem, waves, steps, batch)
            waves = replace(waves, every=trial.step)

        run = yield from sample(waves, self.most_samples, batch, self.target_cov)
        (variance,) = yield [FirstVariance(waves)]

        labels: dict[str, Any] = {"state": list(system.states), "time": system.times.round(12).tolist()}
        estimates = []
        for k in range(len(problem.limits)):
            estimate = _estimate(problem, waves, run, k).adding(conditional_variance=variance)
            if trial:
                labels["pilot_step"] = list(steps)
                estimate = estimate.adding(chosen_step=trial.step, pilot_epsilon=trial.scores)
                estimate = estimate.adding(level_epsilon=trial.errors[k]).flagged(Status.OK, trial.message)
            estimates.append(replace(run.finish(estimate, k), labels=labels))
        return estimates


def _estimate(problem: Problem, waves: Waves, run: Sampled, k: int) -> Estimate:
    n, totals = run.n, waves.totals(run.total)
    pf, sd = (float(moment[k]) for moment in waves.moments(run.total, n))
    effective = float(waves.effective(run.total)[k])
    extras = {"wave_sd": sd * math.sqrt(n), "effective_waves": effective, "counted_pf": totals.failures[k] / n}
    if not pf:
        return binomial(0, n).adding(**extras)
    # The waves' probabilities are skewed to the right, so the interval is symmetric in log pf.
    factor = math.exp(Z95 * sd / pf)
    certain = max(pf - float(totals.invalid[k]) / n, 0.0) if problem.model.invalid == "bounds" else pf
    message = _BIAS
    if effective < min(_FEW_WAVES, n / 2):
        message = (
            f"A few waves carry the estimate (in effect {effective:.1f} of {n:,}), so it may be far too low, and its "
            f"error too small. Raise step or samples. {message}"
        )
    return Estimate(pf, sd, certain / factor, min(pf * factor, 1.0), n, Status.APPROXIMATE, message, extras=extras)
