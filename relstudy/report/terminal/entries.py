"""This module writes the entries of the tables of estimates. Where no failure was seen, an entry is the bound."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtr

from relstudy.derived.target import target_of
from relstudy.derived.verdict import Reliability
from relstudy.problem import Indices, Mask
from relstudy.report.terminal.layout import Column, label
from relstudy.store.labels import unit_of, with_unit


def row_dims(group: xr.Dataset) -> list[str]:
    """Replicates share a row."""
    return list(map(str, group.get("replicate_mean", group["status"]).dims))


def places(group: xr.Dataset, dims: Sequence[str], rows: Indices) -> list[Column]:
    positions = np.unravel_index(rows, [group.sizes[dim] for dim in dims]) if dims else ()
    return [[heading(group, dim), *map(label, group[dim].values[at])] for dim, at in zip(dims, positions, strict=True)]


def heading(group: xr.Dataset, name: str) -> str:
    return label(with_unit(name, unit_of(group, name)))


def is_judged(group: xr.Dataset) -> bool:
    """A design was searched for until it lay on the target, so a verdict on its estimate would say nothing."""
    return target_of(group) is not None and group.attrs.get("goal") != "design"


def target_heading(group: xr.Dataset) -> str:
    return "β ≥ target" if isinstance(target := target_of(group), xr.DataArray) else f"β ≥ {target:g}"


def bounded(found: Reliability) -> Mask:
    return np.asarray((found.pf == 0) & np.isfinite(found.low))


def number(value: float | str, form: str = ".6g") -> str:
    return label(value) if isinstance(value, str) else "-" if math.isnan(value) else format(value, form)


def calls(count: float) -> str:
    return f"{count:,.0f}" if count < 1e5 else f"{count:.2e}"


def probability(pf: float, high: float, form: str = ".4e") -> str:
    return f"< {high:.2e}" if pf == 0 and 0 < high < 1 else "0" if pf == 0 else number(pf, form)


def probabilities(found: Reliability, form: str = ".4e") -> list[str]:
    return [probability(pf, high, form) for pf, high in zip(found.pf.flat, ndtr(-found.low).flat, strict=True)]


def indices(found: Reliability, decimals: int) -> list[str]:
    def index(beta: float, low: float, high: float) -> str:
        if beta == math.inf and math.isfinite(low):
            return f"> {rounded(low, 2, -1)}"
        return (
            f"< {rounded(high, 2, 1)}" if beta == -math.inf and math.isfinite(high) else number(beta, f".{decimals}f")
        )

    return list(map(index, np.where(bounded(found), np.inf, found.beta).flat, found.low.flat, found.high.flat))


def rounded(value: float, decimals: int, direction: int) -> str:
    """Rounds down or up, so that a bound with few digits still holds."""
    return f"{direction * np.ceil(round(direction * value * 10**decimals, 6)) / 10**decimals + 0:.{decimals}f}"
