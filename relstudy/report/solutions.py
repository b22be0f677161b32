"""This module says a design, the factors of a calibration or a risk in sentences. The first starts in lower case."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, RANK, STATUSES, TARGET_MISSED
from relstudy.derived.life import governing
from relstudy.estimate import ENDS
from relstudy.plot import groups as cutting
from relstudy.plot.text import label, listed, measured, number
from relstudy.report.answers import with_interval
from relstudy.report.judgement import Judgement, Place
from relstudy.store.labels import labels_of

_MOST_NAMED = 4  # places that get a sentence each


def designs(judged: Judgement) -> Iterator[str]:
    ranks, group = judged.decision.best.rank, judged.groups[0]
    which = "cheapest design" if "cost" in group.attrs else "design"
    scope = " in each mode" * any("mode_beta" in each for each in judged.groups)
    scope += " in each period" * (group.attrs.get("time") == "period")
    trusted, rough = (ranks >= TARGET_MISSED).sum(), (ranks == APPROXIMATE).sum()
    if judged.count > _MOST_NAMED:
        yield f"a {which} that meets the target{scope} is found at {trusted + rough:,} of the {judged.count:,} points."
        yield f"At {rough:,} of them it is only an approximation." * bool(rough)
    else:
        yield "\n".join(_design(judged, position, which, scope) for position in range(judged.count))
    if trusted:
        yield "A design lies on the target, so take the safe end of its interval where it must surely be met."


def _design(judged: Judgement, position: int, which: str, scope: str) -> str:
    cut = governing(judged.cut(at := judged.place(position)))
    start = f"{'F' if position else 'f'}or {judged.where(at)}, " * bool(at)
    aim, method = f"β = {judged.decision.best.target[at]:g}{scope}", judged.method(at)
    if "design" not in cut or cut["design"].isnull().any():
        return f"{start}no design was found for {aim}, as {method} has the status {judged.status(at)}."
    values = _values(cut, "design")
    if cut[RANK].min() < APPROXIMATE:
        return f"{start}no design is shown to meet {aim}: {method} gives {values}{_doubt(cut)}."
    found = f"{start}the {which} that meets {aim} is {values}, by {method}{_doubt(cut)}."
    return " ".join([found, *_dissent(judged, at, cut)])


def _values(cut: xr.Dataset, name: str) -> str:
    parts = []
    for at, parameter in enumerate(cut["parameter"].values):
        value, interval = with_interval(*(cut[name + end].values[at] for end in ENDS))
        value = measured(value, labels_of(cut).unit(parameter))
        parts.append(f"{label(parameter)} = {value}" + f" (95% interval {interval})" * bool(interval))
    return listed(parts)


def _doubt(cut: xr.Dataset) -> str:
    if (rank := int(cut[RANK].min())) >= TARGET_MISSED:
        return ""
    return ", which is only an approximation" if rank == APPROXIMATE else f", but its status is {STATUSES[rank]}"


def _dissent(judged: Judgement, at: Place, cut: xr.Dataset) -> Iterator[str]:
    for group in judged.groups:
        if "design" in group and all(value in group.indexes[dim] for dim, value in judged.labels(at).items()):
            other = governing(judged.cut(at, group))
            low, high = other["design_low"].values, other["design_high"].values
            apart = (low > cut["design_high"].values) | (high < cut["design_low"].values)
            if other[RANK] >= TARGET_MISSED and apart.any():
                yield f"The method {group.attrs['label']} disagrees, and gives {_values(other, 'design')}."


def factors(judged: Judgement) -> tuple[str, Judgement | None]:
    """Also returns the judgement of the method that the factors are from, since each method has factors of its own."""
    group = judged.groups[int(np.bincount(judged.decision.method.ravel()).argmax())]
    if "factor" not in group or group["factor"].isnull().all():
        return (
            f"no factors were found, as {group.attrs['label']} has the status {judged.status(judged.place(0))}.",
            None,
        )
    group = cutting.first_run(cutting.middle(group, cutting.setting_dims(group)))
    if (count := group["factor"].size // group.sizes["parameter"]) > 1:
        return f"the factors are calibrated at each of {count:,} points, which their table gives.", Judgement([group])
    cut = group.isel(dict.fromkeys(group["factor"].dims[:-1], 0))
    return f"the calibrated factors are {_values(cut, 'factor')}, by {group.attrs['label']}{_doubt(cut)}.", Judgement(
        [group]
    )


def risks(judged: Judgement) -> Iterator[str]:
    """Yields the risk at a few places, by the method whose curves are `ok` most often."""
    if not (groups := [group for group in judged.groups if "risk_over" in group.attrs]):
        return
    group = max(groups, key=lambda group: (group["risk_status"] == "ok").mean().item())
    group = cutting.first_run(cutting.middle(group, cutting.setting_dims(group)))
    dims = list(map(str, group["annual_rate"].dims))
    if (count := cutting.count_of(group, dims)) > _MOST_NAMED:
        yield f"the risk is found at each of {count:,} points, which its table gives."
        return
    for position, cut in enumerate(cutting.some(group, dims, count)):
        where = ", ".join(cutting.named(group, dim, cut[dim].item()) for dim in dims)
        start = f"{'F' if position else 'f'}or {where}, " * bool(where)
        pf, low, high = (number(cut[f"lifetime_pf{end}"].item(), 2) for end in ENDS)
        status = cut["risk_status"].item()
        doubt = f", {'and' if pf == '–' else 'but'} its status is {status}" * (status != "ok")
        said = "not known" if pf == "–" else pf + f" (95% interval {low} to {high})" * (high != "–")
        yield f"{start}the probability of failure in {cut['risk_years'].item():g} years is {said}{doubt}."
