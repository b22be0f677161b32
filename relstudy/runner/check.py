"""`relstudy check` tries the model, and describes the grid and its cost, without running the study."""

import time
from collections.abc import Iterator

import numpy as np

from relstudy.errors import CellError, Mistake, StudyError
from relstudy.problem import Problem, components, describe
from relstudy.runner import source_signs
from relstudy.runner.advice import surrogate_advice
from relstudy.runner.fit_text import fit_lines
from relstudy.runner.progress import duration
from relstudy.runner.quotes.ranges import NOTHING
from relstudy.runner.quotes.totals import quotes
from relstudy.streams import Stream
from relstudy.study import cell, failure
from relstudy.study.slips.probes import latent_mean
from relstudy.study.study import Study
from relstudy.system.threads import one_thread
from relstudy.timeline import PERIOD

_ENOUGH_SECONDS, _LONGEST_REPEATED = 0.02, 1.0  # of one batch that is timed


def check(study: Study) -> Iterator[str]:
    """Yields the lines to print.

    Raises `StudyError` for a mistake, and also if the model gives no valid result at the mean of the first point.
    """
    grid = study.grid()
    first: dict[str, int] = {}
    for number in range(len(grid) // grid.points.count):
        first.setdefault(grid.place(number)[0], number)
    tried: dict[failure.Criterion, tuple[float, float]] = {}
    described: dict[failure.Criterion, str] = {}
    where = grid.points.at(0).where
    for method in grid.methods:
        if method.criterion not in tried:
            try:
                with one_thread():
                    value, each, described[method.criterion] = _try(grid.cell(first[method.label]).setup)
                    tried[method.criterion] = value, each
            except CellError as error:
                yield from grid.warnings  # one of them may be the cause
                raise StudyError([Mistake(str(error).rstrip("."), "", "model", where)], study.file) from None
    dim = grid.cell(0).setup.problem().dim
    yield f"{study.file}: no mistakes. {_some(dim, 'random variable')}, {_some(grid.points.count, 'point')}."
    yield from grid.fields.lines()
    if timeline := grid.cell(0).setup.time:
        changing = ", ".join(name for name in timeline.changing if name != PERIOD) or "no variable"
        yield f"[time] has {_some(timeline.periods, 'period')}, in which {changing} may change."
    if grid.records:
        yield grid.records.line()
    if goal := grid.goal:
        guess = ", ".join(f"{name} = {grid.points.at(0).values[name]:.6g}" for name in goal.unknowns)
        yield f"[{goal.table}] searches for {', '.join(goal.unknowns)}. The first guess is {guess}."
    results = []
    for criterion, (value, _) in tried.items():
        own = "" if criterion.table == "model" else f" in {criterion.table}"
        results.append(described[criterion] or f"{criterion.formulas.word}{own} = {value:.6g}")
    when = " in the first period" * bool(timeline)
    yield from (f"At the mean{f' ({where})' if where else ''}{when}, {said}." for said in dict.fromkeys(results))
    for fit in grid.fits:
        yield from fit_lines(fit)
    calls = quotes(grid)
    for method in grid.methods:
        dims = " x ".join(f"{dim} ({len(labels):,})" for dim, labels in grid.layouts[method.label].dims.items())
        cells = _some(grid.points.count * method.cells_per_point, "cell")
        shared = f", shared across {' and '.join(names)}" if (names := method.shared_across(grid.points)) else ""
        yield f"  {method.label}: {cells}{f' over {dims}' if dims else ''}, {calls[method.label]} model calls{shared}"
    seconds = sum((calls[method.label] * tried[method.criterion][1] for method in grid.methods), NOTHING)
    least, most = duration(seconds.low), duration(seconds.high)
    yield f"In all {_some(len(grid), 'cell')} and {sum(calls.values(), NOTHING)} model calls."
    taken = "under 0.1 s" if seconds.high < 0.1 else f"about {most}" if least == most else f"{least} to {most}"
    yield f"The calls alone take {taken} on one core."
    if advice := surrogate_advice(grid, calls, {method.label: tried[method.criterion][1] for method in grid.methods}):
        yield advice
    yield from [*grid.warnings, *map(str, source_signs.by_calls(grid, tried))]


def _some(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


@np.errstate(all="ignore")
def _try(setup: cell.Setup) -> tuple[float, float, str]:
    """Returns the result at the mean, the seconds that a call takes, and any outputs that `statistics` describes."""
    problem, source = setup.problem(), setup.model.source
    started = time.perf_counter()
    batch, outputs = problem.evaluate_with_outputs(latent_mean(problem.space))
    seconds, size = time.perf_counter() - started, 1
    if batch.invalid is not None:
        raise CellError(f"gives no valid result at the mean, {problem.meter.note.rstrip('.')}. Mend it")
    # The first call may have imported or compiled something, but a solver's is too costly to repeat.
    if not (source and source.journal_calls and (not source.maybe_cheap or seconds > 1)):
        for size in (min(size, problem.batch) for size in (3, 30, 300, 3000, 30_000)):
            problem.space.values(np.zeros((problem.dim, size)))  # a large batch may load a kernel first
            seconds = _timed(problem, size)
            if _ENOUGH_SECONDS < seconds < _LONGEST_REPEATED:  # a busy machine may have stalled
                seconds = min(seconds, _timed(problem, size))
            if seconds > _ENOUGH_SECONDS:
                break
    if problem.time and not source:  # a formula's whole history is one call
        seconds *= problem.time.periods
    shown = components(outputs, 0) if setup.model.formulas.observed else {}
    described = describe(list(shown), np.array(list(shown.values()))) if shown else ""
    return float(problem.in_model_units(batch.g)[0]), seconds / size, described


def _timed(problem: Problem, size: int) -> float:
    started = time.perf_counter()
    problem.evaluate(Stream.named("check").generator().standard_normal((problem.dim, size)))
    return time.perf_counter() - started
