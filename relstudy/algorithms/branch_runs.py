"""A design point says little about a branch whose condition is flat, or can be met in countless ways.

`max(wind) > 40 and max(snow) > 2` has a design point for each pair of years, and each alone looks negligible. Such a
branch gets a short run of subset simulation of its own, which gives its probability and some of its failures.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from relstudy.algorithms import Rule
from relstudy.algorithms.design_points import find
from relstudy.algorithms.levels.estimates import estimates
from relstudy.algorithms.levels.run import run_levels
from relstudy.algorithms.modes.find import BranchFailures, InternalModes, internal_modes
from relstudy.algorithms.modes.view import OneMode
from relstudy.algorithms.system_points import corners_for_sampling, system_points
from relstudy.algorithms.views import within
from relstudy.gates import Gate
from relstudy.plan import Problem, Steps, Stream

# So many branches get a run, with these settings. One that has no design points matters if it has this share of the
# probability beyond the others' planes.
_RUNS = Rule(most=6, samples=1000, p0=0.2, levels=16, matters=0.005)


def modes_for_sampling(problem: Problem, limit: float = 0.0) -> Steps[InternalModes]:
    """Returns the internal modes. A system that is a formula always has them on one scale, and gets its corners."""
    modes = yield from _on_one_scale(problem, limit)
    if not (modes.balanced and isinstance(problem.model.system, Gate)):
        return modes
    found = yield from system_points(problem, modes.balanced, modes.by_owner(problem))
    return replace(modes, corners=found.points, failures=())  # a branch that fails its mode need not fail the system


def _on_one_scale(problem: Problem, limit: float) -> Steps[InternalModes]:
    """Returns the internal modes, with those that were run on the scale of their own probability."""
    modes = yield from internal_modes(problem, limit, named=isinstance(problem.model.system, Gate))
    for mode, owner, typical, described in modes.unsettled[: _RUNS.most]:
        assert modes.balanced is not None
        view = OneMode(modes.balanced.opened, (mode,), limit)
        stream = Stream.named("branch", view.key)
        steps = run_levels(
            view.of(problem), stream, _RUNS.samples, _RUNS.p0, most=_RUNS.levels, searching=True, keep_u=False
        )
        run = yield from within(view, steps)
        last, [estimate] = run.levels[-1], estimates(view.of(problem), run)
        if (failing := (last.g <= 0) & ~last.invalid).any():
            balanced = modes.balanced.with_scale(mode, owner, typical / max(-float(ndtri(estimate.pf)), 1))
            found = BranchFailures(
                last.u[:, failing], last.probability * float(failing.mean()), estimate.low, described
            )
            modes = replace(modes, balanced=balanced, failures=(*modes.failures, found))
    return modes


def find_for_sampling(problem: Problem) -> Steps[find.DesignPoints]:
    """Searches thoroughly for design points, as a sampler needs it, and starts from those of the internal modes."""
    modes = yield from _on_one_scale(problem, 0.0)
    if modes.balanced and isinstance(problem.model.system, Gate):
        found = yield from corners_for_sampling(problem, modes.balanced, modes.by_owner(problem))
    elif modes.balanced and problem.model.system == "parallel":
        # The named modes must fail together, so their own design points say little.
        found = yield from within(modes.balanced, find.find_for_sampling(modes.balanced.of(problem)))
    else:
        found = yield from find.find_for_sampling(problem, modes.by_owner(problem))
    enough = _RUNS.matters * sum(ndtr(-point.beta) for point in found.points)
    for branch in (each for each in modes.failures if each.pf > enough and not each.described):
        place = problem.described(branch.u[:, np.square(branch.u).sum(axis=0).argmin()])
        return replace(
            found, doubt=f"No design points describe a branch that fails, as at {place}. Use auto or subset."
        )
    return replace(found, doubt=modes.doubt)
