"""This module chooses the places whose design values the report shows. They meet the target, if any place does."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, RANK
from relstudy.derived.life import governing
from relstudy.derived.verdict import Verdict
from relstudy.estimate import ENDS
from relstudy.plot import groups as cutting
from relstudy.plot.text import measured
from relstudy.report.answers import with_interval
from relstudy.report.judgement import Judgement, Place
from relstudy.report.table import noted
from relstudy.store.labels import labels_of

_MOST_PLACES = 4  # of one judgement
_NEAR = 0.05  # A β that is further above its target gets a remark.
_NO_BASIS = "So these values show how it fails, and are no basis for a design."


class ShownDesign(NamedTuple):
    cut: xr.Dataset
    """These are one method's results at one place, for one run."""
    title: str
    remark: str
    along: xr.Dataset | None
    """These are the same method's results along the sweep through that place, if there is one."""


def shown_designs(judged: Sequence[Judgement]) -> Iterator[ShownDesign]:
    for each in judged:
        if any("alpha" in group.data_vars for group in each.groups):
            yield from filter(None, (_shown(each, at, remark) for at, remark in _places(each)))


def _places(judged: Judgement) -> Iterator[tuple[Place, str]]:
    """Yields a few places, each with the reason for which it was chosen."""
    best, verdicts = judged.decision.best, judged.decision.verdict
    if judged.groups[0].attrs.get("goal") == "design":
        for at in map(judged.place, cutting.spaced(judged.count, _MOST_PLACES)):
            yield at, f"This design is not shown to meet the target. {_NO_BASIS}" * bool(best.rank[at] < APPROXIMATE)
        return
    if not judged.has_target:
        group = governing(next(group for group in judged.groups if "alpha" in group.data_vars))
        dims = [dim for dim in cutting.point_dims(group) if not cutting.is_numeric(group, dim)]
        for cut in (cutting.focused([cut])[0] for cut in cutting.some(group, dims, _MOST_PLACES)):
            yield tuple(judged.decision.places[dim].index(cut[dim].item()) for dim in judged.dims), ""
        return
    if judged.x:
        found = [line.leanest for line in judged.lines(100) if line.leanest is not None]
        found = [found[position] for position in cutting.spaced(len(found), _MOST_PLACES)]
        why = f"Of the values of {judged.x} that were computed, this one {{}} the target by the least margin."
    else:
        meeting = np.flatnonzero(verdicts >= Verdict.ROUGHLY_MET)
        leanest = meeting[np.argsort(np.ravel(best.beta - best.target)[meeting], kind="stable")[:_MOST_PLACES]]
        found, why = list(map(judged.place, np.sort(leanest))), "This {} the target."
    for at in found:
        yield at, why.format("meets" if judged.verdict(at) == Verdict.MET else "seems, by an approximation, to meet")
    if not found:
        margins = np.where((best.rank >= APPROXIMATE) & np.isfinite(best.beta), best.beta - best.target, -np.inf)
        nearest = "No point is shown to meet the target, and this one comes nearest." if judged.count > 1 else ""
        why = nearest or "This is not shown to meet the target."
        yield judged.place(margins.argmax()), f"{why} {_NO_BASIS}"


def _shown(judged: Judgement, at: Place, remark: str) -> ShownDesign | None:
    """The deciding method is preferred. Under a goal it is the only one, since the others have other designs."""
    labels, deciding = judged.labels(at), judged.groups[judged.decision.method[at]]
    cuts = [
        (governing(judged.cut(at, group)), group)
        for group in [deciding, *(() if "goal" in deciding.attrs else judged.groups)]
        if "alpha" in group.data_vars and all(value in group.indexes[dim] for dim, value in labels.items())
    ]
    cuts = [(cut, group) for cut, group in cuts if cut["alpha"].notnull().any()]
    if not cuts or (deciding.attrs.get("goal") == "design" and cuts[0][0]["design"].isnull().any()):
        return None
    cut, group = min(cuts, key=lambda pair: pair[0][RANK].item() < APPROXIMATE)
    excess = cut["beta"].item() - judged.decision.best.target[at]
    if excess > _NEAR and judged.verdict(at) >= Verdict.ROUGHLY_MET and "goal" not in group.attrs:
        remark = noted(remark, f"Its β is {excess:.2f} above the target, so the factors are safer than needed.")
    names = cut["parameter"].values if group.attrs.get("goal") == "design" else ()
    values = (with_interval(*(cut[f"design{end}"].values[i] for end in ENDS))[0] for i in range(len(names)))
    solved = (
        f"{name} = {measured(value, labels_of(cut).unit(name))}" for name, value in zip(names, values, strict=True)
    )
    where = ", ".join(filter(None, [judged.where(at), *solved]))
    title = "Design values" + f" at {where}" * bool(where) + f", {judged.subject}" * bool(judged.subject)
    others = {dim: value for dim, value in labels.items() if dim != judged.x}
    along = governing(group.sel(others)) if judged.x and group.sizes[judged.x] > 2 else None
    return ShownDesign(cut, title, remark, along)
