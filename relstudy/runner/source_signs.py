"""A source that fails at the mean is found by `check` with a few calls, and by a run from its results alone."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from relstudy.errors import CellError, Slip
from relstudy.problem import Array
from relstudy.study import cell_maker
from relstudy.study.failure import Criterion
from relstudy.study.grid import Grid
from relstudy.study.slips import probes, signs
from relstudy.system.threads import one_thread

_SECONDS = 10  # that `check` may spend on further calls
_SOLVER_CALLS = 8


def by_calls(grid: Grid, tried: Mapping[Criterion, tuple[float, float]]) -> list[Slip]:
    """`tried` has each criterion's result at the first point's mean, and the seconds that a call takes."""
    slips: list[Slip] = []
    for criterion in grid.review.unsettled:
        with suppress(CellError), one_thread(), np.errstate(all="ignore"):
            slips += _called(grid.review.probes, criterion, *tried[criterion])
    return slips


def _called(every: probes.Probes, criterion: Criterion, result: float, seconds: float) -> Iterator[Slip]:
    first = next(iter(every))
    source, calls = first.resolved.source, int(_SECONDS / max(seconds, 1e-3))
    if source and source.journal_calls and not source.maybe_cheap:
        calls = min(calls, _SOLVER_CALLS)
    if not signs.failing(criterion, first, result):
        return
    others = list(islice(every, 1, 1 + calls))
    if first.resolved.point.points.count > 1 and not others:
        return
    fails = partial(_fails, criterion)
    if not all(fails(probe, probes.latent_mean(probe.resolved.space))[0] for probe in others):
        return
    if calls < signs.SAMPLES or signs.is_typical(fails(first, signs.samples(first))):
        yield signs.at_the_mean(criterion, first, 1 + len(others))


def _fails(criterion: Criterion, probe: probes.Probe, u: Array) -> Any:
    problem = cell_maker.setup_of(probe.resolved, criterion, False, range(1)).problem()
    parts = [problem.evaluate(u[:, at : at + problem.batch]).g for at in range(0, u.shape[1], problem.batch)]
    g = np.concatenate(parts)
    return np.isfinite(g) & signs.failing(criterion, probe, problem.in_model_units(g))


def by_results(grid: Grid, groups: Mapping[str, xr.Dataset]) -> Iterator[Slip]:
    for criterion in grid.review.unsettled:
        own = [groups[method.label] for method in grid.methods if method.criterion is criterion]
        if estimates := [group.pf.values.reshape(grid.points.count, -1) for group in own if "pf" in group.data_vars]:
            yield from signs.results_fail(criterion, np.hstack(estimates))
