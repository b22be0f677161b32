"""These figures lead from the records to the risk: their spectra, the fitted curves, and where the risk comes from."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from relstudy.derived.estimates import RANK, has
from relstudy.plot import groups as cutting
from relstudy.plot import style
from relstudy.plot.groups import NothingToDraw, Results
from relstudy.plot.text import measured, number
from relstudy.store.labels import unit_of
from relstudy.study.risk import INTENSITY


def spectra(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the records' response spectra, scaled as at the middle of the sweep. `results` is a study's tree."""
    root = results[0] if isinstance(results, Sequence) else results
    if not (text := (root.root if isinstance(root, xr.DataTree) else root).attrs.get("records")):
        raise NothingToDraw("These results hold no records. Give the whole tree of a study with [records].")
    kept, ax = json.loads(text), style.axes(ax)
    periods, sa = kept["periods"], np.abs(kept["factors"])[:, None] * kept["sa"]
    if not len(sa := sa[sa.min(axis=1) > 0]):
        raise NothingToDraw("The records have no motion at the middle of the sweep.")
    each = ax.plot(periods, sa.T, color="#aaaaaa", linewidth=0.6)
    [middle] = ax.plot(periods, np.exp(np.log(sa).mean(axis=0)), color=style.COLOURS[0], linewidth=2)
    entries: list[style.Entry] = [(each[0], "each record"), (middle, "geometric mean")]
    if period := kept["scaled_at"]:
        entries.append((ax.axvline(period, **style.TARGET), f"scaled at {number(period)} s"))
    limits = style.log_limits(sa)
    ax.set(xscale="log", yscale="log", xlim=(periods[0], periods[-1]), ylim=limits)
    style.log_ticks(ax.xaxis, periods[0], periods[-1])
    style.log_ticks(ax.yaxis, *limits)
    about = [f"{len(sa)} records", f"{100 * kept['damping']:g}% damping", *filter(None, [kept["where"]])]
    return style.finish(ax, "Response spectra", about, "period (s)", "pseudo-acceleration (m/s²)", entries)


def stripes(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the first method's stripes with their fitted curves and bands, at the middle of any other sweep."""
    group, over = _one_place(results)
    ax, x = style.axes(ax), group[over].values
    entries: list[style.Entry] = []
    for cut, name, colour in _curves(group):
        along, pf, ranks = cut[INTENSITY].values, cut["pf"].values, cut[RANK].values
        ax.fill_between(along, cut["fragility_curve_low"], cut["fragility_curve_high"], color=colour, alpha=0.18, lw=0)
        ax.plot(along, cut["fragility_curve"], color=colour)
        for rank in set(ranks.tolist()):
            ax.plot(x[ranks == rank], pf[ranks == rank], clip_on=False, **style.mark(rank, colour))
        median = measured(number(cut["fragility_median"].item()), unit_of(group, over))
        fitted = f"median {median}, σ = {number(cut['fragility_dispersion'].item(), 2)}"
        entries.append((style.swatch(colour), _entry(cut, name, fitted)))
    ax.set(xlim=(0, 1.15 * x.max()), ylim=(0, 1))
    entries += style.status_entries(group[RANK].values.ravel().tolist())
    return style.finish(
        ax, "Stripes and fitted fragility", _about(group), cutting.titled(group, over), style.PF, entries
    )


def risk_shares(results: Results, ax: Axes | None = None) -> Axes:
    """Draws each intensity's share of the yearly rate, as a density over the logarithm of the intensity."""
    group, over = _one_place(results)
    ax, edges = style.axes(ax), group[INTENSITY].values
    entries: list[style.Entry] = []
    for cut, name, colour in _curves(group):
        density = np.diff(cut["risk_share"].values) / np.diff(np.log2(edges))
        ax.plot(np.sqrt(edges[1:] * edges[:-1]), 100 * density, color=colour)
        rate = f"{number(cut['annual_rate'].item(), 2, as_power=True)} a year"
        entries.append((style.swatch(colour), _entry(cut, name, rate)))
    x = group[over].values[group[over].values > 0]
    ax.axvspan(x.max(), edges[-1], color="#eeeeee", zorder=0)
    entries.append((ax.axvspan(edges[0], x.min(), color="#eeeeee", zorder=0), "beyond the stripes"))
    ax.set(xscale="log", xlim=(edges[0], edges[-1]), ylim=(0, None))
    style.log_ticks(ax.xaxis, edges[0], edges[-1])
    return style.finish(
        ax,
        "Where the risk comes from",
        _about(group),
        cutting.titled(group, over),
        "% of the rate per doubling",
        entries,
    )


def _one_place(results: Results) -> tuple[xr.Dataset, str]:
    group = cutting.having(results, "annual_rate", "Add [risk] to the study.")[0]
    if (over := group.attrs["risk_over"]) not in group.dims:
        raise NothingToDraw(f"These results are at one {over}. Give them whole along it.")
    dims = [*cutting.point_dims(group), *cutting.setting_dims(group)]
    return cutting.middle(cutting.first_run(group), dims, keep=over), over


def _curves(group: xr.Dataset) -> Iterator[tuple[xr.Dataset, str, str]]:
    several = has(group, "threshold")
    for cut, colour in zip(
        cutting.some(group, ["threshold"] * several, len(style.COLOURS)), style.COLOURS, strict=False
    ):
        yield cut, cutting.named(cut, "threshold", cut["threshold"].item()) if several else "", colour


def _entry(cut: xr.Dataset, name: str, values: str) -> str:
    status = cut["risk_status"].item()
    said = "no curve" if np.isnan(cut["annual_rate"].item()) else values if status == "ok" else f"{values} ({status})"
    return f"{name}: {said}" if name else said


def _about(group: xr.Dataset) -> list[str]:
    return [*cutting.variant_of(group), *cutting.point_of(group)]
