"""A verdict says whether the target reliability index is met. Only an interval that can be trusted can say that it is.

`judged` gives each estimate's own verdict, and `deciding` joins those of all methods into one for each place.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from relstudy.derived.estimates import (
    APPROXIMATE,
    NO_FAILURES,
    PENDING,
    RANK,
    TARGET_MISSED,
    beta_with_interval,
    has,
    pooled,
)
from relstudy.derived.life import is_over_time, targeted
from relstudy.derived.target import target_of
from relstudy.problem import Indices, Mask
from relstudy.timeline import PERIOD

# Results keep this number only in FORM's message, which the first release wrote in the same words.
_TOGETHER = r"There are at least \d+ design points\. FORM uses the nearest; together they give pf = (\d[-+.e\d]*)\."


class Verdict(IntEnum):
    """The gravest comes first."""

    NOT_MET = 0
    ROUGHLY_NOT_MET = 1
    DISPUTED = 2
    UNKNOWN = 3
    CLOSE = 4
    ROUGHLY_MET = 5
    MET = 6

    @property
    def words(self) -> str:
        return _WORDS[self]


_WORDS = (
    *("not met", "not met, approximately", "methods disagree", "unknown"),
    *("too close to tell", "met, approximately", "met"),
)


class Reliability(NamedTuple):
    """These arrays of one shape describe the probability that the target is for. `low` and `high` are ends of β."""

    pf: NDArray[Any]
    beta: NDArray[Any]
    low: NDArray[Any]
    high: NDArray[Any]
    rank: NDArray[Any]
    target: NDArray[Any]
    """It is NaN if the study has none."""
    together: NDArray[Any]
    """Where FORM found several design points but used only the nearest, this is the β of them all. Else it is NaN."""

    @property
    def verdict(self) -> Indices:
        known, trusted = ~np.isnan(self.beta) & ~np.isnan(self.target), self.rank >= TARGET_MISSED
        rough = known & (self.rank == APPROXIMATE)
        cases = {
            Verdict.MET: (trusted | (self.rank == NO_FAILURES)) & (self.low >= self.target),
            Verdict.NOT_MET: trusted & (self.high < self.target),
            Verdict.UNKNOWN: rough & (self.beta >= self.target) & (self.together < self.target),
            Verdict.CLOSE: (trusted & known) | (rough & (self.beta >= self.target) & (self.low < self.target)),
            Verdict.ROUGHLY_MET: rough & (self.beta >= self.target),
            Verdict.ROUGHLY_NOT_MET: rough,
        }
        return np.select(list(cases.values()), list(cases), Verdict.UNKNOWN)

    def taken(self, positions: Indices, axis: int) -> "Reliability":
        return Reliability(*(_taken(values, positions, axis) for values in self))


@dataclass(frozen=True)
class Decision:
    """Each array has a value for each place, which is a point of the study and perhaps a threshold."""

    places: dict[str, list[Any]]
    """Each dimension of the arrays has its labels here."""
    best: Reliability
    """This is the estimate that decides."""
    verdict: Indices
    method: Indices
    """The estimate is from the group at this position."""
    rival: Indices
    """The group at this position has an estimate on the other side of the target. It is -1 if none has."""
    period: Indices
    """The estimate is for this period, or 0 without `[time]`."""


def judged(group: xr.Dataset) -> xr.DataArray:
    """Returns the `Verdict` of each estimate of a group that has `RANK`. Replicates are pooled."""
    arrays = _arrays(group)
    return arrays[0].copy(data=Reliability(*(each.values for each in arrays)).verdict).rename("verdict")


def reliability(group: xr.Dataset) -> Reliability:
    """Returns the estimates of a group that has `RANK`. Replicates are pooled."""
    return Reliability(*(each.values for each in _arrays(group)))


def _arrays(group: xr.Dataset) -> list[xr.DataArray]:
    name, target = targeted(group), target_of(group)
    own = {name: "pf", f"{name}_low": "pf_low", f"{name}_high": "pf_high", name.replace("pf", "beta"): "beta"}
    mean = pooled(group[[*own, RANK]].rename(own))
    targets = xr.zeros_like(mean["pf"]) + (np.nan if target is None else target)
    arrays = mean["pf"], *beta_with_interval(mean), mean[RANK], targets, _together(group)
    return [each.reset_coords(drop=True) for each in arrays]


def _together(group: xr.Dataset) -> xr.DataArray:
    """The design points of one mode tell of the whole only in a series system, and those of one period never."""
    betas = np.full(group[RANK].shape, np.nan)
    if "message" in group.data_vars and "time" not in group.attrs:
        in_series = "system" not in group.attrs and not group.attrs.get("g", "").startswith("max(")
        pattern = re.compile(r"(?:^|\. )" + "(?:Mode [^:]*: )?" * in_series + _TOGETHER)
        rough = group[RANK].values == APPROXIMATE
        betas[rough] = -ndtri(
            [max(map(float, pattern.findall(text)), default=np.nan) for text in group["message"].values[rough]]
        )
    found = group[RANK].copy(data=betas)
    return found.isel(replicate=0) if has(group, "replicate") else found


@np.errstate(invalid="ignore")
def deciding(groups: Sequence[xr.Dataset]) -> Decision:
    """Joins the verdicts of methods that mean the same by failure, and of all their settings.

    The narrowest interval that can be trusted decides, so many runs give no more chances of passing than one. It is
    disputed if another such interval lies apart from it and has another verdict. Without any, the lowest approximation
    decides. Over time, the last period counts or, for a target in each period, the gravest.
    """
    places, every, owners = _side_by_side(groups)
    own, chosen = every.verdict, _most_telling(every)
    best = every.taken(chosen, 0)
    verdict, trusted = best.verdict, (every.rank >= TARGET_MISSED) | (every.rank == NO_FAILURES)
    apart = (every.low > best.high) | (every.high < best.low)
    disputing = trusted & apart & (own != verdict) & (own != Verdict.UNKNOWN) & (best.rank != APPROXIMATE)
    disputing |= (own == Verdict.ROUGHLY_MET) & (verdict == Verdict.ROUGHLY_NOT_MET)
    # An estimate that cannot be trusted changes no verdict, but a checker will want to know of it.
    doubting = np.isin(verdict, (Verdict.MET, Verdict.ROUGHLY_MET)) & (every.beta < every.target)
    doubting |= (verdict == Verdict.NOT_MET) & (own == Verdict.ROUGHLY_MET)
    disputed = disputing.any(axis=0)
    rival = np.where(disputed, _first(disputing, owners), _first(doubting & (own != Verdict.CLOSE), owners))
    verdict, method, period = np.where(disputed, Verdict.DISPUTED, verdict), owners[chosen], np.zeros_like(chosen)
    if is_over_time(groups[0]):
        periods = np.array(places.pop(PERIOD))
        at = np.lexsort([np.nan_to_num(best.beta, nan=np.inf), verdict])[..., 0]
        at = at if groups[0].attrs["time"] == "period" else np.full_like(at, len(periods) - 1)
        verdict, method, rival = (_taken(each, at, -1) for each in (verdict, method, rival))
        best, period = best.taken(at, -1), periods[at]
    return Decision(places, best, verdict, np.asarray(method), rival, np.asarray(period))


def _side_by_side(groups: Sequence[xr.Dataset]) -> tuple[dict[str, list[Any]], Reliability, Indices]:
    """Returns the places, all estimates along a new first axis, and the position of the group that each is from."""
    each, places = list(map(_arrays, groups)), dict[str, list[Any]]()
    for group, (pf, *_) in zip(groups, each, strict=True):
        for dim in (str(dim) for dim in pf.dims if dim not in group.attrs["setting_dims"]):
            places[dim] = list(dict.fromkeys([*places.get(dim, ()), *pf[dim].values.tolist()]))
    shape, stacks = list(map(len, places.values())), []
    for arrays in each:
        fills = [PENDING if name == "rank" else np.nan for name in Reliability._fields]
        filled = (array.reindex(places, fill_value=fill) for array, fill in zip(arrays, fills, strict=True))
        stacks.append([array.transpose(..., *places).values.reshape(-1, *shape) for array in filled])
    owners = np.repeat(np.arange(len(groups)), [len(stack[0]) for stack in stacks])
    return places, Reliability(*map(np.concatenate, zip(*stacks, strict=True))), owners


def _most_telling(every: Reliability) -> Indices:
    """Returns the position of the estimate that decides at each place."""
    trusted, bounded = every.rank >= TARGET_MISSED, every.rank == NO_FAILURES
    kinds = [trusted, bounded & (every.low >= every.target), every.rank == APPROXIMATE, bounded, ~np.isnan(every.beta)]
    kind = np.select(kinds, range(len(kinds)), len(kinds) + (every.rank == PENDING))
    within = np.select([trusted, bounded], [every.high - every.low, -every.low], np.fmin(every.beta, every.together))
    return np.asarray(np.lexsort([np.nan_to_num(within, nan=np.inf), kind], axis=0)[0])


def _taken(values: NDArray[Any], positions: Indices, axis: int) -> NDArray[Any]:
    return np.take_along_axis(values, np.expand_dims(positions, axis), axis).squeeze(axis)


def _first(chosen: Mask, owners: Indices) -> Indices:
    return np.where(chosen.any(axis=0), owners[chosen.argmax(axis=0)], -1)
