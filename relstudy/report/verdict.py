"""This module says the study's answer in a few sentences, for the terminal, the page and the workbook alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, TARGET_MISSED, UNRELIABLE
from relstudy.derived.verdict import Verdict
from relstudy.plot import groups as cutting
from relstudy.plot.text import listed, measured, number
from relstudy.report import solutions, target
from relstudy.report.judgement import Judgement, Place, SweepLine, judgements
from relstudy.report.life import status_of_life
from relstudy.store.labels import unit_of
from relstudy.timeline import PERIOD

_MOST_NAMED = 4  # places, lines or modes that the sentences name
_MOST_JUDGEMENTS = 6
_AT_ONE_PLACE = {
    Verdict.MET: "{target} is met: {estimate}.",
    Verdict.NOT_MET: "{target} is not met: {estimate}.",
    Verdict.CLOSE: "it is too close to tell whether {target} is met: {estimate}. More samples would tell.",
    Verdict.ROUGHLY_MET: "{target} seems to be met, but only an approximation says so: {estimate}.",
    Verdict.ROUGHLY_NOT_MET: "{target} seems not to be met, but only an approximation says so: {estimate}.",
    Verdict.DISPUTED: "the methods disagree on whether {target} is met: {estimate}.",
    Verdict.UNKNOWN: "it is not known whether {target} is met: {estimate}.",
}
_AT_SOME_PLACES = {
    Verdict.MET: "is met",
    Verdict.ROUGHLY_MET: "is met only by an approximation",
    Verdict.CLOSE: "is too close to tell",
    Verdict.DISPUTED: "is disputed between the methods",
    Verdict.UNKNOWN: "cannot be judged",
    Verdict.ROUGHLY_NOT_MET: "is not met, by an approximation,",
    Verdict.NOT_MET: "is not met",
}


def sentences(tree: xr.DataTree) -> list[str]:
    """Returns the answer: whether the target is met, any design or service life, and the governing mode."""
    return [line for paragraph in paragraphs(judgements(tree)) for each in paragraph for line in each.split("\n")]


def paragraphs(judged: Sequence[Judgement]) -> Iterator[list[str]]:
    """Yields the sentences of each judgement. The first item is the answer, which may have a line for each place."""
    for each in judged[:_MOST_JUDGEMENTS]:
        (first, *rest), lives = filter(None, _answer(each)), list(_life(each))
        if each.count == 1 and lives:
            first += f"\n{lives.pop()}"
        first = f"{each.subject}, {first}" if each.subject else first
        yield [first[0].upper() + first[1:], *rest, *lives, *filter(None, [_modes(each)])]
    if len(judged) > _MOST_JUDGEMENTS:
        yield [f"The methods have {len(judged) - _MOST_JUDGEMENTS} more meanings of failure, which their tables give."]


def _answer(judged: Judgement) -> Iterator[str]:
    """The first sentence starts in lower case, since a subject may come before it."""
    goal = judged.groups[0].attrs.get("goal")
    if goal == "design":
        yield from solutions.designs(judged)
    elif goal == "calibration":
        sentence, alone = solutions.factors(judged)
        yield sentence
        if alone:
            yield f"With these, {_counted(alone)}"
            yield f"Over the cases, {_span(alone)}"
    elif not judged.has_target:
        yield from _without_target(judged)
    elif judged.count == 1:
        at = judged.place(0)
        yield _AT_ONE_PLACE[judged.verdict(at)].format(target=_target(judged), estimate=estimate(judged, at))
        yield _rivals(judged)
    else:
        yield _counted(judged)
        if 0 < judged.line_count <= _MOST_NAMED:
            yield from (_along(judged, line) for line in judged.lines(_MOST_NAMED))
        if (lowest := _lowest(judged)) is not None and (not judged.x or len(np.unique(judged.decision.verdict)) == 1):
            yield f"The least margin is at {judged.where(lowest)}: {estimate(judged, lowest)}."
        yield _rivals(judged)


def estimate(judged: Judgement, at: Place) -> str:
    """Says the deciding estimate at a place, and what it is worth."""
    (beta, interval), rank, method = judged.beta(at), judged.decision.best.rank[at], judged.method(at)
    if judged.groups[0].attrs.get("time") == "period":
        method += f" at {cutting.named(judged.groups[0], PERIOD, judged.decision.period[at])}"
    if rank == NO_FAILURES:
        return f"no sample of {method} failed" + f", which shows that β {beta}" * beta.startswith(">")
    if np.isnan(judged.decision.best.beta[at]):
        return f"there is no estimate, as {method} has the status {judged.status(at)}"
    if rank <= UNRELIABLE:
        return f"{method} gives β = {beta}, but has the status {judged.status(at)}"
    if (together := judged.decision.best.together[at]) < judged.decision.best.beta[at]:
        return f"{method} gives β = {beta} at its nearest design point, and {number(together)} for all of them together"
    return f"{method} gives β = {beta}" + f" (95% interval {interval})" * bool(interval)


def _target(judged: Judgement) -> str:
    group, targets = judged.groups[0], np.unique(judged.decision.best.target)
    words = f"the target β = {targets[0]:g}" if len(targets) == 1 else "the target β"
    if "time" not in group.attrs:
        return words
    end = cutting.named(group, PERIOD, group.sizes[PERIOD])
    return f"{words} for each period up to {end}" if group.attrs["time"] == "period" else f"{words} up to {end}"


def _counted(judged: Judgement) -> str:
    verdicts, parts = judged.decision.verdict.ravel(), list[str]()
    noun = "cases" if judged.dims == ["case"] else "thresholds" if judged.dims == ["threshold"] else "points"
    for verdict, words in _AT_SOME_PLACES.items():
        if len(own := np.flatnonzero(verdicts == verdict)) == judged.count:
            every = "any of the" if "not" in words else "all"
            parts.append(f"{words} at {every} {len(own):,} {noun}")
        elif len(own) and len(judged.dims) == 1 and not judged.x and judged.count <= 2 * _MOST_NAMED:
            parts.append(f"{words} for {listed([judged.where(judged.place(at)) for at in own])}")
        elif len(own):
            parts.append(f"{words} at {len(own):,}" + f" of the {judged.count:,} {noun}" * (not parts))
    return f"{_target(judged)} {parts[0]}." + f" It {listed(parts[1:])}." * bool(parts[1:])


def _along(judged: Judgement, line: SweepLine) -> str:
    if not line.crossings:
        alike = line.where and len(np.unique(line.verdicts)) == 1 < len(np.unique(judged.decision.verdict))
        words = _AT_SOME_PLACES[Verdict(line.verdicts[0])]
        return f"For {line.where}, it {words} at {'any' if 'not' in words else 'every'} {judged.x}." * bool(alike)
    unit = unit_of(judged.groups[0], judged.x)
    spans = []
    for each in line.crossings:
        interval = f" (95% interval {target.span(each)})" * bool(target.span(each))
        spans.append(target.where(each, judged.x, unit) + (" (an approximation)" if each.approximate else interval))
    text = f"{f'For {line.where}, by' if line.where else 'By'} interpolation it is met {listed(spans)}."
    if line.leanest is not None:
        value = cutting.named(judged.groups[0], judged.x, judged.labels(line.leanest)[judged.x])
        text += f" At {value}, {estimate(judged, line.leanest)}."
    return text


def _lowest(judged: Judgement) -> Place | None:
    best = judged.decision.best
    margins = np.where(best.rank >= APPROXIMATE, best.beta - np.nan_to_num(best.target), np.inf)
    return judged.place(margins.argmin()) if margins.min() < np.inf else None


def _span(judged: Judgement) -> str:
    best = judged.decision.best
    usable = (best.rank >= APPROXIMATE) & np.isfinite(best.beta)
    if not usable.any():
        return f"β is not known anywhere. At {judged.where(judged.place(0))}, {estimate(judged, judged.place(0))}."
    ends = (judged.place(np.where(usable, sign * best.beta, np.inf).argmin()) for sign in (1, -1))
    low, high = (f"{judged.beta(at)[0]} ({judged.where(at)})" for at in ends)
    rough, missing = int((best.rank[usable] == APPROXIMATE).sum()), int((~usable).sum())
    text = f"β runs from {low} to {high}."
    text += f" It is an approximation at {rough:,} of the {judged.count:,} points." * bool(rough)
    return text + f" At {missing:,} of the {judged.count:,} points there is no β that can be used." * bool(missing)


def _without_target(judged: Judgement) -> Iterator[str]:
    if risks := "\n".join(solutions.risks(judged)):
        yield risks
    elif judged.count > 1:
        yield f"the reliability index {_span(judged)}"
    else:
        at, best = judged.place(0), judged.decision.best
        pf = number(best.pf[at])
        kind = "the failure probability is " + "about " * bool(best.rank[at] < TARGET_MISSED)
        lead = f"{kind}{pf}" if best.rank[at] >= APPROXIMATE else "the failure probability is not known"
        yield f"{lead}: {estimate(judged, at)}."
    yield "The study sets no target."


def _rivals(judged: Judgement) -> str:
    if not len(found := np.flatnonzero(judged.decision.rival >= 0)):
        return ""
    at, others = judged.place(found[0]), len(found) - 1
    where = f" at {judged.where(at)}" * (judged.count > 1)
    more = f" Estimates differ in such a way at {others:,} more point{'s' * (others > 1)}." * bool(others)
    if judged.verdict(at) == Verdict.DISPUTED:
        return f"An estimate of {judged.rival(at)}{where} does not agree with that of {judged.method(at)}.{more}"
    said = "lies on the other side of the target, but has no interval that can be trusted"
    return f"An estimate of {judged.rival(at)}{where} {said}.{more}"


def _life(judged: Judgement) -> Iterator[str]:
    group = judged.groups[0]
    if "time" not in group.attrs or not judged.has_target or group.attrs.get("goal") == "design":
        return
    if judged.count > _MOST_NAMED:
        yield "The table of service lives gives that of each point."
        return
    for at in map(judged.place, range(judged.count)):
        cut, start = judged.cut(at), f"At {judged.where(at)}, the" if at else "The"
        if "service_life" not in cut or np.isnan(life := cut["service_life"].item()):
            continue
        count, unit, status = cut.sizes[PERIOD], unit_of(cut, PERIOD) or "periods", status_of_life(cut)
        low, high = (cut[f"service_life_{end}"].item() for end in ("low", "high"))
        interval = f" (95% interval {low:.0f} to {high:.0f}{' or more' * (high == count)})" * bool(low < count)
        doubt = "" if status in ("ok", "target_missed") else f", by an estimate with the status {status}"
        said = "at least " * (life == count) + measured(f"{life:.0f}", unit)
        yield f"{start} service life is {said}{interval}{doubt}."


def _modes(judged: Judgement) -> str:
    counts: Counter[Any] = Counter(filter(None, judged.modes.ravel().tolist()))
    if not counts:
        return ""
    start = "The likeliest way to fail is by" if "system" in judged.groups[0].attrs else "The governing mode is"
    if len(counts) == 1 and counts.total() == judged.count:
        return f"{start} {next(iter(counts))}."
    parts = {}
    for mode, count in counts.most_common(_MOST_NAMED):
        own = np.flatnonzero(judged.modes.ravel() == mode)
        places = [judged.where(judged.place(at)) for at in (own if count <= _MOST_NAMED else own[[0, -1]])]
        if count > 1 and judged.dims == [judged.x] and own[-1] - own[0] == count - 1:
            parts[own[0]] = f"{mode} from {places[0]} to {places[-1].partition(' = ')[2]}"
        elif count == 1 or (count <= _MOST_NAMED and len(judged.dims) == 1):
            parts[own[0]] = f"{mode} at {listed(places)}"
        else:
            parts[own[0]] = f"{mode} at {count:,} of the {judged.count:,} points"
    return f"{start} {'; '.join(parts[at] for at in sorted(parts))}{'; and others' * (len(counts) > len(parts))}."
