"""The page opens with the result and the warnings."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from relstudy.derived.estimates import NO_FAILURES, PENDING, RANK
from relstudy.derived.verdict import Verdict
from relstudy.plot import groups as cutting
from relstudy.plot.text import label, listed, number
from relstudy.report import answers, life, statistics, target, verdict
from relstudy.report.concerns import concerns
from relstudy.report.judgement import Judgement, Place
from relstudy.report.page.blocks import Caution, PageBlock, Paragraph, Statement
from relstudy.report.risk import risks
from relstudy.report.table import Table, noted
from relstudy.store.labels import unit_of
from relstudy.store.results import warnings_of
from relstudy.timeline import PERIOD

MOST_ANSWERS = 60
_MOST_PLACES, _MOST_LINES = 30, 30
_FEW_PLACES = 12  # Of more, a sweep is summed up by where it meets the target.
_MOST_CONCERNS = 40


def result(judged: Sequence[Judgement], groups: Sequence[xr.Dataset], cautions: int) -> Iterator[PageBlock]:
    yield from map(Statement, verdict.paragraphs(judged))
    if not judged:
        yield Statement(["The study asks for no failure probability, so it has no target to meet."])
    pending, total = sum(int((group[RANK] == PENDING).sum()) for group in groups), sum(g[RANK].size for g in groups)
    if pending:
        yield Caution("pending", "", f"These results are partial: {pending:,} of {total:,} are not computed yet.")
    if cautions:
        yield Paragraph(f"Read the {'warning' if cautions == 1 else f'{cautions:,} warnings'} below before using this.")
    labelled = {group.attrs["label"]: group for group in groups}
    yield from _answers(labelled, any(each.count * len(each.groups) > 1 for each in judged))
    yield from risks(labelled, MOST_ANSWERS)
    for each in judged:
        if each.count == 1 or each.groups[0].attrs.get("goal") == "design":
            continue
        if each.has_target and each.x and each.count > _FEW_PLACES:
            yield _lines(each)
        elif each.has_target or (each.count <= _FEW_PLACES and "risk_over" not in each.groups[0].attrs):
            yield _places(each)
    for group in filter(statistics.is_described, groups) if not judged else ():
        table = statistics.brief_table(group, _MOST_PLACES)
        note = "The results in detail give the intervals, and any outputs that are left out here."
        yield table._replace(title=f"{table.title} ({group.attrs['label']})", note=note)


def _answers(groups: Mapping[str, xr.Dataset], with_lives: bool) -> Iterator[Table]:
    """Yields each method's design, factors or service life."""
    beta = next(iter(groups.values())).attrs.get("target_beta")
    for table in answers.answers(groups, MOST_ANSWERS):
        yield table._replace(title=f"{answers.heading(groups, beta)}, by {table.title}")
    for table in life.lives(groups, MOST_ANSWERS) if with_lives else ():
        yield table._replace(title=f"{life.heading(groups, beta)}, by {table.title}").compact()


def _places(judged: Judgement) -> Table:
    """Of many places, the gravest are shown."""
    best, verdicts = judged.decision.best, judged.decision.verdict.ravel()
    gravest = np.lexsort([np.nan_to_num(best.beta - best.target, nan=np.inf).ravel(), verdicts])[:_MOST_PLACES]
    rows = [_row(judged, judged.place(at)) for at in (gravest if judged.count > _MOST_PLACES else np.sort(gravest))]
    period = cutting.titled(judged.groups[0], PERIOD)
    header = [*judged.dims, f"at {period}", "pf", "β", "95% interval", "target β", "verdict", "by", "status"]
    note = f"These are the {len(rows)} gravest of {judged.count:,} points." * (len(rows) < judged.count)
    title = noted("The deciding estimate at each point", judged.subject)
    return Table(title, [*header, _modes_heading(judged)], rows, len(judged.dims), note).compact()


def _row(judged: Judgement, at: Place) -> list[str]:
    best, period = judged.decision.best, judged.decision.period[at]
    pf = "–" if best.rank[at] == NO_FAILURES or np.isnan(best.pf[at]) else f"{best.pf[at]:.2e}"
    aim = [f"{best.target[at]:g}", judged.verdict(at).words] if judged.has_target else ["", ""]
    status = judged.status(at) * bool((best.rank != best.rank.max()).any() or judged.status(at) != "ok")
    place = map(label, judged.labels(at).values())
    return [*place, f"{period}" * bool(period), pf, *judged.beta(at), *aim, judged.method(at), status, judged.modes[at]]


def _modes_heading(judged: Judgement) -> str:
    return "likeliest way to fail" if "system" in judged.groups[0].attrs else "governing mode"


def _lines(judged: Judgement) -> Table:
    x, unit, rows = judged.x, unit_of(judged.groups[0], judged.x), []
    for line in judged.lines(_MOST_LINES):
        counts = [(int((line.verdicts == each).sum()), each.words) for each in reversed(Verdict)]
        crossing = ["≈ " * each.approximate + target.where(each, x, unit) for each in line.crossings]
        row = [line.where, "; ".join(f"{count:,} {words}" for count, words in counts if count), listed(crossing)]
        row.append("; ".join(filter(None, map(target.span, line.crossings))))
        if (at := line.leanest) is None:
            rows.append([*row, *[""] * 4])
        else:
            rows.append(
                [*row, number(judged.labels(at)[x], 10), judged.beta(at)[0], judged.method(at), judged.modes[at]]
            )
    leanest = f"leanest {cutting.titled(judged.groups[0], x)} that meets it"
    header = ["at", "points", "met by interpolation", "95% interval", leanest, "β there", "by", _modes_heading(judged)]
    note = noted(
        f"The leanest {x} is the one of those computed that meets the target by the least margin."
        * any(row[4] for row in rows),
        f"These are {len(rows)} of {judged.line_count:,} rows." * (len(rows) < judged.line_count),
    )
    return Table(noted(f"The target along {x}", judged.subject), header, rows, 1, note).compact()


def warnings(tree: xr.DataTree, groups: Sequence[xr.Dataset]) -> list[PageBlock]:
    """The study's own slips come first, since they can void every estimate."""
    found: list[PageBlock] = [Caution("", "", warning) for warning in warnings_of(tree)]
    every = [concern for concern in concerns(groups) if concern.status != "pending"]
    for each in every[:_MOST_CONCERNS]:
        source = each.method + f", {each.estimates:,} of {each.total:,} results" * (each.total > 1)
        found.append(Caution(each.status, source, each.text, each.where))
    if more := len(every[_MOST_CONCERNS:]):
        found.append(Caution("", "", f"There are {more:,} more, none of them graver. relstudy show --csv gives them."))
    return found
