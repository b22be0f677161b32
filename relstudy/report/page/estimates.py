"""Each method's estimates make a table, which stays short however many cells there are."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import xarray as xr
from scipy.special import ndtr

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, OK, PENDING, RANK, STATUSES, has, pooled
from relstudy.derived.life import some_periods, targeted
from relstudy.derived.verdict import Verdict, reliability
from relstudy.plot import curves
from relstudy.plot import groups as cutting
from relstudy.plot.text import label, number, shortened
from relstudy.problem import Array, Indices
from relstudy.report import quantities, updates
from relstudy.report.concerns import remarks
from relstudy.report.judgement import written_beta
from relstudy.report.table import Table, noted

_MOST_ROWS = 400  # for all methods together
_MOST_PERIODS = 16
_MOST_REMARKS = 3  # of one method
_COLUMNS = ("pf", "pf_low", "pf_high", "pf_cov", "beta", "n_evals")


def estimates(groups: Sequence[xr.Dataset]) -> Iterator[Table]:
    cuts = [some_periods(group, _MOST_PERIODS) for group in groups]
    means = [pooled(cut[[*_COLUMNS, RANK]]) if "pf" in cut.data_vars else cut for cut in cuts]
    shares = curves.fair_shares([mean[RANK].size for mean in means], _MOST_ROWS)
    mixed = len(cutting.families([group for group in groups if "pf" in group.data_vars])) > 1
    for group, cut, mean, share in zip(groups, cuts, means, shares, strict=True):
        table = _estimates(group, cut, mean, share)
        failure = f"Failure is {cutting.failure_of(group)}." if mixed and "pf" in group.data_vars else ""
        yield table._replace(note=noted(failure, table.note))


def _estimates(whole: xr.Dataset, group: xr.Dataset, mean: xr.Dataset, most: int) -> Table:
    ranks, dims = mean[RANK].values.ravel(), [str(dim) for dim in mean[RANK].dims]
    # Half of the rows of a long table are kept for the gravest, which then lead it.
    grave = np.argsort(np.where(ranks == PENDING, OK, ranks), kind="stable")[: most // 2 * (len(ranks) > most)]
    grave = grave[(ranks[grave] > PENDING) & (ranks[grave] < APPROXIMATE)]
    rows = np.array(list(dict.fromkeys([*grave, *cutting.spaced(len(ranks), most - len(grave))])))
    positions = np.unravel_index(rows, mean[RANK].shape) if dims else ()
    columns = [
        (dim, [shortened(label(value), 80) for value in mean[dim].values[at]])
        for dim, at in zip(dims, positions, strict=True)
    ]
    columns += _probability(group, mean, rows) if "pf" in group.data_vars else _quantities(group, rows)
    columns.append(("status", [STATUSES[rank].value for rank in ranks[rows]]))
    name, kind = group.attrs["label"], group.attrs["kind"]
    body = [list(row) for row in zip(*(entries for _, entries in columns), strict=True)]
    total = whole[RANK].size // (group[RANK].size // len(ranks))
    title = f"Estimates by {name}" + f" ({kind})" * (kind != name)
    return Table(title, [heading for heading, _ in columns], body, len(dims), _note(whole, len(rows), total)).compact()


def _probability(group: xr.Dataset, mean: xr.Dataset, rows: Indices) -> Iterator[tuple[str, list[str]]]:
    """The interval and β are those of the probability that the target is for."""
    every = reliability(group)
    pf, beta, low, high, ranks, target, _ = (np.ravel(values)[rows] for values in every)
    # A design lies on its target, and would be judged by rounding or noise.
    bounded, target = ranks == NO_FAILURES, target + (np.nan if group.attrs.get("goal") == "design" else 0)
    if per_period := targeted(group) == "period_pf":
        yield "pf until then", _written(mean["pf"].values.ravel()[rows], ".3e")
    elif "period_pf" in group.data_vars:
        yield (
            "pf in that period",
            _written(pooled(group[["period_pf", "pf", RANK]])["period_pf"].values.ravel()[rows], ".3e"),
        )
    yield "pf in that period" if per_period else "pf", _written(pf, ".3e")
    yield "95% interval", _intervals(_written(ndtr(-high), ".2e"), _written(ndtr(-low), ".2e"))
    if not per_period:
        yield "c.o.v.", [text.strip("–") for text in _written(mean["pf_cov"].values.ravel()[rows], ".2g")]
    texts = list(map(written_beta, np.where(bounded, low, beta), target))
    yield "β", [f"> {text}" if bound and text != "–" else text for text, bound in zip(texts, bounded, strict=True)]
    ends = (list(map(written_beta, np.where(bounded, np.nan, each), target)) for each in (low, high))
    yield "its 95% interval", _intervals(*ends)
    yield "model calls", _written(mean["n_evals"].values.ravel()[rows], ",.0f")
    if not np.isnan(target).all():
        if len(np.unique(every.target)) > 1:
            yield "target β", _written(target, "g")
        yield "verdict", [Verdict(each).words for each in every.verdict.ravel()[rows]]


def _intervals(lows: Sequence[str], highs: Sequence[str]) -> list[str]:
    return [f"{low} to {high}" * (high != "–") for low, high in zip(lows, highs, strict=True)]


def _quantities(group: xr.Dataset, rows: Indices) -> Iterator[tuple[str, list[str]]]:
    for name in quantities.declared(group):
        if quantities.is_per_result(group, name):
            values = map(quantities.column(group, name).__getitem__, rows)
            yield (
                name,
                [shortened(label(value), 80) if isinstance(value, str) else number(value, 6) for value in values],
            )
    yield "model calls", _written(group["n_evals"].values.ravel()[rows], ",.0f")


def _written(values: Array, form: str) -> list[str]:
    return [format(value, form) if math.isfinite(value) and value else number(value) for value in values]


def _note(group: xr.Dataset, rows: int, total: int) -> str:
    notes = []
    if "pf" in group.data_vars and has(group, "replicate"):
        notes.append(
            f"Each row is the mean of {group.sizes['replicate']:,} replicates, with the gravest of their statuses. "
            "The interval, c.o.v. and calls are those of one run, averaged."
        )
    notes += filter(None, [updates.remark(group)])
    notes += [f"{each.text} {each.where}".strip() for each in islice(remarks(group), _MOST_REMARKS)]
    if rows < total:
        notes.append(f"These are {rows:,} of {total:,} rows; relstudy show --csv gives them all.")
    return " ".join(notes)
