"""Subset simulation writes `pf` as a product of conditional probabilities, each from a level of Markov chains."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from relstudy.algorithms import by_variable, posterior_levels, radial_check, sampling, steepness_check
from relstudy.algorithms.hidden_regions import scouts
from relstudy.algorithms.levels import moves, variance
from relstudy.algorithms.levels.estimates import CHAIN_CHECKS, estimates
from relstudy.algorithms.levels.failing import with_failing
from relstudy.algorithms.levels.run import SubsetRun, run_levels
from relstudy.algorithms.levels.tuning import SIZING
from relstudy.algorithms.mode_check import checked_by_modes
from relstudy.algorithms.posterior.learning import Updated, on_one_scale
from relstudy.algorithms.strata.stratified import stratified
from relstudy.errors import Mistake, Slip
from relstudy.estimate import MODE_PF, Estimate, Quantity, Status
from relstudy.plan import Array, Plan, Problem, Steps, Stream, affordable
from relstudy.settings import NUMERIC, Count, Fraction, Numbers, whole
from relstudy.system import memory

_SAMPLES = 1000
# Under max_evals, the first run towards a target is small enough for `_FITTED_LEVELS` levels. Without a target, the
# default samples are cut in the same way if the calls would not pay for `_FEWEST_LEVELS` levels of them.
_FEWEST_LEVELS, _FITTED_LEVELS = 2, 6
_OPEN_BUDGET = 100_000  # samples per level, where only target_cov is given
_MOST_NUMBERS = 2e8  # samples × variables; a level is held in memory
_FIRST_LEVEL, _LATER_LEVELS = (56, 16), (130, 32)  # bytes for each sample, and for each of its variables
_FARTHEST = 30.0  # of a shift; beyond it the weights underflow
_LEVEL = ("subset_level",)
_Check = Callable[[Problem, Stream, SubsetRun, list[Estimate], Array | None], Steps[list[Estimate]]]


class Subset(sampling.Random):
    """Subset simulation."""

    samples: Annotated[int, PlainValidator(whole(2, 1e8)), NUMERIC] | None = None
    """Samples per level, 1000 by default; with `target_cov`, the most (then 1e5 by default)."""
    p0: Fraction = 0.1
    """The share of each level's samples that start the next level."""
    levels: Count | None = None
    """The most levels to run, the first included. By default, as many as needed."""
    sampler: moves.SamplerName = "conditional"
    """How a level is filled. `crossover` is biased, and is there to reproduce the paper."""
    shift: dict[str, Numbers] | None = None
    """Moves the sampling density by this many standard deviations in the named variables."""
    cross_check: bool | None = None
    """Look for failure regions that `g` does not lead to, in some hundreds of calls. By default it is on."""

    algorithms = (
        "by_variable",
        "hidden_regions",
        "levels",
        "mode_check",
        "posterior",
        "posterior_levels",
        "radial_check",
        "sampling",
        "steepness_check",
        "strata",
    )
    corrected_for = frozenset({"discrete", "switches", "black box", "parallel"})
    curve = True
    takes_evidence = frozenset({"holds", "measured"})
    budget = sampling.Random.budget | {"levels", "cross_check"}
    quantities = (
        Quantity("level_threshold", "response or g that bounds each level's subset", _LEVEL, per_threshold=False),
        Quantity("level_probability", "probability of each level's subset", _LEVEL, per_threshold=False),
        Quantity("level_acceptance", "share of each level's steps that were taken", _LEVEL, per_threshold=False),
        *CHAIN_CHECKS,
        Quantity("scout_pf_low", "lower bound of the failure probability from separate samples"),
        MODE_PF,
    )

    def check(self, problem: Problem) -> Iterator[Mistake]:
        if self._most_samples(problem) * problem.dim > _MOST_NUMBERS:
            yield Mistake(
                f"a level of {self.samples:,} samples of {problem.dim} variables would not fit in memory",
                f"Use at most {_MOST_NUMBERS / problem.dim:.2g}, and add replicates.",
                "samples",
            )
        elif self.samples and self.target_cov is None:  # with a target, a far smaller run may be enough
            first, later = (self.samples * (own + each * problem.dim) for own, each in (_FIRST_LEVEL, _LATER_LEVELS))
            remedy = "Use fewer, and add replicates."
            if lack := memory.shortage(first):
                yield Mistake(f"a level of {self.samples:,} samples needs at least {lack}", remedy, "samples")
            elif self.levels != 1 and (lack := memory.shortage(later)):
                yield Slip(f"several levels of {self.samples:,} samples need about {lack}", remedy, "samples")
        for name in ("shift", "sampler") if problem.evidence else ():
            if getattr(self, name) != type(self).model_fields[name].default:
                yield Mistake("cannot be used with [evidence]", "Remove it, or give the method evidence = false.", name)
        try:
            self._shift(problem)
        except Mistake as mistake:
            yield mistake.under("shift")

    @property
    def open_ended(self) -> bool:
        return self.samples is None and self.target_cov is not None

    def calls(self, problem: Problem) -> float:
        typical = math.ceil(math.log(1e-5) / math.log(self.p0))
        calls = self._most_samples(problem) * min(self.levels or typical, typical)
        if problem.evidence:
            return calls + posterior_levels.usual_extra_calls(problem)
        return calls + scouts.count() * scouts.wanted(self.cross_check, problem)

    @stratified()
    @checked_by_modes(guided=True)
    def plan(self, problem: Problem, stream: Stream) -> Plan:
        return self._sized(problem, partial(self._run, problem, stream))

    def plan_given_evidence(self, problem: Problem, stream: Stream) -> Plan:
        return on_one_scale(problem, partial(self._given_evidence, stream))

    def _given_evidence(self, stream: Stream, problem: Problem) -> Steps[list[Estimate]]:
        posterior = yield from Updated.learned(problem, stream.child("posterior"))
        summary, bounds = (yield from posterior.summary()), None

        def run(samples: int) -> Steps[list[Estimate]]:
            steps = posterior_levels.subset_run(posterior, stream.child(samples), samples, self.p0, self.levels)
            return _with_levels(problem, *(yield from steps))

        found = yield from self._sized(problem, run)
        if self.cross_check is not False:
            steps = posterior_levels.lower_bounds(posterior, stream.child("check"))
            bounds = yield from affordable(problem, steps, scouts.CHECK)
        for at, least in enumerate(bounds or ()):
            found[at] = posterior_levels.checked(found[at], least, "Use auto.").adding(scout_pf_low=least)
        return list(map(summary.described, found))

    def _sized(self, problem: Problem, run: Callable[[int], Steps[list[Estimate]]]) -> Steps[list[Estimate]]:
        """Does a `run` with some number of samples per level, and with a target as many as it takes."""
        left, meter = self._most_samples(problem), problem.meter
        if self.target_cov is None:
            if self.samples is None and meter.left < _FEWEST_LEVELS * _SAMPLES:
                left = max(int(meter.left) // _FITTED_LEVELS, 2)
            return (yield from run(left))
        # Each run only sizes the next, which starts afresh; so the result is that of one plain run.
        samples = _SAMPLES if left >= SIZING.first_fits * _SAMPLES else left
        before, samples = meter.calls, max(int(min(samples, meter.left / _FITTED_LEVELS)), 2)
        found = yield from run(samples)
        while True:
            left -= samples
            shortfall = max(self._shortfall(estimate, self.target_cov) for estimate in found)
            if shortfall <= 1 or left <= samples:
                return [sampling.against_target(estimate, self.target_cov) for estimate in found]
            # The next run may need a level more than this one.
            levels = len(found[0].extras["level_probability"])
            fitting = meter.left * samples / max(meter.calls - before, 1) * levels / (levels + 1)
            last, samples = samples, math.ceil(min(samples * max(SIZING.margin * shortfall, SIZING.least_growth), left))
            samples, before = int(min(samples if SIZING.later_fits * samples <= left else left, fitting)), meter.calls
            larger = samples > last and (yield from sampling.optional(problem, run(samples)))
            if not larger:
                meter.undone.setdefault(Status.TARGET_MISSED, "the runs")
                return [sampling.against_target(estimate, self.target_cov, "max_evals") for estimate in found]
            found = larger

    def _run(self, problem: Problem, stream: Stream, samples: int) -> Steps[list[Estimate]]:
        stream, shift = stream.child(samples), self._shift(problem)
        run = yield from run_levels(
            problem, stream, samples, self.p0, most=self.levels, sampler=self.sampler, shift=shift, keep_u=False
        )
        found = with_failing(problem, run, estimates(problem, run), shift)
        if self.sampler == "crossover":
            advice = 'Crossover as printed ignores the density, and is biased. Use sampler = "crossover-mh".'
            found = [estimate.flagged(Status.UNRELIABLE, advice) for estimate in found]
        else:
            wanted = scouts.wanted(self.cross_check, problem)
            checks: dict[str, _Check] = {"scouts": partial(radial_check.cross_check, closely=wanted)}
            if wanted:
                checks["hidden"] = steepness_check.cross_check
            for name, check in checks.items():
                steps = check(problem, stream.child(name), run, found, shift)
                found = (yield from affordable(problem, steps, scouts.CHECK)) or found
        return _with_levels(problem, run, found)

    def _most_samples(self, problem: Problem) -> int:
        if self.samples or self.target_cov is None:
            return self.samples or _SAMPLES
        return min(_OPEN_BUDGET, int(_MOST_NUMBERS / max(problem.dim, 1)))

    def _shift(self, problem: Problem) -> Array | None:
        if not self.shift:
            return None
        shift = by_variable.by_row(problem, problem.space.latent_names, self.shift, np.zeros(problem.dim))
        if (length := math.hypot(*shift)) > _FARTHEST:
            raise Mistake(f"is {length:.3g} standard deviations long", "Give it in standard deviations, such as -1.")
        return shift if length else None

    def _shortfall(self, estimate: Estimate, target_cov: float) -> float:
        """Returns how many times more samples it seems to take to reach the target, and to pass the checks."""
        if estimate.pf == 0:
            return SIZING.if_none_failed if estimate.status is Status.NO_FAILURES else 0.0
        doubted = estimate.status is Status.UNRELIABLE and self.sampler != "crossover"
        return float(max((estimate.sd / estimate.pf / target_cov) ** 2, SIZING.if_doubted * doubted))


def _with_levels(problem: Problem, run: SubsetRun, found: list[Estimate]) -> list[Estimate]:
    levels = run.levels
    found[0] = found[0].adding(
        level_threshold=problem.in_model_units(np.array([math.nan, *(level.bound for level in levels[1:])])),
        level_probability=np.array([1.0, *(min(variance.share(level, level.kept)[0], 1.0) for level in levels[:-1])]),
        level_acceptance=np.array([level.acceptance for level in levels]),
    )
    return found
