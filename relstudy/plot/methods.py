"""These figures judge the methods, each at one point and threshold: the one that `groups.focused` picks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtr

from relstudy.derived.estimates import NO_FAILURES, RANK, TARGET_MISSED, has, pooled
from relstudy.estimate import Z95
from relstudy.plot import groups as cutting
from relstudy.plot import lines, style
from relstudy.plot.curves import Curve, Curves, curves_of, fair_shares, read_pf
from relstudy.plot.groups import NothingToDraw, Results, groups_of
from relstudy.plot.style import COLOURS, INK, PF

_MOST_ROWS = 20
_MOST_DOTS = 200


def convergence(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the first replicate's estimate against the samples drawn so far, in a band of 1.96 standard errors."""
    groups = cutting.focused(cutting.having(results, "history_pf", "Use a method such as mc or importance."))
    curves = curves_of(list(map(cutting.first_run, groups)), "checkpoint", _read_history, "history_samples")
    curves = Curves([_from_first_failure(curve) for curve in curves.shown], curves.total)
    drawn = lines.draw(ax, curves, "probability", form="history")
    which = ["first replicate"] * any(has(group, "replicate") for group in groups)
    return drawn.finish("Convergence", "samples drawn", PF, which)


def _from_first_failure(curve: Curve) -> Curve:
    return curve.taken(slice(int(np.argmax(curve.y > 0)), None)) if len(curve.y) else curve


def _read_history(group: xr.Dataset) -> tuple[Any, Any, Any]:
    pf, error = group["history_pf"], Z95 * group["history_sd"]
    last = group["history_samples"] == group["history_samples"].max()
    # Until something fails there is no error to draw, but in the end there is a bound.
    return pf, (pf - error).where(pf > 0), (pf + error).where(pf > 0, group["pf_high"].where(last))


def setting(results: Results, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Draws the failure probability against a setting such as `divisions`, beside the most precise other estimate."""
    everything = groups_of(results)
    x = x or next((dim for group in everything for dim in cutting.setting_dims(group)), None)
    if x is None:
        raise NothingToDraw("No method here varies its settings. Give one a list, such as divisions = [10, 100].")
    first = cutting.spanning(everything, x)[0]
    groups = cutting.focused([first, *(group for group in everything if group is not first)], keep=[x])
    best = cutting.most_precise([group for group in groups if x not in group["pf"].dims])
    ax = style.axes(ax)
    curves = curves_of(cutting.spanning(groups, x), x, read_pf)
    drawn = lines.draw(ax, curves, "probability", include=[] if best is None else [best["pf"].item()])
    if best is not None:
        ax.axhspan(max(best["pf_low"].item(), ax.get_ylim()[0]), best["pf_high"].item(), color=INK, alpha=0.08, lw=0)
        drawn.entries.append((ax.axhline(best["pf"].item(), color=INK, linewidth=0.9), _reference_name(best)))
    return drawn.finish(f"Failure probability against {x}", x, PF)


def _reference_name(best: xr.Dataset) -> str:
    return f"reference: {', '.join(cutting.variant_of(best))}"


def _cells(groups: list[xr.Dataset], most: int) -> tuple[list[list[xr.Dataset]], list[str]]:
    """Returns some of each method's combinations of settings, and the words for a subtitle."""
    counts = [cutting.count_of(group, cutting.setting_dims(group)) for group in groups]
    shares = fair_shares(counts, most)
    cells = [cutting.some(g, cutting.setting_dims(g), share) for g, share in zip(groups, shares, strict=True)]
    left_out = [f"{sum(shares)} of {sum(counts):,} settings"] * (sum(shares) < sum(counts))
    return cells, [*cutting.point_of(groups[0]), *left_out]


def comparison(results: Results, ax: Axes | None = None) -> Axes:
    """Draws each method's estimate with its 95% interval and its replicates, one above the other."""
    groups = cutting.focused(groups_of(results))
    cells, where = _cells(groups, _MOST_ROWS)
    rows = [(cell, COLOURS[at % len(COLOURS)]) for at, own in enumerate(cells) for cell in own]
    means = [pooled(cell) for cell, _ in rows]
    pf, low, high, ranks = (np.array([m[name].item() for m in means]) for name in ("pf", "pf_low", "pf_high", RANK))
    runs = [cell["pf"].values[:_MOST_DOTS] if has(cell, "replicate") else np.empty(0) for cell, _ in rows]
    target = groups[0].attrs.get("target_beta")
    allowed = [] if target is None else [ndtr(-target)]
    left, right = style.log_limits(np.concatenate([pf, np.maximum(low, pf / lines.DEPTH), high, allowed, *runs]), 1)
    ax = style.axes(ax)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(rows) - 0.5, -0.5))
    style.log_ticks(ax.xaxis, left, right)
    style.label_ticks(ax.yaxis, [", ".join(cutting.variant_of(cell)) for cell, _ in rows])
    shown = np.where(ranks == NO_FAILURES, high, pf)
    for row, (_, colour) in enumerate(rows):
        ax.hlines(row, np.maximum(low[row], left), high[row], color=colour, linewidth=1.4)
        ax.plot(runs[row].clip(left), np.full(len(runs[row]), row), "|", color=colour, alpha=0.5, markersize=8)
        look = style.mark(ranks[row], colour, bound="<")
        ax.plot(shown[row] if shown[row] > 0 else left, row, clip_on=False, zorder=4, **look)
    entries = style.status_entries(ranks.tolist(), bound="<")
    if any(map(len, runs)):
        entries.append((ax.plot([], [], "|", color="#999999")[0], "each replicate"))
    if not (shown > 0).all():
        entries.append((style.swatch("none"), lines.AT_THE_EDGE))
    if len(rows) > 1 and (best := cutting.most_precise(groups)) is not None:
        entries.append((ax.axvline(best["pf"].item(), color=INK, linewidth=0.9, zorder=1), _reference_name(best)))
    if target is not None:
        entries.append((ax.axvline(allowed[0], **style.TARGET), f"target β = {target:g}"))
    return style.finish(ax, "Estimates by method", where, f"{PF}, with its 95% interval", "method", entries)


def efficiency(results: Results, ax: Axes | None = None) -> Axes:
    """Draws the relative error of one run against its model calls.

    The error is the c.o.v., which replicates measure by their scatter. For a cell whose interval cannot be trusted,
    it is at least the distance from the most precise estimate whose interval can.
    """
    groups = cutting.focused(groups_of(results))
    best = cutting.most_precise(groups)
    truth, doubt = (np.nan, np.nan) if best is None else (best["pf"].item(), best["pf_cov"].item())
    cells, where = _cells(groups, _MOST_DOTS)
    curves = [_errors(own, truth, doubt) for own in cells]
    one_sample = np.sqrt((1 - truth) / truth)
    most_calls = max(curve.x.max() for curve in curves)
    drawn = lines.draw(ax, Curves(curves, len(curves)), "log", form="dots", include=[one_sample / most_calls**0.5])
    if 0 < truth < 1:
        calls = np.array(drawn.ax.get_xlim())
        (line,) = drawn.ax.plot(calls, one_sample / np.sqrt(calls), color="#888888", linewidth=0.9, zorder=1)
        drawn.entries.append((line, "Monte Carlo in theory"))
    return drawn.finish("Accuracy against cost", "model calls", "relative error", where)


def _errors(cells: list[xr.Dataset], truth: float, doubt: float) -> Curve:
    rows = []
    for cell in cells:
        mean = pooled(cell)
        pf, error, rank = mean["pf"].item(), mean["pf_cov"].item(), mean[RANK].item()
        if has(cell, "replicate") and len(runs := cell["pf"].dropna("replicate").values) > 2 and pf > 0:
            error = runs.std(ddof=1) / pf
        if rank < TARGET_MISSED:
            # The reference is no surer than its own error, and a factor counts the same either way.
            error = np.fmax(error, max(max(pf / truth, truth / pf) - 1, doubt) if pf > 0 and truth > 0 else np.nan)
        rows.append((max(mean["n_evals"].item(), 1.0), error, rank))
    calls, errors, ranks = map(np.array, zip(*rows, strict=True))
    attrs, nothing = cells[0].attrs, np.full(len(rows), np.nan)
    return Curve((), (attrs["label"],), attrs["kind"], calls, errors, nothing, nothing, ranks, np.empty((0, len(rows))))
