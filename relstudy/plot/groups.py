"""A group is one method's results as a dataset. This module cuts groups down to what a figure can show."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from relstudy.derived.estimates import APPROXIMATE, OK, RANK, STATUSES, TARGET_MISSED, has, pooled, ranked
from relstudy.derived.life import is_over_time
from relstudy.derived.target import target_of
from relstudy.plot.text import label, measured, shortened
from relstudy.problem import Indices
from relstudy.store.labels import unit_of, with_unit
from relstudy.study.axes import evenly
from relstudy.timeline import PERIOD

Results: TypeAlias = xr.DataTree | xr.Dataset | Sequence[xr.DataTree | xr.Dataset]
"""Results are a study's tree, one of its groups, or a list of groups."""
_NAMED = ("case", "threshold", "mode", "variable")  # whose labels, if text, need no "name ="
_PRECISE = 0.25  # c.o.v. of an estimate that others can be judged by


class NothingToDraw(ValueError):
    """The results lack what a figure needs."""


def groups_of(results: Results) -> list[xr.Dataset]:
    """Returns those of `all_groups` that hold a failure probability, which every figure needs."""
    if groups := [group for group in all_groups(results) if "pf" in group.data_vars]:
        return groups
    raise NothingToDraw("These results hold no failure probability. Add a method that gives one.")


def all_groups(results: Results) -> list[xr.Dataset]:
    """Returns each method's results, with `RANK`, the attribute `label` and perhaps the attribute `target_beta`."""
    if isinstance(results, list | tuple):
        return [group for item in results for group in all_groups(item)]
    if isinstance(results, xr.DataTree):
        if results.children:
            return all_groups(list(results.children.values()))
        known = {"label": results.name, "target_beta": results.root.attrs.get("target_beta")}
        results = results.to_dataset().assign_attrs({key: value for key, value in known.items() if value is not None})
    if not isinstance(results, xr.Dataset) or "status" not in results or "kind" not in results.attrs:
        raise TypeError(
            f"Give what relstudy.run or relstudy.open_results returns, or a group of it; got {type(results).__name__}."
        )
    if RANK in results:
        return [results]
    return [ranked(results).assign_attrs(label=results.attrs.get("label", results.attrs["kind"]))]


def having(results: Results, variable: str, remedy: str) -> list[xr.Dataset]:
    if groups := [group for group in groups_of(results) if variable in group.data_vars]:
        return groups
    raise NothingToDraw(f"These results hold no {variable}. {remedy}")


def spanning(groups: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    if found := [group for group in groups if dim in group["pf"].dims]:
        return found
    dims = dict.fromkeys(str(dim) for group in groups for dim in group["pf"].dims)
    raise NothingToDraw(f"These results have no dimension {dim!r}. They have: {', '.join(dims) or 'none'}.")


def point_dims(group: xr.Dataset) -> list[str]:
    return [dim for dim in group.attrs["point_dims"] if dim in group.dims]


def setting_dims(group: xr.Dataset) -> list[str]:
    return [dim for dim in group.attrs["setting_dims"] if dim in group.dims]


def place_dims(group: xr.Dataset) -> list[str]:
    """Returns the dimensions along which the true probability changes."""
    return [*point_dims(group), *["threshold"] * has(group, "threshold"), *[PERIOD] * is_over_time(group)]


def is_numeric(group: xr.Dataset, dim: str) -> bool:
    """Says whether a dimension has anything between its values. Cases may be numbered, but are in no order."""
    return dim != "case" and group[dim].dtype.kind in "fiu"


def titled(group: xr.Dataset, name: str) -> str:
    """Returns the name of a dimension, a result or a variable with its unit, for an axis or a column."""
    return with_unit(name, unit_of(group, name))


def named(group: xr.Dataset, dim: str, value: Any) -> str:
    """Names a value along a dimension, such as "width = 2 m"."""
    if isinstance(value, str):
        return label(value) if dim in _NAMED else f"{dim} = {label(value)}"
    return f"{dim} = {measured(label(value), unit_of(group, dim))}"


def _fixed(group: xr.Dataset, dims: Iterable[str]) -> tuple[str, ...]:
    fixed = [dim for dim in dict.fromkeys(dims) if dim in group.coords and not group[dim].ndim]
    return tuple(named(group, dim, group[dim].item()) for dim in fixed)


def point_of(group: xr.Dataset, also: Sequence[str] = ()) -> tuple[str, ...]:
    """Names the values of the sweep, the case and the threshold that have been selected."""
    return _fixed(group, [*group.attrs["point_dims"], "threshold", *[PERIOD] * ("time" in group.attrs), *also])


def variant_of(group: xr.Dataset) -> tuple[str, ...]:
    """Names the method, and those of its settings that have been selected."""
    return (group.attrs["label"], *_fixed(group, group.attrs["setting_dims"]))


def doubt_of(cut: xr.Dataset) -> list[str]:
    """Names the status of one result, unless it is `ok`."""
    return [f"status: {STATUSES[cut[RANK].item()]}"] * (cut[RANK].item() != OK)


def estimate_of(cut: xr.Dataset) -> list[str]:
    """Names one estimate, for the subtitle of a figure that rests on it."""
    return [*variant_of(cut), *point_of(cut), f"β = {cut['beta'].item():.2f}", *doubt_of(cut)]


def failure_of(group: xr.Dataset) -> str:
    if "system" in group.attrs:
        return shortened(label(group.attrs["system"]), 90)
    if group.sizes.get("mode", 0) > 1 and "g" in group.attrs:
        word = " and " if group.attrs["g"].startswith("max(") else " or "
        return shortened(word.join(map(label, group["mode"].values)), 90)
    if "response" in group.attrs:
        limit = group.coords.get("threshold")
        one = limit is not None and not limit.ndim and "threshold" not in group.attrs["point_dims"]
        threshold = measured(label(group["threshold"].item()), unit_of(group, "threshold")) if one else "threshold"
        return f"{shortened(label(group.attrs['response']), 60) or 'response'} ≥ {threshold}"
    return f"{shortened(label(group.attrs['g']), 60) or 'g'} ≤ 0"


def families(groups: Sequence[xr.Dataset]) -> list[list[xr.Dataset]]:
    """Gathers the groups that mean the same by failure, and so can be compared."""
    found: dict[Any, list[xr.Dataset]] = {}
    for group in groups:
        limits = group.coords.get("threshold_value", None if has(group, "threshold") else group.get("threshold"))
        key = group.attrs.get("g"), group.attrs.get("response"), None if limits is None else str(limits.values.tolist())
        found.setdefault((*key, group.attrs.get("system")), []).append(group)
    return list(found.values())


def spaced(count: int, most: int) -> Indices:
    """Returns up to `most` of `count` positions, evenly spread. A single one is the middle."""
    return np.array([count // 2] if most == 1 else evenly(count, most), int)


def count_of(group: xr.Dataset, dims: Sequence[str]) -> int:
    return math.prod(group.sizes[dim] for dim in dims)


def some(group: xr.Dataset, dims: Sequence[str], most: int) -> list[xr.Dataset]:
    """Returns the group at up to `most` combinations of the dimensions."""
    places = [np.unravel_index(at, [group.sizes[dim] for dim in dims]) for at in spaced(count_of(group, dims), most)]
    return [group.isel(dict(zip(dims, place, strict=True))) for place in places]


def middle(group: xr.Dataset, dims: Sequence[str], keep: str | None = None) -> xr.Dataset:
    """Returns the group at the middle combination of the dimensions, other than `keep`."""
    return some(group, [dim for dim in dims if dim != keep], 1)[0]


def first_run(group: xr.Dataset) -> xr.Dataset:
    return group.isel({"replicate": 0}) if has(group, "replicate") else group


def focused(groups: Sequence[xr.Dataset], keep: Sequence[str] = ()) -> list[xr.Dataset]:
    """Returns the first family's groups at the point and threshold that tell most. The dimensions `keep` stay.

    That is where some method is precise, and then where beta meets its target by the least margin, or comes nearest.
    Without a target it is the highest beta that Monte Carlo, if it was run, still gives precisely.
    """
    groups = families(groups)[0]
    if not (dims := [dim for dim in place_dims(groups[0]) if dim not in keep]):
        return list(groups)
    labels = {dim: groups[0][dim].values for dim in dims}

    def reduced(values: xr.DataArray, how: str) -> Any:
        values = getattr(values.reset_coords(drop=True), how)([dim for dim in values.dims if dim not in dims])
        return values.reindex(labels).transpose(*dims).values.ravel()

    betas = np.array([reduced(group["beta"].where(np.isfinite(group["beta"])), "mean") for group in groups])
    target = target_of(groups[0])
    judges = [group for group in groups if group.attrs["kind"] == "mc" and target is None] or groups
    precise = np.any([reduced(_trusted_errors(group), "min") <= _PRECISE for group in judges], axis=0)
    usable = np.any([reduced(group[RANK], "max") >= APPROXIMATE for group in groups], axis=0)
    counts = np.isfinite(betas).sum(axis=0)
    beta = np.nansum(betas, axis=0) / np.maximum(counts, 1)
    if target is None:
        best = np.lexsort([beta, counts, precise, usable])[-1]
    else:
        margin = beta - reduced(xr.zeros_like(groups[0]["pf"]) + target, "mean")
        best = np.lexsort([-abs(margin), counts, margin >= 0, precise, usable])[-1]
    positions = np.unravel_index(best, [len(values) for values in labels.values()])
    place = {dim: labels[dim][at] for dim, at in zip(dims, positions, strict=True)}
    return [group.sel(place) for group in groups if all(place[dim] in group.indexes[dim] for dim in dims)]


def _trusted_errors(group: xr.Dataset) -> xr.DataArray:
    return group["pf_cov"].where(group[RANK] >= TARGET_MISSED).fillna(np.inf)


def most_precise(groups: Sequence[xr.Dataset]) -> xr.Dataset | None:
    """Returns the estimate with the smallest error that can be trusted, among groups at one point and threshold."""
    best, least = None, math.inf
    for group in map(pooled, groups):
        errors = _trusted_errors(group)
        if errors.values.min() < least:
            place = np.unravel_index(errors.values.argmin(), errors.shape)
            best, least = group.isel(dict(zip(errors.dims, place, strict=True))), errors.values.min()
    return best
