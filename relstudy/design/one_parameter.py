"""To solve for one parameter, a guide surveys its range, and the method's own estimates then settle one crossing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from relstudy.design import answer
from relstudy.design.answer import Answer
from relstudy.design.guides import ByCells, ByPlanes, Guide
from relstudy.design.readings import BetaReading, weakest
from relstudy.design.replay import Lookup, replayed
from relstudy.design.root import Lead, RootSearch, narrowest
from relstudy.design.trials import Searching, Trials
from relstudy.design.tuning import EXACT, FAR, PLANES, REGION, SURVEY
from relstudy.problem import Array, Indices

_COSTS = 33  # designs whose cost is compared with that of a crossing


def solve(trials: Trials) -> Searching[Answer | None]:
    """Returns None if there is a cost, and the cheapest design does not lie where β crosses the target."""
    for guide in _guides(trials):
        yield from guide.survey()
        yield from _follow_the_extreme(guide)
        if found := (yield from _settle(guide)):
            return found
        if trials.goal.cost:
            return None
    return (yield from _without_a_crossing(guide))


def _guides(trials: Trials) -> Iterator[Guide]:
    if ByPlanes.suits(trials):
        # A plane cannot see the states of a discrete variable, which FORM sums over, nor start from another space.
        if not trials.problem().space.discrete and trials.share_a_space:
            yield ByPlanes(trials)
        elif trials.sampled:
            yield ByCells(trials, "form")
    elif trials.sampled and _form_guides_given_evidence(trials):
        yield ByCells(trials, "form")
    yield ByCells(trials, "rough")


def _form_guides_given_evidence(trials: Trials) -> bool:
    """A rough surrogate takes fewer calls than FORM does."""
    problem = trials.problem()
    plain = not (problem.time or problem.space.discrete or trials.estimator.learns(problem))
    plain = plain and problem.dim <= PLANES.variables
    return plain and problem.evidence is not None and not problem.evidence.readings


def _crossings(excess: Array) -> Indices:
    return np.flatnonzero(np.diff(excess >= 0))


def _follow_the_extreme(guide: Guide) -> Searching[None]:
    """A peak or a dip between the surveyed designs may cross the target where none of them does."""
    for _ in range(SURVEY.towards_extreme):
        x, excess = guide.curve
        if len(_crossings(excess)) or (at := int(abs(excess).argmin())) in (0, len(x) - 1):
            return
        yield from guide.measure([(x[at - 1] + x[at]) / 2, (x[at] + x[at + 1]) / 2])


def _settle(guide: Guide) -> Searching[Answer | None]:
    trials, (x, excess) = guide.trials, guide.curve
    if not len(gaps := _crossings(excess)):
        return None
    roots = roots_of(x, excess)
    ranks = [trials.cost(np.array([root])) for root in roots] if trials.goal.cost else abs(roots - trials.guess)
    gap = gaps[chosen := int(np.argmin(ranks))]
    if trials.goal.cost and _has_a_cheaper(guide, roots[chosen], excess[gap + 1] > excess[gap]):
        return None
    # The stretch runs from the extreme before this crossing to the one after it, or to the bounds.
    edges = [0, *(gaps + 1), len(x)]
    before, after = (
        at + int(abs(excess[at:stop]).argmax())
        for at, stop in zip(edges[chosen:], edges[chosen + 1 : chosen + 3], strict=False)
    )
    start, stop = x[before] if chosen else 0.0, x[after] if chosen + 1 < len(gaps) else 1.0
    root = yield from _root(guide, x[gap], x[gap + 1])
    lead = Lead(root, _slope(guide, root, (excess[gap + 1] - excess[gap]) / (x[gap + 1] - x[gap])), start, stop)
    if not (found := (yield from _search(guide, lead))) or not found.found:
        return found
    if trials.goal.cost and _has_a_cheaper(guide, found.x[0], lead.slope > 0, -np.interp(found.x[0], *guide.curve)):
        return None
    return replace(found, cautions=(*found.cautions, *(yield from _other_crossings(guide, lead, found.x[0]))))


def roots_of(x: Array, excess: Array) -> Array:
    gaps = _crossings(excess)
    return np.asarray(x[gaps] - excess[gaps] * np.diff(x)[gaps] / np.diff(excess)[gaps])


def _has_a_cheaper(guide: Guide, root: float, rising: bool, offset: float = 0.0) -> bool:
    """Says whether a design that seems to meet the target costs less than the root."""
    places = np.linspace(0, 1, _COSTS)
    meeting = places[(np.interp(places, *guide.curve) + offset >= 0) & (abs(places - root) > 1 / _COSTS)]
    beside = np.clip(root + (1e-4 if rising else -1e-4), 0, 1)
    return any(guide.trials.cost(np.array([x])) < guide.trials.cost(np.array([root])) for x in [beside, *meeting])


def _root(guide: Guide, start: float, stop: float) -> Searching[float]:
    def solve(look_up: Lookup) -> float:
        def excess(x: float) -> float:
            found = float(look_up([np.array([x])])[0])
            return found if abs(found) > guide.within else 0.0

        least = min(narrowest(guide.trials, start), narrowest(guide.trials, stop))
        return float(scipy.optimize.brentq(excess, start, stop, xtol=least, disp=False))

    def measure(designs: Sequence[Array]) -> Searching[Array]:
        return np.array((yield from guide.measure([float(x[0]) for x in designs])))

    return replayed(solve, measure)


def _slope(guide: Guide, root: float, across: float) -> float:
    """Returns the slope from the root to the nearest design whose β differs clearly, if it has the sign of `across`."""
    x, excess = guide.curve
    rises = excess - np.interp(root, x, excess)
    clear = np.flatnonzero((abs(rises) > 3 * guide.within) & (rises * (x - root) * across > 0))
    if not len(clear):
        return across
    nearest = clear[abs(x[clear] - root).argmin()]
    return float(rises[nearest] / (x[nearest] - root))


def _read(trials: Trials, x: float) -> Searching[Sequence[BetaReading]]:
    return (yield from trials.read([np.array([x])], "full"))[0]


def _search(guide: Guide, lead: Lead) -> Searching[Answer | None]:
    tolerance = guide.tolerance if isinstance(guide, ByPlanes) else EXACT.within
    return RootSearch(guide.trials, lead, tolerance, partial(_read, guide.trials)).run()


def _other_crossings(guide: Guide, lead: Lead, root: float) -> Searching[tuple[str, ...]]:
    """Looks for a design on the wrong side of the target for its side of the root, and has the method confirm it."""
    trials, (x, excess) = guide.trials, guide.curve
    expected = np.sign(lead.slope * (x - root))
    # The guide's error is known only at the root. Elsewhere it may be as large, or nothing.
    shifted = -expected * (excess - np.interp(root, x, excess))
    wrong = np.maximum(shifted, -expected * excess) * ((x - root) * (x - lead.x) > 0)
    suspects = [x[wrong.argmax()]] if wrong.max() > 2 * guide.within else []
    model = trials.problem().model
    if not suspects and isinstance(guide, ByPlanes) and model.has_switches and not model.modes:
        # Each named mode has a plane, but a `min` has only one. Another branch may govern at the safer bound.
        end = float(lead.slope > 0)
        suspects = [end] if (yield from ByCells(trials, "form").measure([end]))[0] < 0 else []
    for suspect in suspects:
        design, side = np.array([suspect]), np.sign(lead.slope * (suspect - root))
        reading = weakest((yield from trials.read([design], "rough"))[0], REGION.near)
        if not reading.side:
            reading = weakest((yield from _read(trials, suspect)), REGION.near)
        if reading.excess * side < 0:
            return (answer.more_than_once(trials, design, met=side < 0),)
    return ()


def _without_a_crossing(guide: Guide) -> Searching[Answer]:
    """Runs the method in full where the guide came nearest, which may show a crossing after all."""
    trials, (x, excess) = guide.trials, guide.curve
    at = int(abs(excess).argmin())
    readings = yield from _read(trials, x[at])
    reading, design = weakest(readings, REGION.near), x[[at]]
    if reading.cannot_tell:
        return answer.too_few_samples(trials, design, readings)
    other = at + 1 if at + 1 < len(x) else at - 1
    met = bool(np.median(excess) >= 0)
    if reading.has_number and reading.side != (1 if met else -1) and trials.sampled:
        slope = (
            (FAR if met else -FAR) / (x[other] - x[at])
            if excess[other] == excess[at]
            else (excess[other] - excess[at]) / (x[other] - x[at])
        )
        lead = Lead(x[at], slope, *((x[at], 1.0) if other > at else (0.0, x[at])))
        if found := (yield from _search(guide, lead)):
            return found
    if len(_crossings(excess)):
        finding = "Rough estimates cross the target, but full ones do not. These results are those of"
        return Answer.none(design, readings, f"{finding} {trials.described(design)}. Narrow the bounds.")
    return (answer.everywhere if met else answer.nowhere)(trials, design, readings)
