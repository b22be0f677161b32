"""For the terminal and the page, this sets out how likely the evidence was, and each variable before and after."""

import math
from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

from relstudy.derived.life import governing
from relstudy.derived.updates import is_updated, most_changed
from relstudy.estimate import ENDS
from relstudy.report.table import Table, cuts, noted, plain_number, shown

_PLACES, _VARIABLES = 6, 40  # on the page
_BRIEF_VARIABLES = 8  # in the terminal, and only for a single place
_PROBABILITY = "evidence_probability"
_BEFOREHAND = "Beforehand, the probability of passing these tests"
_PREFERRED = ("auto", "subset", "surrogate", "mc")


def remark(group: xr.Dataset) -> str:
    """Says what a method's `pf` means, if that is not plain."""
    if _PROBABILITY not in group.data_vars:
        return ""
    found = group[_PROBABILITY]
    ignored = ", except under evidence = false" * ("evidence" in group.attrs["setting_dims"])
    held = f" {_BEFOREHAND} was {found.item():.4g}." if found.size == 1 and found.item() < 1 else ""
    return f"pf and beta are given the evidence{ignored}.{held}"


def chosen(groups: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """All methods see the same evidence, so the one that samples it best speaks for all, unless each has its design."""
    ranks = {kind: rank for rank, kind in enumerate(_PREFERRED)}
    found = sorted(filter(is_updated, groups), key=lambda group: ranks.get(group.attrs["kind"], len(ranks)))
    return [group for at, group in enumerate(found) if not at or "goal" in group.attrs]


def briefly(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[Table]:
    for at, (label, group, dims) in enumerate(_places(groups)):
        if dims:
            yield from _probabilities(label, group, dims, most)
        elif not at:
            yield from _variables(label, group, dims, _BRIEF_VARIABLES)


def in_full(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[Table]:
    for label, group, dims in _places(groups):
        yield from _probabilities(label, group, dims, most)
        yield from _variables(label, group, dims, _VARIABLES)


def _places(groups: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, xr.Dataset, list[str]]]:
    speaking = list(map(id, chosen(list(groups.values()))))
    for label, group in groups.items():
        if id(group) in speaking:
            group = governing(group.isel(replicate=0) if "replicate_mean" in group.data_vars else group)
            yield label, group, list(map(str, group[_PROBABILITY].dims))


def _probabilities(label: str, group: xr.Dataset, dims: list[str], most: int) -> Iterator[Table]:
    rows = []
    for place, cut in cuts(group, dims, most):
        p, low, high = (cut[name].item() if name in cut else math.nan for name in (_PROBABILITY + end for end in ENDS))
        rows.append([*place, plain_number(p, 4), "-" if math.isnan(low) else f"{low:.4g} to {high:.4g}"])
    if (group[_PROBABILITY] < 1).any():
        title = f"{_BEFOREHAND} ({label})"
        yield Table(title, [*dims, "probability", "95% interval"], rows, len(dims), shown(group, dims, most))


def _variables(label: str, group: xr.Dataset, dims: list[str], most: int) -> Iterator[Table]:
    rows = []
    for place, cut in cuts(group, dims, _PLACES):
        rows += [
            [*place, name, *(plain_number(each, 4) for each in row)]
            for name, row in zip(*most_changed(cut, most), strict=True)
        ]
    count = group.sizes["variable"]
    notes = [f"These are the {most} most changed of {count:,} variables." * (count > most), shown(group, dims, _PLACES)]
    header = [*dims, "variable", "mean before", "sd before", "mean after", "sd after"]
    if rows:
        title = f"The variables before and after the evidence ({label})"
        yield Table(title, header, rows, len(dims) + 1, noted(*notes))
