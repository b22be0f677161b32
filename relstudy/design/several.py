"""SciPy's optimisers search several parameters on a β that has no noise: the method's own, or else that of FORM.

A sampling method then refines FORM's optimum by `stars`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from relstudy.design import answer, stars
from relstudy.design.answer import Answer
from relstudy.design.guides import ByPlanes
from relstudy.design.objectives import Excesses, LeastCost, LeastMisfit, Objective, Optimum
from relstudy.design.readings import doubts_of
from relstudy.design.replay import Lookup, replayed
from relstudy.design.trials import Effort, Searching, Trials
from relstudy.design.tuning import DIFFERENCES, REGION, STARTS, UNDETERMINED
from relstudy.estimate import Z95, Status
from relstudy.problem import Array


def spread(trials: Trials) -> list[Array]:
    """Returns the first guess, both ends of all bounds, and designs that are spread between them."""
    size = len(trials.names)
    return [
        trials.guess,
        np.ones(size),
        *scipy.stats.qmc.Halton(size, scramble=False).random(1 + STARTS.per_parameter * size),
    ]


def objective_of(trials: Trials, designs: Sequence[Array]) -> Objective:
    if trials.goal.calibrates:
        return LeastMisfit(trials.weights)
    return LeastCost(trials.cost, float(np.ptp([trials.cost(x) for x in designs])) or 1.0)


def optimise(trials: Trials) -> Searching[Answer]:
    designs = [trials.guess] if trials.goal.calibrates else spread(trials)
    objective = objective_of(trials, designs)
    slopes = None
    if not trials.sampled or ByPlanes.suits(trials):
        effort: Effort = "form" if trials.sampled else "full"
        best = yield from _approximate(trials, objective, designs, effort)
        [readings] = yield from trials.read([best.x], effort)
        relevant = [each for each in readings if trials.goal.calibrates or each.excess < REGION.near]
        slopes = yield from replayed(
            lambda look_up: _indices(trials, look_up).slopes(best.x), partial(_excess, trials, effort)
        )
        if not trials.sampled:
            found = Answer(best.x, readings, doubts=doubts_of(relevant))
            if not best.converged:
                finding = "The optimiser did not settle on this design. Narrow the bounds, or give a first guess."
                found = replace(found, doubts=((Status.NOT_CONVERGED, finding), *found.doubts))
            return answer.nowhere(trials, best.x, readings) if best.shortfall else cautioned(trials, found, slopes)
        if not all(each.has_number for each in relevant):
            slopes = None
    if slopes is None:
        best = min((yield from _rated(trials, objective, designs, "rough")), key=lambda each: each.rank)
    found = yield from stars.refine(trials, objective, best.x, slopes)
    return cautioned(trials, found, slopes) if found.found else found


def _excess(trials: Trials, effort: Effort, designs: Sequence[Array]) -> Searching[Array]:
    return np.array([[each.excess for each in readings] for readings in (yield from trials.read(designs, effort))])


def _rated(trials: Trials, objective: Objective, designs: Sequence[Array], effort: Effort) -> Searching[list[Optimum]]:
    return list(map(objective.rated, designs, (yield from _excess(trials, effort, designs))))


def _indices(trials: Trials, look_up: Lookup) -> Excesses:
    step = DIFFERENCES.with_a_source if trials.problem().model.source else DIFFERENCES.step

    def slopes(x: Array) -> Array:
        ahead, behind = (np.clip(x + sign * step * np.diag(trials.scale(x)), 0, 1) for sign in (1, -1))
        found = look_up([*ahead, *behind])
        return np.asarray((found[: len(x)] - found[len(x) :]).T / (ahead - behind).diagonal())

    return Excesses(lambda x: look_up([x])[0], slopes)


def _approximate(trials: Trials, objective: Objective, designs: Sequence[Array], effort: Effort) -> Searching[Optimum]:
    """Starts from the first guess, and again from any of the other designs that is better than the optimum so far."""
    first, *others = yield from _rated(trials, objective, designs, effort)
    size, best = len(trials.names), None
    for start in [first, *sorted(others, key=lambda each: each.rank)][: STARTS.most]:
        if best is None or best.shortfall or not best.converged or start.rank < best.rank:

            def solve(look_up: Lookup, x: Array = start.x) -> Optimum:
                return objective.best(_indices(trials, look_up), x, np.zeros(size), np.ones(size))

            found = yield from replayed(solve, partial(_excess, trials, effort))
            best = min(filter(None, [found, best]), key=lambda each: each.rank)
    assert best is not None
    return best


def cautioned(trials: Trials, found: Answer, slopes: Array | None, slope_sd: Array | float = 0.0) -> Answer:
    """Says which calibrated factors end on a bound, and which the cases do not determine.

    A combination whose effect on β is within the 95% error of the slopes is not determined either.
    """
    if not trials.goal.calibrates:
        return found
    names, cautions = np.array(trials.names), []
    loose = np.zeros(len(names), bool)
    if slopes is not None:
        roots = np.sqrt(trials.weights)[:, None]
        directions = np.linalg.svd(roots * slopes).Vh
        sizes = np.linalg.norm(roots * slopes @ directions.T, axis=0)
        errors = np.sqrt(directions**2 @ ((roots * slope_sd * np.ones_like(slopes)) ** 2).sum(axis=0))
        flat = directions[sizes <= np.maximum(UNDETERMINED.share * sizes[0], Z95 * errors)]
        loose = np.linalg.norm(flat, axis=0) > UNDETERMINED.part
    if found.interval:
        low, high = found.interval
        loose |= (low == 0) & (high == 1)
        found = replace(found, interval=(np.where(loose, 0, low), np.where(loose, 1, high)))
    if loose.any():
        cautions.append(
            f"The factors are not determined: other values of {', '.join(names[loose])} fit as well. "
            "Fix one of them in [parameters], or add cases that tell them apart."
        )
    for name, x, value in zip(names, found.x, trials.values(found.x), strict=True):
        if x in (0, 1) and name not in names[loose]:
            cautions.append(f"The factor {name} ends on its {'upper' if x else 'lower'} bound, {value:g}. Widen that.")
    return replace(found, cautions=(*found.cautions, *cautions))
