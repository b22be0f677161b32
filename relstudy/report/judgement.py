"""A judgement is what all methods that mean the same by failure say together, at each place of the study."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, RANK, STATUSES, UNRELIABLE
from relstudy.derived.life import governing, is_over_time
from relstudy.derived.target import Crossing, crossings
from relstudy.derived.verdict import Verdict, deciding
from relstudy.plot import groups as cutting
from relstudy.plot.text import label, number
from relstudy.problem import Indices
from relstudy.study.inputs import tables_of
from relstudy.timeline import PERIOD

Place = tuple[int, ...]
"""A place has a position along each dimension of a judgement."""


class SweepLine(NamedTuple):
    """A line holds the places that differ only in one swept number."""

    where: str
    verdicts: Indices
    crossings: list[Crossing]
    leanest: Place | None


class Judgement:
    def __init__(self, groups: Sequence[xr.Dataset], subject: str = "") -> None:
        self.groups, self.subject = groups, subject
        """The subject tells this judgement from the study's others."""
        self.decision = deciding(groups)
        self.dims, self.shape = list(self.decision.places), self.decision.verdict.shape
        self.has_target = not np.isnan(self.decision.best.target).all()
        # Each place has a design of its own, so there is nothing between them to interpolate.
        swept = [] if "goal" in groups[0].attrs else cutting.point_dims(groups[0]) or self.dims
        numeric = [dim for dim in swept if cutting.is_numeric(groups[0], dim) and groups[0].sizes[dim] > 1]
        self.x = next(iter(numeric), "")
        """Lines run along this dimension, if there is one."""

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def place(self, position: Any) -> Place:
        return tuple(map(int, np.unravel_index(position, self.shape))) if self.shape else ()

    def labels(self, at: Place) -> dict[str, Any]:
        return {dim: self.decision.places[dim][position] for dim, position in zip(self.dims, at, strict=True)}

    def where(self, at: Place, without: str = "") -> str:
        labels = self.labels(at).items()
        return ", ".join(cutting.named(self.groups[0], dim, value) for dim, value in labels if dim != without)

    def verdict(self, at: Place) -> Verdict:
        return Verdict(self.decision.verdict[at])

    def method(self, at: Place) -> str:
        return str(self.groups[self.decision.method[at]].attrs["label"])

    def rival(self, at: Place) -> str:
        position = self.decision.rival[at]
        return "" if position < 0 else str(self.groups[position].attrs["label"])

    def status(self, at: Place) -> str:
        return str(STATUSES[self.decision.best.rank[at]].value)

    def cut(self, at: Place, group: xr.Dataset | None = None) -> xr.Dataset:
        """Returns a method's results at a place, by default the deciding one's, for the run with the best status."""
        group = (self.groups[self.decision.method[at]] if group is None else group).sel(self.labels(at))
        ranks = group[RANK].min(PERIOD) if is_over_time(group) else group[RANK]
        return group.isel(dict(zip(ranks.dims, np.unravel_index(ranks.values.argmax(), ranks.shape), strict=True)))

    def beta(self, at: Place) -> tuple[str, str]:
        """Returns β, or its bound where no sample failed, and its interval if that can be had."""
        _, beta, low, high, rank, target, _ = (values[at] for values in self.decision.best)
        if rank == NO_FAILURES:
            return f"> {written_beta(low, target)}" if np.isfinite(low) else "–", ""
        interval = f"{written_beta(low, target)} to {written_beta(high, target)}"
        return written_beta(beta, target), interval * bool(rank != APPROXIMATE and not np.isnan(low))

    def leanest(self, among: NDArray[np.bool] | None = None) -> Place | None:
        """Returns the place that meets the target by the least margin. An approximation counts if nothing else does."""
        best, verdicts = self.decision.best, self.decision.verdict
        margins = np.where(best.rank == NO_FAILURES, best.low, best.beta) - best.target
        for wanted in (Verdict.MET, Verdict.ROUGHLY_MET):
            if len(found := np.flatnonzero((verdicts == wanted) & (True if among is None else among))):
                return self.place(found[np.ravel(margins)[found].argmin()])
        return None

    @property
    def line_count(self) -> int:
        return self.count // len(self.decision.places[self.x]) if self.x else 0

    def lines(self, most: int) -> Iterator[SweepLine]:
        """Yields up to `most` of the lines along `x`."""
        axis, best, verdicts = self.dims.index(self.x), self.decision.best, self.decision.verdict
        order = np.argsort(x := np.array(self.decision.places[self.x], float))
        positions = np.moveaxis(np.arange(self.count).reshape(self.shape), axis, -1).reshape(-1, len(x))
        doubted = (verdicts == Verdict.DISPUTED) | ((verdicts == Verdict.UNKNOWN) & (best.rank == APPROXIMATE))
        ranks = np.where(doubted, UNRELIABLE, best.rank).astype(np.int8)
        for own in positions[cutting.spaced(len(positions), most)][:, order]:
            beta, low, high = (each.ravel()[own] - best.target.ravel()[own] for each in best[1:4])
            found, _ = crossings(x[order], beta, low, high, ranks.ravel()[own], 0)
            among = np.isin(np.arange(self.count), own).reshape(self.shape)
            yield SweepLine(self.where(self.place(own[0]), self.x), verdicts.ravel()[own], found, self.leanest(among))

    @cached_property
    def modes(self) -> NDArray[Any]:
        """Each place has its governing mode, or for a system that is a formula its likeliest cut set, or no text."""
        found = np.full(self.shape, "", object)
        for position, group in sorted(enumerate(self.groups), key=lambda pair: -pair[1][RANK].values.mean()):
            if (own := _governing_modes(group)) is not None:
                names = own.reindex(self.decision.places, fill_value="").transpose(*self.dims).values
                found = np.where((names != "") & ((found == "") | (self.decision.method == position)), names, found)
        return found


def judgements(tree: xr.DataTree) -> list[Judgement]:
    """Returns one for each meaning of failure. Methods that ignore the evidence are judged apart, and come last."""
    tables = tables_of(tree.attrs)
    given: dict[bool, list[xr.Dataset]] = {True: [], False: []}
    for group in (group for group in cutting.all_groups(tree) if "pf" in group.data_vars):
        if "evidence" in cutting.setting_dims(group) and tables.get("evidence"):
            for at, heeds in enumerate(group["evidence"].values):
                given[bool(heeds)].append(group.isel(evidence=at))
        else:
            ignores = tables.get("methods", {}).get(group.attrs["label"], {}).get("evidence") is False
            given[not (ignores and tables.get("evidence"))].append(group)
    found = []
    for heeds, groups in given.items():
        for family in (families := cutting.families(groups)):
            subjects = [f"for {cutting.failure_of(family[0])}"] * (len(families) > 1)
            subjects += ["given the evidence" if heeds else "without the evidence"] * bool(given[False])
            found.append(Judgement(family, ", ".join(subjects)))
    return found


def written_beta(beta: float, target: float) -> str:
    """Has three decimals, or as many as keep it on its side of the target."""
    if not math.isfinite(beta):
        return number(beta)
    digits = next((n for n in range(3, 12) if (round(beta, n) >= target) == (beta >= target)), 12)
    return f"{beta:.{digits}f}".replace("-", "−")


def _governing_modes(group: xr.Dataset) -> xr.DataArray | None:
    name = "cut_set" if "system" in group.attrs else "mode_pf"
    if name not in group.data_vars or (name == "mode_pf" and group.sizes["mode"] < 2):
        return None
    group = cutting.first_run(group.isel({PERIOD: -1}) if is_over_time(group) else group)
    group = cutting.middle(governing(group), cutting.setting_dims(group)).reset_coords(drop=True)
    if name == "cut_set":
        names = group[name].values[..., 0]
    else:
        pfs, parallel = group[name].values, group.attrs.get("g", "").startswith("max(")
        # In series, a mode that too few samples reached is a rare one. In parallel it could be the one that governs.
        known = ~np.isnan(pfs).any(axis=-1) if parallel else (pfs > 0).any(axis=-1)
        at = np.nan_to_num(-pfs if parallel else pfs).argmax(axis=-1)
        names = np.where(known, np.array(list(map(label, group["mode"].values)), object)[at], "")
    return group[RANK].copy(data=np.where(group[RANK].values >= APPROXIMATE, names, "").astype(object))
