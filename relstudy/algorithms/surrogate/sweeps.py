"""One surrogate serves all thresholds of a problem, and all points of a sweep that share it.

The swept parameters are further inputs of the processes. Every sharing cell runs the same plan, whose jobs are equal
and so computed once, and keeps the slices that are its own.
"""

from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from relstudy.algorithms.surrogate.emulator import Slice
from relstudy.algorithms.surrogate.learning import Learner
from relstudy.algorithms.surrogate.tuning import LIMITS, MANY_DISCRETE
from relstudy.algorithms.surrogate.verdict import estimates_of
from relstudy.estimate import Estimate, Status
from relstudy.plan import Problem, Steps, Stream
from relstudy.problem import Array
from relstudy.settings import NUMERIC, whole

Parallel = Annotated[int, PlainValidator(whole(1, 256)), NUMERIC]


def can_vouch_for(problem: Problem) -> bool:
    return problem.dim <= LIMITS.variables and len(problem.space.discrete) < MANY_DISCRETE


def scaled(values: Array) -> Array:
    """Brings a parameter's values to the range -2 to 2, by their logarithms if those are more evenly spaced."""
    options = [values, np.log(values)] if values.min() > 0 else [values]
    options = [4 * (each - each.min()) / (np.ptp(each) or 1) - 2 for each in options]
    return min(options, key=lambda each: round(np.diff(np.unique(each)).max(initial=0), 9))


def estimated(
    problem: Problem, stream: Stream, parallel: int, target_cov: float, max_evals: int
) -> Steps[list[Estimate]]:
    learner, family = Learner(problem, stream, parallel, target_cov, max_evals), problem.family
    if family is None:
        learned = yield from learner.learn([Slice((), limit) for limit in problem.limits])
        return estimates_of(learner, (yield from learner.with_samples(learned)))
    members = family.members
    table = np.array([[*member.parameters.values()] for member in members], float)
    places = [tuple(row) for row in np.transpose([scaled(column) for column in table.T]).tolist()]
    if len({member.model_key for member in members}) == 1:  # only the thresholds differ
        places = [()] * len(members)
    parameters = {at: member.parameters for at, member in zip(places[::-1], members[::-1], strict=True)}
    learner.parameters_at = lambda at: parameters[tuple(at)]
    slices = [Slice(at, limit) for at, member in zip(places, members, strict=True) for limit in member.limits]
    first, count = family.own * len(problem.limits), len(problem.limits)
    learned = (yield from learner.learn(slices))[first : first + count]
    found = estimates_of(learner, (yield from learner.with_samples(learned, first)))
    note = (
        f"The {len(learner.log)} calls are shared by {len(members)} points across {', '.join(members[0].parameters)}."
    )
    return [estimate.flagged(Status.OK, note) for estimate in found]
