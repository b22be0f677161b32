"""The report's tables are rows of plain text. Each stays short however many cells there are."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from relstudy.derived.estimates import APPROXIMATE, OK, PENDING, RANK, STATUSES, beta_with_interval, has, pooled
from relstudy.derived.life import targeted
from relstudy.derived.sharing import shared_calls
from relstudy.derived.target import target_of, verdicts
from relstudy.plot import curves, design
from relstudy.plot import groups as cutting
from relstudy.plot.text import label, number, shortened
from relstudy.problem import Array, Indices
from relstudy.report import choice, quantities, updates
from relstudy.report.table import Table

_MOST_ROWS = 600  # of estimates, for all methods together
_MOST_MESSAGES = 12  # of one method and status
_MOST_PLACES = 4  # of one message
_MOST_VARIABLES = 50
_IN_PERIOD = ("period_pf", "period_pf_low", "period_pf_high")
_COLUMNS = ("pf", "pf_low", "pf_high", "pf_cov", "beta", "n_evals")


@dataclass(frozen=True)
class Message:
    text: str
    places: str


@dataclass(frozen=True)
class Trouble:
    """A trouble covers the estimates of one method that have one status other than `ok`."""

    status: str
    method: str
    count: int
    total: int
    messages: list[Message]
    more: int  # This many further messages are left out.


def status_counts(groups: Sequence[xr.Dataset]) -> dict[str, int]:
    counts = sum(np.bincount(group[RANK].values.ravel(), minlength=len(STATUSES)) for group in groups)
    return {status.value: int(count) for status, count in zip(STATUSES, np.asarray(counts), strict=True) if count}


def troubles(groups: Sequence[xr.Dataset]) -> Iterator[Trouble]:
    """Yields the troubles, the gravest first. What is pending is no fault, and comes last."""
    for rank in [*range(PENDING + 1, OK), PENDING]:
        for group in groups:
            if len(at := np.flatnonzero(group[RANK].values == rank)):
                texts = group["message"].values.ravel()[at]
                counts = Counter(texts.tolist())
                messages = [
                    Message(
                        shortened(text, 2000), _places(group, at[texts == text]) if count < group[RANK].size else ""
                    )
                    for text, count in counts.most_common(_MOST_MESSAGES)
                ]
                more = len(counts) - len(messages)
                yield Trouble(STATUSES[rank].value, group.attrs["label"], len(at), group[RANK].size, messages, more)


def _places(group: xr.Dataset, positions: Indices) -> str:
    dims = [str(dim) for dim in group[RANK].dims]
    places = [
        ", ".join(cutting.named(group, dim, group[dim].values[at]) for dim, at in zip(dims, place, strict=True))
        for place in zip(*np.unravel_index(positions[:_MOST_PLACES], group[RANK].shape), strict=True)
    ]
    rest = len(positions) - len(places)
    return shortened("; ".join(places), 1000) + f"; and {rest:,} more" * (rest > 0)


def estimates(groups: Sequence[xr.Dataset]) -> Iterator[Table]:
    means = [
        pooled(group[[*_COLUMNS, *_IN_PERIOD * ("period_pf" in group.data_vars), RANK]])
        if "pf" in group.data_vars
        else group
        for group in groups
    ]
    shares = curves.fair_shares([mean[RANK].size for mean in means], _MOST_ROWS)
    for group, mean, share in zip(groups, means, shares, strict=True):
        yield _estimates(group, mean, share)


def _estimates(group: xr.Dataset, mean: xr.Dataset, most: int) -> Table:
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
    return Table(
        name + f" ({kind})" * (kind != name),
        [heading for heading, _ in columns],
        body,
        _note(group, len(rows), len(ranks)),
    )


def _probability(group: xr.Dataset, mean: xr.Dataset, rows: Indices) -> Iterator[tuple[str, list[str]]]:
    pf, low, high, cov, beta, calls, ranks = (mean[name].values.ravel()[rows] for name in (*_COLUMNS, RANK))
    yield "pf", _written(pf, ".3e")
    if np.isfinite(high).any():
        ends = zip(_written(low, ".3e"), _written(high, ".3e"), strict=True)
        yield "95% interval", [b if b == "–" else f"{a} to {b}" for a, b in ends]
        yield "c.o.v.", _written(cov, ".2g")
    yield from [("β", _written(beta, ".3f")), ("model calls", _written(calls, ",.0f"))]
    if "period_pf" in mean.data_vars:
        own, *bounds = (_written(mean[name].values.ravel()[rows], ".3e") for name in _IN_PERIOD)
        yield "period_pf", own
        if np.isfinite(high).any():
            yield "its 95% interval", [b if b == "–" else f"{a} to {b}" for a, b in zip(*bounds, strict=True)]
        if targeted(group) == "period_pf":
            mean = mean.assign({name.removeprefix("period_"): mean[name] for name in _IN_PERIOD})
            beta = -ndtri(mean["pf"].values.ravel()[rows])
            yield "period β", _written(beta, ".3f")
    if (given := target_of(group)) is not None and group.attrs.get("goal") != "design":
        target = np.ravel(xr.zeros_like(mean["pf"]) + given)[rows]
        if varies := isinstance(given, xr.DataArray):
            yield "target β", _written(target, "g")
        _, lowest, highest = (np.ravel(item)[rows] for item in beta_with_interval(mean))
        signs, close = verdicts(beta, lowest, ranks, target), (lowest < target) & (target <= highest)
        words = np.select([signs == 0, close, signs > 0], ["unknown", "too close to tell", "met"], "not met")
        yield "β ≥ target" if varies else f"β ≥ {given:g}", words.tolist()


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
    notes = [f"Failure is {cutting.failure_of(group)}."] if "pf" in group.data_vars else []
    if notes and has(group, "replicate"):
        notes.append(
            f"Each row is the mean of {group.sizes['replicate']:,} replicates, with the gravest of their statuses. "
            "The interval, c.o.v. and calls are those of one run, averaged."
        )
    notes += filter(None, [updates.remark(group), shared_calls(group)])
    if "chosen_method" in group:
        chosen = Counter(filter(None, group["chosen_method"].values.ravel().tolist()))
        notes.append(f"auto chose {', '.join(f'{kind} ({count:,})' for kind, count in chosen.most_common())}.")
    if rows < total:
        notes.append(f"These are {rows:,} of {total:,} rows; relstudy show --csv gives them all.")
    return " ".join(notes)


def design_points(groups: Sequence[xr.Dataset]) -> Iterator[Table]:
    for whole in (cut for family in cutting.families(groups) for cut in choice.design_cuts(family)):
        group = design.at_design(whole, _MOST_VARIABLES)
        columns = [group[name].values for name in ("variable", "design_point", "alpha", "partial_factor")]
        rows = [
            [label(name), number(x, 5), number(round(a, 3)), number(f, 4)]
            for name, x, a, f in zip(*columns, strict=True)
        ]
        note = f"β = {group['beta'].item():.3f}, with the status {STATUSES[group[RANK].item()]}."
        if len(rows) < whole.sizes["variable"]:
            note += f" These are the {len(rows)} most important of {whole.sizes['variable']:,} variables."
        title = ", ".join([*cutting.variant_of(group), *cutting.point_of(group)])
        yield Table(f"Design point: {title}", ["variable", "design value", "α", "partial factor"], rows, note)
