"""This module chooses the figures that a study's results call for, judged by their dimensions and variables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from relstudy import plot
from relstudy.derived.estimates import NO_FAILURES, RANK, has
from relstudy.derived.life import governing
from relstudy.derived.sensitivities import INDEX
from relstudy.derived.sharing import shared_calls
from relstudy.derived.updates import is_updated
from relstudy.plot import fields, style
from relstudy.plot import groups as cutting
from relstudy.report import updates
from relstudy.report.designs import ShownDesign, shown_designs
from relstudy.report.judgement import Judgement

Groups = Sequence[xr.Dataset]

_MOST_PLACES = 3  # points or cases that get a figure each
_MOST_DIMS = 6
_OF_MODES = "The modes have no intervals, and their marks show the status of the whole system's estimate."


@dataclass(frozen=True)
class Choice:
    """A choice is a call of one of the functions in `relstudy.plot`."""

    section: str
    function: Callable[..., Axes]
    groups: Groups
    caption: str
    words: Sequence[str] = ()  # These words tell its file from others that the same function draws.
    options: dict[str, Any] = field(default_factory=dict)


def choose(groups: Groups, designs: Sequence[ShownDesign] | None = None) -> list[Choice]:
    """`designs` are those whose values the report shows. By default they are chosen from the groups."""
    if designs is None:
        designs = list(shown_designs(list(map(Judgement, cutting.families(groups)))))
    over_time = [choice for family in cutting.families(groups) for choice in _over_time(family)]
    families = cutting.families(list(map(governing, groups)))
    design = partial(_design, designs)
    sections: list[Callable[[Groups], Iterator[Choice]]]
    if any(group.attrs.get("goal") == "design" for group in groups):
        # β is the target everywhere, and each method has its own design.
        sections = [_solutions, _updates, _influence, design, _fields]
    else:
        sections = [_updates, _sweeps, _thresholds, _influence, design, _fields, _methods, _surrogate, _pam]
    return over_time + [
        replace(choice, caption=f"Failure is {cutting.failure_of(family[0])}. " * (len(families) > 1) + choice.caption)
        for section in sections
        for family in families
        for choice in section(family)
    ]


def _varying(group: xr.Dataset, dims: Sequence[str]) -> list[str]:
    return [dim for dim in dims if group.sizes[dim] > 1]


def _swept(group: xr.Dataset) -> list[str]:
    """Returns the dimensions of the points that have several values, with the numeric ones first."""
    return sorted(_varying(group, cutting.point_dims(group)), key=lambda dim: not cutting.is_numeric(group, dim))


def _in_sets(groups: Groups, size: int) -> Iterator[Groups]:
    return (groups[start : start + size] for start in range(0, len(groups), size))


def _with(groups: Groups, variable: str) -> list[xr.Dataset]:
    return [group for group in groups if variable in group.data_vars and np.isfinite(group[variable]).any()]


def _intervals(groups: Groups) -> str:
    caption = "Bars and bands are 95% intervals."
    if any(has(group, "replicate") for group in groups):
        caption += " With replicates, a mark is their mean, and its bar that of one run."
    if any((group[RANK] == NO_FAILURES).any() for group in groups):
        caption += " Where nothing failed, a triangle marks the bound."
    return caption


def _over_time(family: Groups) -> Iterator[Choice]:
    for groups in _in_sets(_with(family, "period_pf"), len(style.DASHES)):
        caption = f"Failure is {cutting.failure_of(groups[0])}. {_intervals(groups)}"
        if groups[0].attrs["time"] == "period":
            caption += " The other sections show period_pf in the worst period."
        yield Choice("Over time", plot.cumulative_pf, groups, caption)
        yield Choice(
            "Over time", plot.period_pf, groups, "Each probability assumes that the structure stood until then."
        )


def _updates(family: Groups) -> Iterator[Choice]:
    caption = "Bars reach one and two standard deviations from the mean. The numbers are in each variable's own units."
    for group in updates.chosen(family)[:1]:
        for cut in filter(is_updated, cutting.some(group, _swept(group), _MOST_PLACES)):
            yield Choice("Before and after the evidence", plot.before_and_after, [cut], caption, cutting.point_of(cut))


def _sweeps(family: Groups) -> Iterator[Choice]:
    section, swept = "Over the sweep and the cases", _swept(family[0])
    numeric = [dim for dim in swept if cutting.is_numeric(family[0], dim)]
    # The cases need an axis of their own only if they cannot all be curves against a number.
    axes = [dim for dim in swept if dim in numeric or not numeric or family[0].sizes[dim] > len(style.COLOURS)]
    for x in axes[:_MOST_DIMS]:
        others = cutting.count_of(family[0], cutting.place_dims(family[0])) // family[0].sizes[x]
        # Without lines there are few colours to go round, so the methods are compared at one place.
        crowded = x not in numeric and others * len(family) > len(style.COLOURS)
        shown = cutting.focused(family, keep=[x]) if crowded else family
        for groups in _in_sets(shown, len(style.DASHES if others > 1 and not crowded else style.COLOURS)):
            caption = _intervals(groups)
            yield Choice(section, plot.beta, groups, caption, [x], {"x": x})
            yield Choice(section, plot.pf, groups, caption, [x], {"x": x})
    for group in family[:_MOST_PLACES]:
        for x, y in islice(combinations(swept, 2), _MOST_PLACES):
            caption = "A cell that is not ok carries the mark of its status. Blank cells have no value."
            yield Choice(section, plot.heatmap, [group], caption, [group.attrs["label"], x, y], {"x": x, "y": y})
    if systems := _with(family, "mode_pf")[: len(style.DASHES)]:
        yield Choice(section if swept else "Failure modes", plot.modes, systems, _OF_MODES)


def _solutions(family: Groups) -> Iterator[Choice]:
    for groups in _in_sets(_with(family, "design"), len(style.DASHES)):
        for x in _varying(groups[0], cutting.place_dims(groups[0]))[:_MOST_PLACES]:
            for name in groups[0]["parameter"].values[:_MOST_DIMS]:
                options = {"x": x, "parameter": name}
                yield Choice("The design", plot.solution, groups, _intervals(groups), [name, x], options)
    if systems := _with(family, "mode_pf")[: len(style.DASHES)]:
        yield Choice("The design", plot.modes, systems, f"Each method is shown at its own design. {_OF_MODES}")


def _thresholds(family: Groups) -> Iterator[Choice]:
    section = "Exceedance and fragility"
    family = [group for group in family if has(group, "threshold")]
    if not family:
        return
    if (swept := _swept(family[0])) and cutting.is_numeric(family[0], swept[0]) and family[0].sizes[swept[0]] > 3:
        for groups in _in_sets(family, len(style.DASHES)):
            caption = "The probability of reaching each threshold."
            yield Choice(section, plot.fragility, groups, caption, swept[:1], {"x": swept[0]})
    plain = next((group for group in family if group.attrs["kind"] == "mc"), None)
    beside = [] if plain is None else [plain]
    caption = _intervals(family)
    others = [group for group in family if group is not plain]
    simple = [group for group in others if not has(group, "replicate") and not cutting.setting_dims(group)]
    for groups in _in_sets(simple, len(style.DASHES) - 1) if others else [[]]:
        yield Choice(section, plot.exceedance, [*beside, *groups], caption, [[*groups, *beside][0].attrs["label"]])
    for group in (group for group in others if all(group is not other for other in simple)):
        for cut in cutting.some(group, swept, _MOST_PLACES):
            same = [other.sel({dim: cut[dim].item() for dim in swept}) for other in beside]
            words = [group.attrs["label"], *cutting.point_of(cut)]
            yield Choice(section, plot.exceedance, [*same, cut], caption, words)


def _design(designs: Sequence[ShownDesign], family: Groups) -> Iterator[Choice]:
    section, labels = "Sensitivities and partial factors", [group.attrs["label"] for group in family]
    own = [design for design in designs if design.cut.attrs["label"] in labels][:_MOST_PLACES]
    captions = {
        plot.sensitivities: "α is positive for a load. Without correlation, α² is a variable's share of the variance.",
        plot.partial_factors: "For a resistance, codes quote the inverse of this ratio. The table gives both.",
    }
    if any("mode_pf" in design.cut for design in own):
        captions = {
            function: f"This is the likeliest design point of all modes. {text}" for function, text in captions.items()
        }
    for design in own:
        for function, caption in captions.items():
            if function is plot.sensitivities or _with([design.cut], "partial_factor"):
                yield Choice(section, function, [design.cut], caption, cutting.point_of(design.cut))
    for cut in _with([design.along for design in own if design.along is not None], "partial_factor")[:1]:
        for x in _varying(cut, cutting.place_dims(cut)):
            yield from (Choice(section, function, [cut], text, [x], {"x": x}) for function, text in captions.items())


def _influence(family: Groups) -> Iterator[Choice]:
    section = "What matters most"
    # A method with intervals is preferred to an approximation.
    for group in (_with(family, f"{INDEX}_low") or _with(family, INDEX))[:1]:
        index = "The share of the variance of failing that each variable explains alone. Such shares are small."
        slopes = "The rate at which β changes, as a mean or an sd rises by one sd."
        bars = " Lines are 95% intervals." * bool(_with([group], f"{INDEX}_low"))
        whole = " A vector counts as one variable, whose index is a lower bound." * ("group_dbeta_dmean" in group)
        cuts = cutting.some(group, [dim for dim in _swept(group) if not cutting.is_numeric(group, dim)], _MOST_PLACES)
        for cut in _with(cuts, INDEX):
            words = cutting.point_of(cut)
            yield Choice(section, plot.failure_indices, [cut], index + bars + whole, words)
            if whole:
                options = {"components": True}
                yield Choice(section, plot.failure_indices, [cut], index + bars, [*words, "components"], options)
            if _with([cut], "dbeta_dmean") or _with([cut], "group_dbeta_dmean"):
                yield Choice(section, plot.beta_derivatives, [cut], slopes + bars, words)


def _fields(family: Groups) -> Iterator[Choice]:
    for group in fields.at_failure(family)[:1]:
        is_designed = bool(_with([group], "design_point"))
        caption = "The most likely field that fails." if is_designed else "One of many fields that fail."
        for cut in filter(lambda cut: fields.at_failure([cut]), cutting.some(group, _swept(group), _MOST_PLACES)):
            for name in fields.fields_of(group):
                yield Choice(
                    "Random fields", plot.field, [cut], caption, [name, *cutting.point_of(cut)], {"name": name}
                )


def _methods(family: Groups) -> Iterator[Choice]:
    section = "Methods and their settings"
    # A method that ignores the evidence estimates another probability.
    family = [group for group in family if "evidence_probability" in group.data_vars] or family
    cells = sum(cutting.count_of(group, cutting.setting_dims(group)) for group in family)
    if cells > 1 or not _varying(family[0], cutting.place_dims(family[0])):
        for groups in _in_sets(family, 20):
            yield Choice(section, plot.comparison, groups, _intervals(groups))
    if cells > 1 and _with(family, "pf_cov"):
        yield Choice(
            section,
            plot.efficiency,
            family,
            "The error is the c.o.v. of one run or, if that cannot be trusted, the distance from the best estimate.",
        )
    if histories := [group for group in _with(family, "history_pf") if group.sizes["checkpoint"] > 1]:
        caption = "Bands are 1.96 standard errors. A curve starts with the first failure."
        most = histories[: len(style.COLOURS)]
        middles = [cutting.middle(group, cutting.setting_dims(group)) for group in most]
        yield Choice(section, plot.convergence, middles if len(most) > 1 else most, caption)
    for group in filter(_is_map, family):
        yield Choice(
            section,
            plot.standard_error,
            [group],
            "Lighter is more precise. A marked cell's error may mean nothing.",
            [group.attrs["label"]],
        )
    dims = [dim for group in family for dim in _varying(group, cutting.setting_dims(group))]
    for x in list(dict.fromkeys(dim for dim in dims if not dim.startswith("offset_") or len(dims) == 1))[:_MOST_DIMS]:
        yield Choice(section, plot.setting, family, _intervals(family), [x], {"x": x})


def _is_map(group: xr.Dataset) -> bool:
    dims = _varying(group, cutting.setting_dims(group))
    return len(dims) > (group.attrs["kind"] != "importance") and bool(_with([group], "pf_sd"))


def _surrogate(family: Groups) -> Iterator[Choice]:
    section = "The surrogate"
    for group in _with(family, "round_pf")[:_MOST_PLACES]:
        words, first = [group.attrs["label"]], " This is the first replicate." * has(group, "replicate")
        caption = "The band is the surrogate's own 95% interval after each round. Only the last has been audited."
        yield Choice(section, plot.learning, [group], caption + first, words)
        if _with([group], "call_predicted"):
            caption = "Each prediction was made before its call. Those near the limit state decide pf."
            caption += " The calls are those of all points that share the surrogate." * bool(shared_calls(group))
            yield Choice(section, plot.predictions, [group], caption + first, words)


def _pam(family: Groups) -> Iterator[Choice]:
    section = "The pseudo-analytical method"
    if not _with(family, "wave_sd"):
        return
    family = cutting.focused(family, keep=["threshold"])
    plain = [group for group in family if group.attrs["kind"] == "mc"]
    for group in _with(family, "wave_sd"):
        words, stepped = [group.attrs["label"]], "step" in cutting.setting_dims(group)
        if stepped or "level_epsilon" in group:
            yield Choice(
                section,
                plot.pam_error,
                [group, *plain],
                "ε = 100 (log Pf − log Pf of Monte Carlo) / log Pf of Monte Carlo, where that saw five failures.",
                words,
            )
        if stepped or has(group, "threshold"):
            yield Choice(
                section, plot.pam_spread, [group], "The standard deviation of the waves' probabilities.", words
            )
        few = group.isel({"step": cutting.spaced(group.sizes["step"], 2)}) if stepped else group
        yield Choice(
            section, plot.pam_variance, [few], "This is the first wave. Each observation lowers the variance.", words
        )
