"""These heat maps show a value over two swept values, and the standard error over a method's settings."""

from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from relstudy.derived.estimates import APPROXIMATE, NO_FAILURES, OK, RANK, Ranks, beta_with_interval, pooled
from relstudy.derived.target import target_of, verdicts
from relstudy.plot import groups as cutting
from relstudy.plot import style
from relstudy.plot.groups import NothingToDraw, Results, groups_of
from relstudy.plot.style import BETA, INK, PF, Entry
from relstudy.plot.text import label
from relstudy.problem import Array

_EDGE = style.COLOURS[1]
_MOST_MARKS = 30  # along each side; in a finer map a mark stands for the gravest cell of a block
_MOST_WRITTEN = (12, 9)  # rows and columns of a map that shows its numbers


def heatmap(
    results: Results,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    value: Literal["beta", "pf"] = "beta",
    target_beta: float | None = None,
) -> Axes:
    """Draws one method's `beta` or `pf` over two dimensions, with a line around the cells that meet the target.

    Other dimensions are held at their middle value.
    """
    if value not in ("beta", "pf"):
        raise ValueError(f"value must be 'beta' or 'pf', got {value!r}.")
    groups = groups_of(results)
    for dim in filter(None, (x, y)):
        groups = cutting.spanning(groups, dim)
    group = groups[0]
    dims = [*cutting.place_dims(group), *cutting.setting_dims(group)]
    free = sorted((dim for dim in dims if dim not in (x, y)), key=lambda dim: group.sizes[dim] == 1)
    if len(free) < [x, y].count(None) or (x and x == y):
        raise NothingToDraw("A heat map needs two dimensions. Sweep two values, or use beta or pf.")
    x, y = x or free.pop(0), y or free.pop(0)
    group = _in_order(pooled(cutting.middle(group, free)), [y, x])
    ranks = group[RANK].values
    betas, lowest, highest = (np.asarray(item) for item in beta_with_interval(group))
    # Where no sample failed, or all did, the map shows the bound.
    none, every = ranks == NO_FAILURES, betas == -np.inf
    if value == "beta":
        values, signs = np.select([none, every], [lowest, highest], betas), np.select([none, every], [">", "<"], "")
    else:
        values, signs = np.where(none, group["pf_high"], group["pf"]), np.where(none, "<", "")
    ax = style.axes(ax)
    entries = _cells(ax, values, signs, ranks, BETA if value == "beta" else PF, log=value == "pf")
    target = target_of(group) if target_beta is None else target_beta
    if target is not None and _boundary(
        ax, verdicts(betas, lowest, ranks, (xr.zeros_like(group["pf"]) + target).values)
    ):
        entries.append(
            (style.swatch(_EDGE, width=2.2), "target β" if np.ndim(target) else f"target β = {float(target):g}")
        )
    style.label_ticks(ax.xaxis, group[x].values)
    style.label_ticks(ax.yaxis, group[y].values)
    title = f"{'Reliability index' if value == 'beta' else 'Failure probability'} over {x} and {y}"
    where = [*cutting.variant_of(group), *cutting.point_of(group)]
    return style.finish(ax, title, where, cutting.titled(group, x), cutting.titled(group, y), entries)


def standard_error(results: Results, ax: Axes | None = None) -> Axes:
    """Draws `pf_sd` over a method's settings, such as importance sampling's offsets and variances, at one point."""
    if not (groups := [group for group in cutting.having(results, "pf_sd", "") if cutting.setting_dims(group)]):
        raise NothingToDraw("No method here varies its settings. Give it lists, such as variance = [1, 2].")
    group = pooled(cutting.focused([max(groups, key=lambda group: len(cutting.setting_dims(group)))])[0])
    *rows, x = sorted(cutting.setting_dims(group), key=lambda dim: dim == "variance")
    group = _in_order(group, [*rows, x])
    values, ranks = (group[name].values.reshape(-1, group.sizes[x]) for name in ("pf_sd", RANK))
    ax = style.axes(ax)
    entries = _cells(ax, values, np.full(values.shape, ""), ranks, f"standard error of the {PF}", log=True)
    style.label_ticks(ax.xaxis, group[x].values)
    style.label_ticks(ax.yaxis, [", ".join(map(label, row)) for row in product(*(group[dim].values for dim in rows))])
    where = [*cutting.variant_of(group), *cutting.point_of(group)]
    return style.finish(ax, "Standard error over the settings", where, x, ", ".join(rows) or "method", entries)


def _in_order(group: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    group = group[["pf", "pf_sd", "pf_low", "pf_high", "beta", RANK]].transpose(*dims)
    return group.isel({dim: np.argsort(group[dim].values) for dim in dims if cutting.is_numeric(group, dim)})


def _cells(ax: Axes, values: Array, signs: Any, ranks: Ranks, name: str, log: bool) -> list[Entry]:
    """Colours the cells, and returns the legend's entries. A small map shows its numbers, each after its sign."""
    shown = np.ma.masked_where(~np.isfinite(values) | (log & (values <= 0)), values)
    # A wild value that cannot be trusted must not take up the whole scale.
    trusted = shown[ranks >= NO_FAILURES].compressed()
    scaled = trusted if len(trusted) else shown.compressed() if shown.count() else np.array([0.1, 1])
    low, high = scaled.min(), scaled.max()
    if high - low <= 1e-9 * abs(high):
        low, high = (low / 2, high * 2) if log else (low - 0.5, high + 0.5)
    norm = LogNorm(low, high) if log else Normalize(low, high)
    colours = colormaps["viridis_r" if log else "viridis"].with_extremes(bad="white")
    image = ax.imshow(shown, colours, norm, aspect="auto", origin="lower", interpolation="nearest")
    beyond = bool((shown.compressed() < low).any()) + 2 * bool((shown.compressed() > high).any())
    bar = ax.figure.colorbar(image, ax=ax, label=name, extend=("neither", "min", "max", "both")[beyond])
    bar.ax.tick_params(labelsize=9)
    if log:
        style.log_ticks(bar.ax.yaxis, low, high)
    written = all(size <= most for size, most in zip(values.shape, _MOST_WRITTEN, strict=True))
    for (row, column), value in np.ndenumerate(values) if written else ():
        if shown[row, column] is not np.ma.masked:
            colour = "white" if (norm(value) < 0.55) != log else "black"
            text = f"{value:.{2 if values.shape[1] < 7 else 0}e}".replace("e-0", "e-") if log else f"{value:.2f}"
            ax.text(column, row, signs[row, column] + text, color=colour, fontsize=8, ha="center", va="center")
    bound = "v" if log else "^"
    _marks(ax, ranks, (0.37, 0.27) if written else (0, 0), bound)
    return style.status_entries(set(np.unique(ranks).tolist()) - {OK}, bound)


def _marks(ax: Axes, ranks: Ranks, offset: tuple[float, float], bound: str) -> None:
    # Where every cell is approximate, a few marks say so as well as a sheet of them.
    most = _MOST_MARKS if (ranks != APPROXIMATE).any() or offset[0] else 5
    starts = [np.arange(0, size, -(-size // most)) for size in ranks.shape]
    gravest = np.minimum.reduceat(np.minimum.reduceat(ranks, starts[0], axis=0), starts[1], axis=1)
    ys, xs = ((start + np.append(start[1:], size) - 1) / 2 for start, size in zip(starts, ranks.shape, strict=True))
    for rank in set(np.unique(gravest).tolist()) - {OK}:
        rows, columns = np.nonzero(gravest == rank)
        look = style.mark(rank, INK, bound)
        look["markersize"] *= 0.75
        halo = [] if rank >= NO_FAILURES else [withStroke(linewidth=2, foreground="white")]
        ax.plot(xs[columns] + offset[0], ys[rows] + offset[1], path_effects=halo, scalex=False, scaley=False, **look)


def _boundary(ax: Axes, signs: Array) -> bool:
    """Draws the target's boundary along the cells' edges, without interpolating. Returns whether there is any."""
    segments: list[Any] = []
    for step, changes in (((0.5, 0), signs[:, :-1] * signs[:, 1:] < 0), ((0, 0.5), signs[:-1] * signs[1:] < 0)):
        middles = np.argwhere(changes)[:, ::-1] + step
        segments.extend(np.stack([middles - step[::-1], middles + step[::-1]], axis=1))
    for colour, width in (("white", 4 if max(signs.shape) <= _MOST_MARKS else 0), (_EDGE, 2.2)):
        edges = LineCollection(segments, colors=colour, linewidths=width, capstyle="round")
        edges.set_rasterized(len(segments) > 2000)
        ax.add_collection(edges, autolim=False)
    return bool(segments)
