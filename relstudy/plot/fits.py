"""This figure shows a variable's data beside the distribution that was fitted to them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from relstudy.errors import nearest
from relstudy.plot import style
from relstudy.plot.groups import NothingToDraw, Results
from relstudy.plot.text import percent
from relstudy.store.labels import labels_of, with_unit
from relstudy.study.fits import fits_of

_TICKS = (0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999)
_CURVES = {"mle": ("most likely fit", style.DASHES[1]), "predictive": ("predictive", style.DASHES[0])}


def probability_plot(
    results: Results, ax: Axes | None = None, *, variable: str | None = None, where: str | None = None
) -> Axes:
    """Draws the data of a `variable` and its fit on normal probability paper. `results` is a study's tree.

    If the data change from point to point, `where` names one as the report does.
    """
    root = results[0] if isinstance(results, Sequence) else results
    root = root.root if isinstance(root, xr.DataTree) else root
    if not (fits := fits_of(root.attrs)):
        raise NothingToDraw("These results hold no fit. Give the whole tree of a study with data for a variable.")
    if not (named := [fit for fit in fits if variable in (None, fit.variable)]):
        raise NothingToDraw(f"{variable!r} has no data. {nearest(str(variable), {fit.variable for fit in fits})}")
    if not (fit := next((fit for fit in named if where in (None, fit.where)), None)):
        raise NothingToDraw(f"No fit is kept at {where!r}. {nearest(str(where), {fit.where for fit in named})}")
    ax = style.axes(ax)
    entries: list[style.Entry] = [(ax.plot(fit.data, fit.data_scores, "o", color=style.INK, markersize=4)[0], "data")]
    for (name, values), colour in zip(fit.curves.items(), style.COLOURS, strict=False):
        text, dashes = _CURVES[name]
        entries.append((ax.plot(values, fit.scores, color=colour, linestyle=dashes, zorder=1.9)[0], text))
    # The tails of a fit to few data would squeeze those data into a line.
    span, drawn = fit.data[-1] - fit.data[0], np.concatenate([fit.data, *fit.curves.values()])
    low, high = max(drawn.min(), fit.data[0] - span), min(drawn.max(), fit.data[-1] + span)
    ax.set_xlim(low - 0.05 * span, high + 0.05 * span)
    ax.set_yticks(ndtri(_TICKS), list(map(percent, _TICKS)))
    about = [*filter(None, [fit.where]), fit.dist, f"{fit.count:,} data", f"p = {fit.p_value:.2g}"]
    axis = with_unit(fit.variable, labels_of(root).unit(fit.variable))
    return style.finish(ax, f"Fit of {fit.variable}", about, axis, "probability of a lower value", entries)
