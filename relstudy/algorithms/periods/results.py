"""A plan returns one estimate for a whole curve. It is that which `target_beta` is for, and it carries the periods."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from relstudy.algorithms.periods.sums import PfCurves
from relstudy.algorithms.periods.view import timeline
from relstudy.estimate import Estimate, Quantity, Status
from relstudy.problem import Problem
from relstudy.timeline import CURVE

IN_PERIOD = (
    Quantity("period_pf", "probability of failing in the period, having survived until then"),
    Quantity("period_pf_sd", "standard error of the probability of failing in the period"),
    Quantity("period_pf_low", "lower end of the 95% interval of period_pf"),
    Quantity("period_pf_high", "upper end of the 95% interval of period_pf"),
    Quantity("period_beta", "reliability index of the period"),
)


def by_period(curves: PfCurves, survived: int) -> list[Estimate]:
    """Nothing fails in the periods that were survived."""
    table = np.array([*curves.cumulative, *curves.in_period])
    table[:, :survived] = 0
    rows = np.vstack([table, 0.0 - ndtri(table[4])]).T.tolist()
    names = [quantity.name for quantity in IN_PERIOD]
    return [Estimate(*row[:4]).adding(**dict(zip(names, row[4:], strict=True))) for row in rows]


def whole_curve(problem: Problem, periods: Sequence[Estimate], n_samples: int = 0) -> Estimate:
    """What is flagged on the whole holds in every period, while each period keeps its own findings."""
    whole = Estimate(periods[-1].pf, periods[-1].sd, periods[-1].low, periods[-1].high, n_samples)
    if timeline(problem).target == "period" and not math.isnan(whole.pf):
        pf, sd, low, high = (np.array([each.extras[quantity.name] for each in periods]) for quantity in IN_PERIOD[:4])
        known = ~np.isnan(pf)
        worst = int(np.nanargmax(pf))
        whole = replace(whole, pf=pf[worst], sd=sd[worst], low=low[known].max(), high=high[known].max())
    rows = [[each.pf, each.sd, each.low, each.high, each.status.value, each.message, each.extras] for each in periods]
    last = periods[-1]
    if last.status is Status.NO_FAILURES:
        whole = whole.flagged(last.status, last.message)
    return replace(whole, extras={CURVE: rows}, labels={"variable": problem.names, "mode": problem.model.modes})
