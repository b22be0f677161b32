"""This module cuts results into curves, as many as a reader can tell apart and each short enough to draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from relstudy.derived.estimates import RANK, Ranks, has, pooled
from relstudy.plot import groups as cutting
from relstudy.plot import palette
from relstudy.problem import Array

Reader = Callable[[xr.Dataset], tuple[Any, Any, Any]]
"""A reader gives a value and the two ends of its interval."""

_MOST_VARIANTS = 10
_MOST_REPLICATES = 30
_BUCKETS = 260


def read_pf(group: xr.Dataset) -> tuple[Any, Any, Any]:
    return group["pf"], group["pf_low"], group["pf_high"]


def reader(name: str) -> Reader:
    """Returns a reader of a variable that has no interval."""
    return lambda group: (group[name], np.nan, np.nan)


@dataclass(frozen=True)
class Curve:
    point: tuple[str, ...]
    variant: tuple[str, ...]
    kind: str
    x: Array
    y: Array
    low: Array
    high: Array
    ranks: Ranks
    runs: Array  # Each row holds `y` of one replicate.

    def taken(self, at: Any) -> "Curve":
        arrays = {name: getattr(self, name)[..., at] for name in ("x", "y", "low", "high", "ranks", "runs")}
        return replace(self, **arrays)

    def thinned(self) -> "Curve":
        """Keeps a long curve's ends, and the lowest, the highest and the gravest point of each stretch."""
        if len(self.x) <= 4 * _BUCKETS:
            return self
        y = np.nan_to_num(self.y)
        parts = np.array_split(np.arange(len(y)), _BUCKETS)
        kept = [at[[y[at].argmin(), y[at].argmax(), self.ranks[at].argmin()]] for at in parts]
        return self.taken(np.unique([0, *np.ravel(kept), len(y) - 1]))


@dataclass(frozen=True)
class Curves:
    shown: list[Curve]
    total: int
    labels: list[Any] | None = None
    """Where x is not a number, these name the positions 0, 1, 2 and so on."""


def curve_of(cut: xr.Dataset, along: str, read: Reader, x: Any = None, apart: Sequence[str] = ()) -> Curve:
    """Returns the curve of a `cut` that lies along one dimension, and perhaps along the replicates.

    `x` is an array, or the name of a variable.
    """
    mean, size = pooled(cut), cut.sizes[along]
    runs = np.empty((0, size))
    if has(cut, "replicate") and "replicate" in (each := read(cut)[0]).dims:
        runs = each.transpose("replicate", along).values[cutting.spaced(cut.sizes["replicate"], _MOST_REPLICATES)]
    places = mean[x or along] if x is None or isinstance(x, str) else x
    xs, y, low, high = (np.broadcast_to(np.asarray(values, float), size) for values in (places, *read(mean)))
    ranks = np.broadcast_to(mean[RANK].values, size)
    point, variant = cutting.point_of(cut, apart), cutting.variant_of(cut)
    curve = Curve(point, variant, cut.attrs["kind"], xs, y, low, high, ranks, runs)
    return curve.taken(np.argsort(xs, kind="stable")[: np.isfinite(xs).sum()])


def curves_of(
    groups: Sequence[xr.Dataset], along: str, read: Reader, x: str | None = None, apart: Sequence[str] = ()
) -> Curves:
    """Returns a curve for each method and each combination of the other dimensions, and of those in `apart`."""
    numeric = all(cutting.is_numeric(group, x if x and x in group else along) for group in groups)
    labels = None if numeric else list(dict.fromkeys(value for group in groups for value in group[along].values))
    positions = {value: at for at, value in enumerate(labels or ())}
    places = [[dim for dim in [*cutting.place_dims(group), *apart] if dim != along] for group in groups]
    settings = [[dim for dim in cutting.setting_dims(group) if dim != along] for group in groups]
    points, variants = (list(map(cutting.count_of, groups, dims)) for dims in (places, settings))
    # Points differ by colour and variants by dashes. Without lines, colours must do for both.
    shares = fair_shares(
        variants, len(palette.DASHES) if max(points) > 1 else _MOST_VARIANTS if numeric else len(palette.COLOURS)
    )
    most_points = len(palette.COLOURS) if numeric else max(1, len(palette.COLOURS) // sum(shares))
    mixed = len(cutting.families(groups)) > 1
    shown = []
    for group, place, setting, share in zip(groups, places, settings, shares, strict=True):
        xs = np.array([positions[value] for value in group[along].values]) if labels else x if x in group else None
        if mixed:
            group = group.assign_attrs(label=f"{group.attrs['label']} ({cutting.failure_of(group)})")
        for variant in cutting.some(group, setting, share):
            shown += [curve_of(cut, along, read, xs, apart) for cut in cutting.some(variant, place, most_points)]
    return Curves(shown, int(np.dot(points, variants)), labels)


def fair_shares(wanted: Sequence[int], total: int) -> list[int]:
    """Shares out `total`. Each claim gets at least one, and the rest goes evenly to those that want more."""
    shares = [0] * len(wanted)
    for served, at in enumerate(np.argsort(wanted, kind="stable")):
        shares[at] = max(1, min(wanted[at], (total - sum(shares)) // (len(wanted) - served)))
    return shares
