"""This module sets out the answer of `[design]` or `[calibration]`, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from relstudy.derived.answers import answer_name
from relstudy.derived.life import governing
from relstudy.estimate import Status

_GRAVEST_FIRST = [status.value for status in Status]


class AnswerTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    places: int
    """So many of the first columns say where a row lies."""
    note: str = ""


def heading(groups: Mapping[str, xr.Dataset], target: float | None) -> str:
    """It is empty if the results hold no answer."""
    for group in groups.values():
        if name := answer_name(group):
            aim = "the target β" if target is None else f"β = {target:g}"
            if name == "factor":
                return f"Factors calibrated to {aim}"
            modes = " in each mode" * ("mode_beta" in group.data_vars)
            return f"{'Cheapest design' if 'cost' in group.attrs else 'Design'} for {aim}{modes}"
    return ""


def answers(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[AnswerTable]:
    """Yields each method's answers, at up to `most` of its places."""
    for label, group in groups.items():
        if not (name := answer_name(group)):
            continue
        dims = [str(dim) for dim in group[name].dims[:-1]]
        merit = [each for each in ("cost", "misfit") if each in group.data_vars]
        targets = [group.attrs["varying_target"]] if "varying_target" in group.attrs and name == "design" else []
        aims, rows = [each for each in targets if each not in dims], []
        for place, cut in cuts(group, dims, most):
            place += [_label(cut[each].item()) for each in aims]
            status = min(cut["status"].values.ravel().tolist(), key=_GRAVEST_FIRST.index)
            values = np.transpose([cut[name + end].values for end in ("", "_low", "_high")]).tolist()
            values += [[cut[each + end].item() for end in ("", "_low", "_high")] for each in merit]
            for own, numbers in zip([*cut["parameter"].values, *merit], values, strict=True):
                rows.append([*place, str(own), *with_interval(*numbers), status])
        header = [*dims, *aims, "name", "value", "95% interval", "status"]
        if not any(row[-2] for row in rows):
            header, rows = _without_interval(header), list(map(_without_interval, rows))
        yield AnswerTable(label, header, rows, len(dims + aims), shown(group, dims, most))


def design_values(groups: Mapping[str, xr.Dataset], most: int, variables: int) -> Iterator[AnswerTable]:
    """Yields the first method's design point at each of its designs, for the `variables` that matter most."""
    having = [(label, group) for label, group in groups.items() if answer_name(group) == "design" and "alpha" in group]
    for label, group in having[:1]:
        group = governing(group)
        dims, rows = list(map(str, group["status"].dims)), []
        for place, cut in cuts(group, dims, most):
            columns = [cut[name].values for name in ("variable", "design_point", "alpha", "partial_factor")]
            weightiest = np.sort(np.argsort(-abs(columns[2]), kind="stable")[:variables])
            for name, x, alpha, factor in zip(*(column[weightiest] for column in columns), strict=True):
                if np.isfinite(cut["design"]).all() and not math.isnan(x):
                    rows.append([*place, str(name), _number(x), f"{round(alpha, 3) + 0:.3f}", _number(factor, 4)])
        count = group.sizes["variable"]
        notes = [
            shown(group, dims, most),
            f"These are the {variables} most important of {count:,} variables." * (count > variables),
        ]
        if rows:
            header = [*dims, "variable", "design value", "α", "partial factor"]
            yield AnswerTable(
                f"Design values at that design ({label})", header, rows, len(dims), " ".join(notes).strip()
            )


def cuts(group: xr.Dataset, dims: list[str], most: int) -> Iterator[tuple[list[str], xr.Dataset]]:
    shape = [group.sizes[dim] for dim in dims]
    for at in np.unique(np.linspace(0, math.prod(shape) - 1, min(math.prod(shape), most)).round().astype(int)):
        cut = group.isel(dict(zip(dims, np.unravel_index(at, shape), strict=True)))
        yield [_label(cut[dim].item()) for dim in dims], cut


def shown(group: xr.Dataset, dims: list[str], most: int) -> str:
    count = math.prod(group.sizes[dim] for dim in dims)
    return f"These are {most} of {count:,} places; relstudy show --csv gives them all." * (count > most)


def _label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())


def _number(value: float, digits: int = 5) -> str:
    return "-" if math.isnan(value) else f"{value + 0:.{digits}g}"


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """The numbers get enough digits to tell the ends apart."""
    if math.isnan(high - low):
        return _number(value, 6), ""
    digits = 6 if high == low else min(max(4, 2 + math.ceil(math.log10(max(abs(low), abs(high)) / (high - low)))), 12)
    return _number(value, digits), f"{_number(low, digits)} to {_number(high, digits)}"


def _without_interval(row: list[str]) -> list[str]:
    return [*row[:-2], row[-1]]
