"""This figure shows a random field at failure: at the design point, or else in a kept sample that failed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from relstudy.derived.design_values import design_values
from relstudy.errors import nearest
from relstudy.plot import groups as cutting
from relstudy.plot import style
from relstudy.plot.groups import NothingToDraw, Results
from relstudy.plot.style import COLOURS, INK
from relstudy.plot.text import literal
from relstudy.problem import Array, Mask
from relstudy.store.labels import labels_of, with_unit
from relstudy.store.layout import FieldNames

_MOST_MARKED = 60  # places along a line
_HOLES = 4  # Places make a grid if that has at most this many cells for each of them.


class _Shown(NamedTuple):
    values: Array
    label: str
    reference: Array
    reference_label: str


def field(results: Results, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Draws the field `name`, by default the first, at one point of the study.

    A field in three dimensions is cut through the place where it departs most from its usual values.
    """
    groups = cutting.groups_of(results)
    if not (names := fields_of(groups[0])):
        raise NothingToDraw("These results hold no random field. Give a variable the table field.")
    if (name := name or names[0]) not in names:
        raise NothingToDraw(f"There is no field {name!r}. {nearest(name, names)}")
    if not (groups := at_failure(groups)):
        raise NothingToDraw("These results hold no field at failure. Add [methods.form], or set keep_samples.")
    group = cutting.focused(groups[:1])[0]
    group = cutting.first_run(cutting.middle(group, cutting.setting_dims(group)))
    stored = FieldNames.of(name)
    places, axes = group[stored.at].values, group[stored.axis].values.tolist()
    places = places[~np.isnan(places[:, 0])]
    shown = _shown(group, [f"{name}[{index}]" for index in range(len(places))])
    if not np.isfinite(shown.values).any():
        raise NothingToDraw(f"There is no failure to show at {', '.join(cutting.point_of(group)) or 'this point'}.")
    where = cutting.estimate_of(group)
    where.append(f"{group[stored.latent].item():,} latent variables for {len(places):,} places")
    ax, title = style.axes(ax), f"The field {name} at failure"
    quantity, *titles = (with_unit(each, labels_of(group).unit(each)) for each in (name, *axes))
    if len(axes) == 1:
        return style.finish(ax, title, where, titles[0], quantity, _profile(ax, places[:, 0], shown))
    values = shown.values
    if len(axes) == 3:
        across, inside = _section(places, shown)
        where.append(f"section at {titles.pop(across)} = {np.median(places[inside, across]):.4g}")
        places, values = np.delete(places[inside], across, axis=1), values[inside]
    bar = ax.figure.colorbar(_map(ax, places, values), ax=ax, label=literal(f"{quantity}, {shown.label}", 44))
    bar.ax.tick_params(labelsize=9)
    style.finish(ax, title, where, titles[0], titles[1]).grid(False)
    return ax


def fields_of(group: xr.Dataset) -> list[str]:
    return list(group.attrs.get("fields", []))


def at_failure(groups: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Returns the groups that hold a design point, or else those that hold a sample that failed."""
    designed = [group for group in groups if "design_point" in group and np.isfinite(group["design_point"]).any()]
    return designed or [group for group in groups if "kept_failed" in group and (group["kept_failed"] == 1).any()]


def _shown(group: xr.Dataset, components: list[str]) -> _Shown:
    if "design_point" in group and np.isfinite(group["design_point"]).any():
        found = design_values(group).reindex(variable=components)
        return _Shown(
            found["design_point"].values, "design point", found["characteristic"].values, "characteristic value"
        )
    samples = np.full((2, len(components)), np.nan)
    for row, failed in enumerate((1, 0)) if "kept_failed" in group else ():
        for at in np.flatnonzero(group["kept_failed"].values == failed)[:1]:
            samples[row] = group["kept_values"].isel(kept_sample=at).reindex(kept_name=components).values
    return _Shown(samples[0], "a sample that failed", samples[1], "a safe sample")


def _profile(ax: Axes, places: Array, shown: _Shown) -> list[style.Entry]:
    order = np.argsort(places, kind="stable")
    marker = "o" if len(places) <= _MOST_MARKED else ""
    entries: list[style.Entry] = []
    for values, label, look in (
        (shown.values, shown.label, {"color": COLOURS[1], "marker": marker, "markersize": 3, "zorder": 3}),
        (shown.reference, shown.reference_label, {"color": INK, "linestyle": style.DASHES[1], "linewidth": 0.9}),
    ):
        if np.isfinite(values).any():
            entries.append((ax.plot(places[order], values[order], **look)[0], label))
    return entries


def _section(places: Array, shown: _Shown) -> tuple[int, Mask]:
    """Returns the axis with the fewest layers, and the places of the telling layer. Scattered ones give a slab."""
    usual = shown.reference if shown.label == "design point" else np.nanmedian(shown.values)
    telling = np.nan_to_num(np.abs(shown.values - usual)).argmax()
    layers = [len(np.unique(column)) for column in places.T]
    across = int(np.argmin(layers))
    distances = np.abs(places[:, across] - places[telling, across])
    return across, distances <= (0 if layers[across] ** 2 <= len(places) else np.quantile(distances, 0.25))


def _map(ax: Axes, places: Array, values: Array) -> ScalarMappable:
    (xs, columns), (ys, rows) = (np.unique(column, return_inverse=True) for column in places.T)
    if min(len(xs), len(ys)) == 1 or len(xs) * len(ys) > _HOLES * len(places):
        size = np.clip(30_000 / len(places), 4, 150)
        return ax.scatter(places[:, 0], places[:, 1], size, values, cmap="viridis", linewidths=0, rasterized=True)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[rows, columns] = values
    return ax.pcolormesh(xs, ys, cells, shading="nearest", cmap="viridis", rasterized=True)
