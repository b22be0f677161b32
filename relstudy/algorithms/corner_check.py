"""Curved modes may fail together far from where their planes meet, so FORM and SORM search for the real corners."""

from collections.abc import Sequence

from relstudy.algorithms import Rule
from relstudy.algorithms.design_points.find import DesignPoints
from relstudy.algorithms.system_points import corners_of, leading_cut_sets
from relstudy.estimate import Estimate, Status
from relstudy.gates import Gate
from relstudy.plan import Problem, Steps, affordable

# The message gives a correction of pf by more than the factor `named`. Beyond `unreliable` it exceeds FORM's usual
# error, such as the factor of two from a mode that fails on both sides.
_FACTOR = Rule(named=1.5, unreliable=3.0)


def checked_at_corners(problem: Problem, by_mode: Sequence[DesignPoints], estimate: Estimate) -> Steps[Estimate]:
    """Flags a system's estimate if its leading cut sets are not as likely as the planes make them.

    A series system needs no check, since each of its cut sets is one mode.
    """
    model = problem.model
    has_corners = isinstance(model.system, Gate) or (model.system == "parallel" and len(model.modes) > 1)
    if not (has_corners and 0 < estimate.pf < 1):
        return estimate
    steps = _checked(problem, by_mode, estimate)
    return (yield from affordable(problem, steps, "the search for the cut sets' corners")) or estimate


def _checked(problem: Problem, by_mode: Sequence[DesignPoints], estimate: Estimate) -> Steps[Estimate]:
    if not (leading := (yield from leading_cut_sets(problem, [found.points for found in by_mode]))):
        return estimate
    corners, planes = (yield from corners_of(problem, leading)), leading.planes
    nearest = {at for at, owner in enumerate(planes.owners) if planes.points[at] is by_mode[owner].points[0]}
    assumed = [rough * (leading.many or nearest.issuperset(members)) for members, rough in leading.rough.items()]
    real = [sum(p for _, p in own) if own else rough for own, rough in zip(corners, assumed, strict=True)]
    pf = min(estimate.pf * (sum(real) / sum(assumed)) if any(assumed) else sum(real) or estimate.pf, 1.0)
    smaller, larger = sorted([pf, estimate.pf])
    if larger <= _FACTOR.named * smaller:
        return estimate
    worst = max(range(len(real)), key=lambda at: abs(real[at] - assumed[at]))
    names = " and ".join(problem.model.modes[mode] for mode in leading.modes[worst])
    finding = f"The modes' planes misjudge the cut set '{names}'. Its own design point puts pf nearer {pf:.1g}."
    if larger <= _FACTOR.unreliable * smaller:
        return estimate.flagged(Status.APPROXIMATE, finding)
    return estimate.flagged(Status.UNRELIABLE, f"{finding} Use auto.")
