"""A small pilot chooses STEP as the paper does, by `ε = 100·(log Pf_PAM − log Pf_MC)/log Pf_MC` (equation 34)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstudy.algorithms.pam.tuning import PILOT
from relstudy.algorithms.pam.waves import Waves
from relstudy.errors import CellError
from relstudy.keys import keyed
from relstudy.plan import Array, Blocks, Job, Problem, Schedule, Steps, Stream


@keyed("Responses", "stream", "size", algorithm="pam")
@dataclass(frozen=True)
class Responses(Job):
    """This job gives `g` at Monte Carlo samples."""

    stream: Stream
    size: int

    @property
    def searching(self) -> bool:
        return True

    def calls(self) -> float:
        return self.size

    most_calls = calls

    def run(self, problem: Problem) -> Any:
        return problem.evaluate(self.stream.normals(problem.dim, self.size)).g


@dataclass(frozen=True)
class Pilot:
    step: int
    scores: Array  # each candidate's mean |ε|
    errors: Array  # ε as (limits, candidates); NaN at the limits that the pilot could not judge
    message: str


def choose_step(problem: Problem, waves: Waves, candidates: Sequence[int], batch: int) -> Steps[Pilot]:
    """Every candidate follows the same waves, so that luck does not choose among them."""
    stream = waves.stream.child("pilot")
    sizes = {at: min(problem.batch, PILOT.samples - at) for at in range(0, PILOT.samples, problem.batch)}
    g = np.concatenate((yield [Responses(stream.child("mc", at), size) for at, size in sizes.items()]))
    limits = np.array(waves.limits)
    judged = _can_judge(g, limits)
    levels = limits[judged]
    if not judged.any():
        levels = np.sort(g)[np.subtract(PILOT.fallback_failures, 1)]
        levels = levels[_can_judge(g, levels)]
    if not len(levels):
        raise CellError("The pilot's responses are invalid or all alike, so it cannot choose. Give step a number.")
    counted = np.mean(g <= levels[:, None], axis=1)
    samplers = [replace(waves, stream=stream, limits=tuple(levels.tolist()), every=step) for step in candidates]
    size = max(size for size in range(1, min(batch, PILOT.waves) + 1) if PILOT.waves % size == 0)
    results = yield [Blocks(sampler, Schedule.of(size), range(PILOT.waves // size)) for sampler in samplers]
    pf = np.array([samplers[0].moments(samplers[0].fold(None, rows), PILOT.waves)[0] for rows in results])
    epsilon = 100 * (np.log(np.maximum(pf, 1e-300)) / np.log(counted) - 1)
    scores = np.abs(epsilon).mean(axis=1)
    step = candidates[int(scores.argmin())]
    errors = np.full((len(limits), len(candidates)), np.nan)
    if judged.any():
        errors[judged] = epsilon.T
    shown = ", ".join(f"{-level:.3g}" for level in levels)
    return Pilot(step, scores, errors, f"The pilot chose step = {step}, judging by the levels {shown}.")


def _can_judge(g: Array, limits: Array) -> Any:
    """ε divides by log Pf_MC, so it needs some safe samples as well as some failures."""
    failures = np.sum(g <= limits[:, None], axis=1)
    return np.isfinite(limits) & (np.minimum(failures, len(g) - failures) >= PILOT.fewest_failures)
