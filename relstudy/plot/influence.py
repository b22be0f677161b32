"""These figures rank the variables by what they do to the failure probability."""

import xarray as xr
from matplotlib.axes import Axes

from relstudy.derived.estimates import APPROXIMATE, RANK, pooled
from relstudy.derived.sensitivities import DERIVATIVES, ENDS, INDEX, SD, by_whole_variable
from relstudy.plot import groups as cutting
from relstudy.plot.bars import Bars, ranked_bars
from relstudy.plot.groups import NothingToDraw, Results


def failure_indices(results: Results, ax: Axes | None = None, *, components: bool = False) -> Axes:
    """Draws `failure_sobol_first` at one point. A vector is one bar, unless its `components` are asked for."""
    group, found = at_one_point(results, components)
    bars = Bars("", *(found[INDEX + end].values for end in ENDS))
    return _draw(ax, group, found, [bars], "What matters most", "first-order Sobol index of failing")


def beta_derivatives(results: Results, ax: Axes | None = None, *, components: bool = False) -> Axes:
    """Draws `dbeta_dmean` and `dbeta_dsd` at one point, each times the variable's sd, so that they have no units."""
    group, found = at_one_point(results, components)
    series = [
        Bars(label, *((found[name + end] * found[SD]).values for end in ENDS))
        for name, label in zip(DERIVATIVES, ("by the mean", "by the sd"), strict=True)
    ]
    return _draw(ax, group, found, series, "What changes β", "derivative of β, times the variable's sd")


def at_one_point(results: Results, components: bool = False) -> tuple[xr.Dataset, xr.Dataset]:
    """Returns the first method that has sensitivities, at the point that tells most, and those sensitivities."""
    remedy = "Set sensitivities = true on a method."
    groups = [group for group in cutting.having(results, INDEX, remedy) if group[INDEX].notnull().any()]
    if not groups:
        raise NothingToDraw("These results have no sensitivities. Their sensitivity_message says why.")
    has_them = groups[0][INDEX].notnull().any("variable")
    group = groups[0].assign(beta=groups[0]["beta"].where(has_them))
    group = pooled(cutting.focused([group])[0])
    cuts = cutting.some(group, dims := cutting.setting_dims(group), cutting.count_of(group, dims))
    cuts = [cut for cut in cuts if cut[INDEX].notnull().any()] or cuts
    group = cuts[len(cuts) // 2]
    return group, group if components else by_whole_variable(group)


def _draw(ax: Axes | None, group: xr.Dataset, found: xr.Dataset, series: list[Bars], title: str, axis: str) -> Axes:
    where, doubted = cutting.estimate_of(group), group[RANK].item() < APPROXIMATE
    return ranked_bars(ax, found["variable"].values.tolist(), series, title, where, axis, doubted)
