"""These figures show the distribution of an output, its quantiles along a sweep, and its Sobol indices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from relstudy.derived.estimates import APPROXIMATE, RANK
from relstudy.errors import nearest
from relstudy.estimate import ENDS
from relstudy.plot import groups as cutting
from relstudy.plot import lines, style
from relstudy.plot.bars import Bars, ranked_bars
from relstudy.plot.curves import Curve, Curves
from relstudy.plot.groups import NothingToDraw, Results
from relstudy.plot.style import COLOURS, DASHES, INK, Entry
from relstudy.plot.text import label, percent
from relstudy.store.labels import labels_of, unit_of, with_unit

_MOST_QUANTILES = len(COLOURS) - 1


def distribution(results: Results, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draws the histogram of an `output`, by default the first, with its mean and its quantiles."""
    cut = _at_one_point(_of_output(_described(results, "histogram"), output))
    known = np.isfinite(cut["histogram"].values)
    start, stop, share, low, high = (
        cut[name].values[known] for name in ("bin_start", "bin_stop", *(f"histogram{end}" for end in ENDS))
    )
    ax, width = style.axes(ax), stop - start
    look: dict[str, Any] = {"color": COLOURS[5], "edgecolor": "white", "hatch": "///" * _is_doubted(cut)}
    if discrete := not width.any():
        ax.bar(start, share, 0.6 * (np.diff(start).min() if len(start) > 1 else 1), **look)
    else:
        share, low, high = share / width, low / width, high / width
        # The outermost bins reach to the extremes, which would squeeze all others, or are too thin to mean anything.
        usual = np.isclose(width, np.median(width), rtol=1e-3)
        start, stop, share, low, high = (each[usual] for each in (start, stop, share, low, high))
        ax.bar(start, share, stop - start, align="edge", linewidth=0.4, **look)
    ax.vlines((start + stop) / 2, low, high, color=COLOURS[0], linewidth=1)
    mean = cut["output_mean"].item()
    entries: list[Entry] = [(Patch(color=COLOURS[5]), "histogram"), (ax.axvline(mean, color=INK), "mean")]
    for at, colour in zip(_some_quantiles(cut), (*COLOURS[1:5], *COLOURS[6:], COLOURS[0]), strict=False):
        line = ax.axvline(cut["output_quantile"].values[at], color=colour, linestyle=DASHES[1])
        entries.append((line, f"{percent(cut['probability'].values[at])} quantile"))
    name, height = label(cut["output"].item()), "probability" if discrete else "probability density"
    unit = _unit(cut, name)
    height += f", per {unit}" * bool(unit and not discrete)
    return style.finish(ax, f"Distribution of {name}", _where(cut), with_unit(name, unit), height, entries)


def quantiles(results: Results, ax: Axes | None = None, *, x: str | None = None, output: str | None = None) -> Axes:
    """Draws the mean and the quantiles of an `output` against `x`, by default the first swept value.

    With `x = "output"`, they are drawn along the components of the vector `output`, or for all outputs.
    """
    group = _described(results, "output_quantile")
    dims = [str(dim) for dim in group[RANK].dims]
    x = x or next((dim for dim in dims if group.sizes[dim] > 1), "output")
    if x not in (*dims, "output"):
        raise NothingToDraw(f"These results have no dimension {x!r}. They have: {', '.join([*dims, 'output'])}.")
    name, along = output or "output", x
    if x != "output":
        name = label((group := _of_output(group, output))["output"].item())
    elif output:
        if not (chosen := [each for each in group["output"].values if each.startswith(f"{output}[")]):
            raise NothingToDraw(f"{output!r} is not a vector among the outputs.")
        group, along = group.sel(output=chosen).assign_coords(output=np.arange(len(chosen))), "component"
    cut = _at_one_point(group, keep=x)
    labels = None if cutting.is_numeric(cut, x) else cut[x].values.tolist()
    places = np.arange(cut.sizes[x], dtype=float) if labels else cut[x].values.astype(float)
    ranks, runs = np.broadcast_to(cut[RANK].values, len(places)), np.empty((0, len(places)))

    def curve(own: xr.Dataset, variable: str, text: str) -> Curve:
        value, low, high = (own[variable + end].values for end in ENDS)
        return Curve((text,), (), "statistics", places, value, low, high, ranks, runs).taken(np.argsort(places))

    shown = [cut.isel(probability=at) for at in _some_quantiles(cut)[::-1]]
    curves = [curve(each, "output_quantile", f"{percent(each['probability'].item())} quantile") for each in shown]
    drawn = lines.draw(ax, Curves([*curves, curve(cut, "output_mean", "mean")], len(curves) + 1, labels), "linear")
    return drawn.finish(
        f"Quantiles of {name} against {along}",
        cutting.titled(cut, along) if along != "output" else along,
        with_unit(name, _unit(cut, name)),
        _place(cut),
    )


def _unit(group: xr.Dataset, output: str) -> str:
    return labels_of(group).unit(output) or unit_of(group, "output_mean")


def sobol(results: Results, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draws the total and first-order Sobol indices of an `output`, by default the first, as ranked bars."""
    cut = _at_one_point(_of_output(_described(results, "sobol_total"), output))
    cut = cut.isel(variable=np.isfinite(cut["sobol_total"].values))  # a sweep may group the variables in other ways
    series = [
        Bars(text, *(cut[f"sobol_{kind}{end}"].values for end in ENDS))
        for kind, text in (("total", "total"), ("first", "first-order"))
    ]
    title, names = f"Sobol indices of {label(cut['output'].item())}", cut["variable"].values.tolist()
    return ranked_bars(ax, names, series, title, _where(cut), "share of the variance", _is_doubted(cut))


def _described(results: Results, variable: str) -> xr.Dataset:
    for group in cutting.all_groups(results):
        if variable in group.data_vars:
            return group
    remedy = "Add [methods.statistics]" + " with sobol = true" * variable.startswith("sobol")
    raise NothingToDraw(f"These results hold no {variable}. {remedy} to the study.")


def _of_output(group: xr.Dataset, output: str | None) -> xr.Dataset:
    names = np.atleast_1d(group["output"].values).tolist()
    if output is not None and output not in names:
        raise NothingToDraw(f"These results do not describe {output!r}. {nearest(output, names)}")
    return group.sel(output=output or names[0]) if "output" in group.dims else group


def _at_one_point(group: xr.Dataset, keep: str = "") -> xr.Dataset:
    """Returns the middle one of the results that have values, or of the lines of them along `keep`."""
    dims = [dim for dim in group[RANK].dims if dim != keep]
    known = group["output_mean"].notnull().any([dim for dim in group["output_mean"].dims if dim not in dims])
    if not len(places := np.argwhere(known.transpose(*dims).values)):
        raise NothingToDraw("These results have no values there. Their messages say why.")
    return group.isel(dict(zip(dims, places[len(places) // 2], strict=True)))


def _some_quantiles(cut: xr.Dataset) -> list[int]:
    order = np.argsort(cut["probability"].values)
    return list(order[cutting.spaced(len(order), _MOST_QUANTILES)])


def _is_doubted(cut: xr.Dataset) -> bool:
    return bool(cut[RANK].item() < APPROXIMATE)


def _place(cut: xr.Dataset) -> list[str]:
    return [*cutting.variant_of(cut), *cutting.point_of(cut, ["replicate"])]


def _where(cut: xr.Dataset) -> list[str]:
    return [*_place(cut), *cutting.doubt_of(cut)]
