"""This module sets out the answer of `[design]` or `[calibration]`, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from relstudy.derived.answers import answer_name
from relstudy.derived.design_values import design_values
from relstudy.derived.life import governing
from relstudy.estimate import ENDS
from relstudy.report.table import Table, cuts, gravest, noted, plain_label, plain_number, shown
from relstudy.store.labels import labels_of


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


def answers(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[Table]:
    """Yields each method's answers, at up to `most` of its places."""
    for label, group in groups.items():
        if not (name := answer_name(group)):
            continue
        dims = [str(dim) for dim in group[name].dims[:-1]]
        merit = [each for each in ("cost", "misfit") if each in group.data_vars]
        targets = [group.attrs["varying_target"]] if "varying_target" in group.attrs and name == "design" else []
        aims, rows = [each for each in targets if each not in dims], []
        for place, cut in cuts(group, dims, most):
            place += [plain_label(cut[each].item()) for each in aims]
            status = gravest(cut["status"].values.ravel().tolist())
            values = np.transpose([cut[name + end].values for end in ENDS]).tolist()
            values += [[cut[each + end].item() for end in ENDS] for each in merit]
            for own, numbers in zip([*cut["parameter"].values, *merit], values, strict=True):
                rows.append([*place, str(own), labels_of(group).unit(own), *with_interval(*numbers), status])
        header = [*dims, *aims, "name", "unit", "value", "95% interval", "status"]
        yield Table(label, header, rows, len(dims + aims), shown(group, dims, most)).compact()


def design_points(groups: Mapping[str, xr.Dataset], most: int, variables: int) -> Iterator[Table]:
    """Yields the first method's design point at each of its designs, for the `variables` that matter most."""
    having = [(label, group) for label, group in groups.items() if answer_name(group) == "design" and "alpha" in group]
    for label, group in having[:1]:
        group = governing(group)
        dims, rows = list(map(str, group["status"].dims)), []
        for place, cut in cuts(group, dims, most):
            found = design_values(cut)
            found = found.isel(variable=np.sort(np.argsort(-abs(found["alpha"].values), kind="stable")[:variables]))
            names = ("variable", "characteristic", "design_point", "alpha", "code_factor")
            for name, usual, x, alpha, factor in zip(*(found[name].values for name in names), strict=True):
                if np.isfinite(cut["design"]).all() and not math.isnan(x):
                    values = plain_number(usual, 4), plain_number(x, 5), f"{round(alpha, 3) + 0:.3f}"
                    rows.append([*place, str(name), labels_of(group).unit(name), *values, plain_number(factor, 4)])
        count = group.sizes["variable"]
        notes = [
            "γ multiplies a load and divides a resistance.",
            shown(group, dims, most),
            f"These are the {variables} most important of {count:,} variables." * (count > variables),
        ]
        if rows:
            header = [*dims, "variable", "unit", "characteristic", "design value", "α", "factor γ"]
            yield Table(f"Design values at that design ({label})", header, rows, len(dims), noted(*notes)).compact()


def with_interval(value: float, low: float, high: float) -> tuple[str, str]:
    """The numbers get enough digits to tell the ends apart."""
    if math.isnan(high - low):
        return plain_number(value, 6), ""
    digits = 6 if high == low else min(max(4, 2 + math.ceil(math.log10(max(abs(low), abs(high)) / (high - low)))), 12)
    return plain_number(value, digits), f"{plain_number(low, digits)} to {plain_number(high, digits)}"
