"""This module sets out the results of `[risk]`, for the terminal and the page alike."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from relstudy.derived.estimates import place_of
from relstudy.estimate import ENDS
from relstudy.report.table import Table, cuts, shown
from relstudy.store.labels import unit_of, with_unit

_MOST_MESSAGES = 4  # of one method


def risks(groups: Mapping[str, xr.Dataset], most: int) -> Iterator[Table]:
    """Yields two tables for each method, of its curves and of their risk, at up to `most` places."""
    for label, group in groups.items():
        if "risk_over" not in group.attrs:
            continue
        dims, years = list(map(str, group["annual_rate"].dims)), np.unique(group["risk_years"])
        lifetime = f"pf in {years[0]:g} years" if len(years) == 1 else "lifetime pf"
        curve = {
            "fragility_median": with_unit("median", unit_of(group, "fragility_median")),
            "fragility_dispersion": "dispersion",
        }
        risk = {"annual_rate": "yearly rate", "lifetime_pf": lifetime}
        places, left_out = list(cuts(group, dims, most)), shown(group, dims, most)
        for title, columns, note in (
            (f"Fragility over {group.attrs['risk_over']}", curve, left_out),
            ("Risk", risk, f"{left_out} {_messages(group, dims)}".strip()),
        ):
            rows = [[*at, *(_entry(cut, name) for name in columns), cut["risk_status"].item()] for at, cut in places]
            header = [*dims, *columns.values(), "status"]
            yield Table(f"{title} ({label}), with 95% intervals", header, rows, len(dims), note)


def _entry(cut: xr.Dataset, name: str) -> str:
    value, low, high = (cut[name + end].item() for end in ENDS)
    if math.isnan(value):
        return "-"
    form, short = (".4g", ".4g") if name.startswith("fragility") else (".2e", ".1e" if high > 1.5 * low else ".2e")
    text = f"{value:{form}}" + ("" if math.isnan(high) else f" ({low:{short}} to {high:{short}})")
    return re.sub("(?<=e[-+])0", "", text)


def _messages(group: xr.Dataset, dims: list[str]) -> str:
    """Returns the first few different messages, those of curves that are not `ok` first."""
    texts, statuses = (group[name].values.ravel().tolist() for name in ("risk_message", "risk_status"))
    first: dict[str, int] = {}
    for at in sorted(range(len(texts)), key=lambda at: statuses[at] == "ok"):
        first.setdefault("".join(filter(str.isalpha, texts[at])), at)
    said = []
    for at in [at for kind, at in first.items() if kind][:_MOST_MESSAGES]:
        where = place_of(group["risk_status"], at, dims)
        said.append(f"At {where}: {texts[at]}" if where else texts[at])
    return " ".join(said)
