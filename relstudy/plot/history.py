"""This figure shows one sample of a dynamic model: its response over time, and its hysteresis loop."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from relstudy.errors import nearest
from relstudy.plot import groups, style
from relstudy.plot.style import COLOURS
from relstudy.state_space import Traceable
from relstudy.streams import Stream
from relstudy.study.grid import Grid
from relstudy.study.study import Study


def response(
    study: Study | str | os.PathLike[str],
    ax: Axes | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    state: str | None = None,
    sample: int = 0,
) -> Axes:
    """Simulates one sample, and draws a state over time beside its loop, which takes the right part of `ax`.

    `at` gives values of the sweep and the `case`; the others are at their first. Each `sample` is another draw, and the
    same draw at every point. Returns the axes of the response.
    """
    grid = (study if isinstance(study, Study) else Study.unchecked(study)).grid()
    positions = _positions(grid, at or {})
    point = int(np.ravel_multi_index(positions, grid.points.shape)) if positions else 0
    setup = grid.cell(point * (len(grid) // grid.points.count)).setup
    if not isinstance(source := setup.model.source, Traceable):
        raise groups.NothingToDraw("This model has no history. Use [model.dynamics] or [model.shear_building].")
    u = Stream.named(grid.header.seed, "history", sample).normals(setup.space.dim, 1)
    history = source.history(setup.space.values(u))
    state = state or next(iter(history.loops[0] if history.loops else history.states))
    if state not in history.states:
        raise groups.NothingToDraw(f"There is no state {state!r}. {nearest(state, history.states)}")
    ax, labelled = style.axes(ax), xr.Dataset(attrs=grid.labels.whole.attrs())
    if loop := next((pair for pair in history.loops if state in pair), None):
        beside = _split(ax)
        beside.plot(*(history.states[name] for name in loop), color=COLOURS[1], linewidth=0.7)
        beside.locator_params(axis="x", nbins=4)
        beside.ticklabel_format(scilimits=(-3, 4))
        style.finish(beside, "Loop", [], *(groups.titled(labelled, name) for name in loop))
    ax.plot(history.times, history.states[state], color=COLOURS[0], linewidth=0.9)
    ax.margins(x=0)
    places = zip(grid.points.dims.items(), positions, strict=True)
    where = [groups.named(labelled, dim, labels[at]) for (dim, labels), at in places]
    diverged = ["diverged"] * (not np.isfinite(history.states[state]).all())
    axes = (groups.titled(labelled, name) for name in ("time", state))
    return style.finish(ax, "Response", [*where, f"sample {sample}", *diverged], *axes)


def _positions(grid: Grid, at: Mapping[str, Any]) -> list[int]:
    dims = grid.points.dims
    for dim, value in at.items():
        if dim not in dims:
            raise groups.NothingToDraw(f"The study has no dimension {dim!r}. It has: {', '.join(dims) or 'none'}.")
        if value not in dims[dim]:
            raise groups.NothingToDraw(f"The study has no {dim} {value!r}. {nearest(str(value), map(str, dims[dim]))}")
    return [labels.index(at[dim]) if dim in at else 0 for dim, labels in dims.items()]


def _split(ax: Axes) -> Axes:
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, 0.52 * width, height))
        return ax.figure.add_axes((left + 0.65 * width, bottom, 0.35 * width, height))
    parts = place.subgridspec(1, 2, width_ratios=(3, 2), wspace=0.05 if style.laid_out(ax) else 0.45)
    ax.set_subplotspec(parts[0])
    return ax.figure.add_subplot(parts[1])
