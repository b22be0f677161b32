"""A probability that is too small to count is estimated under each record in turn."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relstudy.algorithms import sampling
from relstudy.algorithms.records.scatter import with_scatter
from relstudy.algorithms.records.tuning import NEGLIGIBLE
from relstudy.algorithms.records.view import UnderRecord, records_of
from relstudy.algorithms.updating import summary
from relstudy.algorithms.views import within
from relstudy.estimate import Estimate, Status
from relstudy.plan import Plan, Problem, Steps, Stream
from relstudy.problem import Mask

_SOUND = (Status.OK, Status.TARGET_MISSED, Status.NO_FAILURES)


def one_by_one(
    plan: Callable[[Problem, Stream, int], Plan], problem: Problem, stream: Stream, limit: float, calls: int, cov: float
) -> Steps[Estimate]:
    """`plan` gives an estimate within so many calls. Every record gets an equal share of them."""
    records, found, invalid = records_of(problem), [], []
    start = problem.meter.calls
    for position, name in enumerate(records.hashes):
        view, before = UnderRecord(position, limit), problem.meter.invalid
        steps = plan(view.of(problem), stream.child(name, limit), calls // len(records.names))
        [estimate] = yield from within(view, steps)  # type: ignore[arg-type]
        assert isinstance(estimate, Estimate)
        found.append(estimate)
        invalid.append(problem.meter.invalid > before and problem.model.invalid == "bounds")
    mean = _mean(found, np.array(invalid), records.names, cov)
    drawn = min(mean.n_samples, spent := problem.meter.calls - start)
    return _with_posterior(replace(mean, n_samples=drawn).adding(exploration_evals=spent - drawn), found[0])


def _with_posterior(mean: Estimate, first: Estimate) -> Estimate:
    """The variables given any evidence are the same under every record."""
    mean = mean.adding(**{one.name: first.extras[one.name] for one in summary.QUANTITIES if one.name in first.extras})
    _, mark, rest = first.message.partition(summary.SURPRISING)
    return mean.flagged(Status.OK, "" if mark in mean.message else mark + rest)


def _mean(found: list[Estimate], doubtful: Mask, names: tuple[str, ...], cov: float) -> Estimate:
    each, sd, low = np.nan_to_num([(one.pf, one.sd, one.low) for one in found]).T
    sd[each == 0] = 0
    high = np.nan_to_num([one.high for one in found], nan=1.0)
    estimate = Estimate(float(each.mean()), math.hypot(*sd) / len(found), n_samples=sum(one.n_samples for one in found))
    estimate = sampling.against_target(estimate, cov, "max_evals")
    doubts = [at for at, one in enumerate(found) if one.status not in _SOUND]
    if doubts and high[doubts].sum() > NEGLIGIBLE * each.sum():
        worst = doubts[int(high[doubts].argmax())]
        estimate = estimate.flagged(found[worst].status, f"Under the record {names[worst]}: {found[worst].message}")
    if modes := [one.extras["mode_pf"] for one in found if "mode_pf" in one.extras]:
        estimate = estimate.adding(mode_pf=np.nansum(modes, axis=0) / len(found))
    kinds = Counter(one.extras.get("chosen_method", "none") for one in found)
    estimate = estimate.adding(
        chosen_method=found[int(each.argmax())].extras.get("chosen_method", "none"),
        choice_reason="Each record had a run of its own: "
        + ", ".join(f"{kind} for {count}" for kind, count in kinds.most_common())
        + ".",
    )
    estimate = with_scatter(estimate, each, each + doubtful * (low - each), names)
    unseen = float(high[each == 0].sum()) / len(found) if estimate.pf else 0.0
    return replace(estimate, high=min(estimate.high + unseen, 1.0))
